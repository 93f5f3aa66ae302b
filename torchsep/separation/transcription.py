"""Write down a recording by its route: a song stem by stem, and a kit stroke by stroke."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, interpolate, one_hot, pad

from torchsep.analysis.melody import LEFT, Melody
from torchsep.analysis.notes import Roll, Transcriber
from torchsep.analysis.strokes import StrokeDetector
from torchsep.dsp.moving import moving_maximum
from torchsep.errors import SettingError, check_choice
from torchsep.features.harmonics import KEYS, LOWEST
from torchsep.features.pitch import Pitch, best_path
from torchsep.labels.notes import Notes
from torchsep.labels.strokes import PIECES
from torchsep.separation.neural.multistem import Multistem
from torchsep.separation.parts import Mixture
from torchsep.separation.routing.listening import Listener

_ROUTES = {
    "song": "song",
    "band": "song",
    "kit": "kit",
    "pitched": "pitched",
    "percussion": "pitched",
}
#: The lowest and highest key of the stems that play one note at a time.
_LINES = {"vocals": (36, 88), "bass": (23, 67)}
_TRACKS = (*_LINES, "other")
_FAINT = 0.07  # a stem below this share of the mixture's amplitude holds only what leaked into it


class Arranger(nn.Module):
    """What the resolved settings of ``torchsep transcribe`` describe."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        if settings["classes"] is not None and settings["sources"] is None:
            raise SettingError("classes names the players, so also give sources=N or sources=auto")
        keys = "tuning", "frame_threshold", "onset_threshold", "shortest"
        self.notes = Transcriber(
            str(settings["checkpoint"]), **{key: settings[key] for key in keys}
        )
        self.route = settings["route"] and check_choice(
            "route", settings["route"], ("song", "kit", "pitched")
        )
        self.by_stem = settings["sources"] in (None, "auto") and settings["classes"] is None
        self.song = Multistem("song", stems=[*_TRACKS, "drums"])
        self.kit = Multistem("kit", stems=[*PIECES])
        self.listener = Listener("routes", _ROUTES, self.song)
        self.melody, self.strokes = Melody(threshold=0), StrokeDetector(**settings["drums"])

    def routes(self, mixture: Mixture) -> list[str]:
        """That of each item of a batch."""
        return [self.route] * len(mixture.waveform) if self.route else self.listener(mixture)

    def tracks(self, waveform: Tensor, rate: int, route: str, tuning: float) -> dict[str, Any]:
        """The curves of each stem that this route has, for one recording ``(channel, time)``."""
        if route == "pitched":
            return {}
        found, drums = {}, waveform
        if route == "song":
            *stems, drums = self.song(waveform, rate).audio
            for name, stem in zip(_TRACKS, stems if self.by_stem else (), strict=False):
                roll = self.notes.roll(stem, rate, tuning=tuning)
                if name == "vocals":
                    roll = _sung(roll, self.melody(stem.lerp(waveform, LEFT), rate))
                found[name] = replace(
                    roll, **_muted(stem, waveform, rate, roll, "sounding", "starting")
                )
        hits = self.strokes(self.kit(drums, rate).audio, rate)
        return found | {"drums": replace(hits, **_muted(drums, waveform, rate, hits, "struck"))}

    def decode(self, whole: Roll, tracks: Mapping[str, Any]) -> Notes:
        """From the roll of the whole recording, and its `tracks`."""
        if "other" in tracks:
            each: list[Notes] = []
            for name in _TRACKS:
                each.append(reduce(_without, each, self._track(name, tracks[name])))
            parts = [
                replace(own.parts()[0], name=name) for name, own in zip(_TRACKS, each, strict=True)
            ]
            notes = Notes.of_parts(parts, float(each[0].tuning))
            notes = replace(
                notes, midi=notes.midi.long(), part=notes.part if len(notes) else notes.velocity
            )
        else:
            notes = self.notes.decode(whole)
        if "drums" not in tracks or not (strokes := self.strokes.decode(tracks["drums"])):
            return notes
        if "other" not in tracks and self.by_stem and not whole.has_tune():
            notes = notes.some(slice(0))  # the ring of a tom is no note
        return replace(notes, kits={(): strokes})

    def _track(self, name: str, roll: Roll) -> Notes:
        if name not in _LINES:
            return self.notes.decode(roll)
        keys, (lowest, highest) = LOWEST + torch.arange(KEYS), _LINES[name]
        scores = (
            roll.sounding.detach()
            .cpu()
            .T.clamp_min(-2)
            .where((keys >= lowest) & (keys <= highest), -20)
        )
        line = one_hot(best_path(scores / 2, step_cost=0.5, leap_cost=2).argmax(-1), KEYS).T
        near = moving_maximum(line.float(), 2) > 0
        curves = {n: getattr(roll, n).cpu().where(near, -20) for n in ("sounding", "starting")}
        notes = self.notes.decode(replace(roll, **curves, level=roll.level.cpu()))
        following = pad(notes.onset, (0, 1), value=torch.inf)[1:]
        notes = replace(notes, offset=notes.offset.minimum(following))
        return notes.some(notes.offset - notes.onset >= max(self.notes.shortest, 0.002))


def _sung(roll: Roll, pitch: Pitch) -> Roll:
    """`roll`, drawn towards the keys near a singer's `pitch`. Notes still begin where it says."""
    frames = torch.arange(roll.sounding.shape[-1], device=roll.sounding.device)
    at = (frames * roll.hop / pitch.hop).round().long().clamp_max(pitch.hertz.shape[-1] - 1)
    sung = 69 + 12 * (pitch.hertz[0, at].clamp_min(1) / 440).log2() - roll.tuning
    apart = LOWEST + torch.arange(KEYS, device=at.device)[:, None] - sung
    odds = (pitch.salience[0, at].logit(0.01) + 0.85).minimum(3 - 3 * apart.square()).clamp_min(-6)
    return replace(roll, sounding=roll.sounding.clamp_min(-4).lerp(odds, 0.7))


def _without(notes: Notes, line: Notes) -> Notes:
    """Less those that begin within a note of `line` on the same key. Both stems hold part of it."""
    if not len(line):
        return notes
    near = (torch.searchsorted(line.onset, notes.onset + 0.06) - 1).clamp_min(0)
    within = (line.onset[near] <= notes.onset + 0.06) & (notes.onset < line.offset[near])
    return notes.some(~(within & (line.midi[near] == notes.midi)))


def _muted(stem: Tensor, mixture: Tensor, rate: int, found: Any, *names: str) -> dict[str, Any]:
    """These log-odds of `found`, with none where the stem stays faint for a second each way."""
    power = torch.stack([stem, mixture]).square().mean(1)
    own, whole = moving_maximum(avg_pool1d(power, rate // 20, ceil_mode=True), 20)
    curves = {name: getattr(found, name) for name in names}
    heard = interpolate((own > _FAINT**2 * whole).float()[None, None], curves[names[0]].shape[-1])
    return {name: curve.where(heard[0] > 0, -20) for name, curve in curves.items()}
