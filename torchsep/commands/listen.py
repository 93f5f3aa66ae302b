"""Write a blind listening test: listen REFERENCES ESTIMATES...

The arguments are those of evaluate. OUT/index.html is a MUSHRA test that works offline. Send the
folder to your listeners, and give the files that they save to torchsep evaluate ratings=FOLDER.

examples:
  torchsep listen musdb/test a/ b/ -o test
  torchsep listen musdb/test sweep/ -o test keep=[vocals] items=8
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from torchsep import console
from torchsep.batch.inputs import Input
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item
from torchsep.batch.results import Result, essentials
from torchsep.commands._ratings import FORMAT, FORMAT_VERSION, LOW_PASSED, MIXTURE, REFERENCE, alias
from torchsep.commands._systems import Pairing, find_systems
from torchsep.dsp.loudness import loudness
from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.errors import InputError, SettingError, check_count, check_number
from torchsep.filenames import hashed
from torchsep.metrics.matching import match_stems
from torchsep.report.listening import RATE, listening_page, stimuli_script

OUT = "test"
_MOST_SYSTEMS = 8  # with the reference and the anchors, the twelve that ITU-R BS.1534 allows
_LOUDNESS = -23  # LUFS


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    systems = find_systems("listen", paths, out)
    if len(systems) > _MOST_SYSTEMS:
        raise SettingError(
            f"{len(systems)} systems are too many to hear; give up to {_MOST_SYSTEMS}"
        )
    if clash := {REFERENCE, MIXTURE, *LOW_PASSED} & {*systems}:
        raise SettingError(f"the test has a {min(clash)} of its own; rename that folder")
    count = check_count("items", settings["items"])
    check_number("seconds", settings["seconds"], 1, 30)
    tracks = [dict(zip(systems, own, strict=True)) for own in zip(*systems.values(), strict=True)]
    tracks = Random(settings["seed"]).sample(tracks, len(tracks))

    # The record lies among the test's files, so it names no system.
    files = dict.fromkeys(
        path for own in tracks[:count] for item in own.values() for path in item.files
    )
    content = [*systems, essentials(settings), *(Input.of(path).sha256 for path in files)]
    test = hashed("test", repr(content))
    result = Result(out, {**settings, "content": test}, record=".index.html.json")
    if not (record := result.finished()):
        with result.writing() as record:
            items = record["items"] = list[dict[str, str]]()
            for track, stem, stimuli in console.track(
                _items(tracks, count, settings), count, "Cutting"
            ):
                items.append({"track": track, "stem": stem, "audio": f"audio/{len(items) + 1}.js"})
                hidden = {alias(test, track, stem, name): own for name, own in stimuli.items()}
                script = stimuli_script(
                    {"reference": stimuli[REFERENCE], **dict(sorted(hidden.items()))}
                )
                result.path(items[-1]["audio"]).write_text(script)
            if not items:
                raise InputError(f"{paths[0]}: no stem to hear that every system has; check keep")
            facts = {"format": FORMAT, "format_version": FORMAT_VERSION, "test": test}
            result.path("index.html").write_text(listening_page(facts, items), "utf-8")
    console.say(
        f"{len(record['items'])} item(s). Open {out / 'index.html'}, or send the folder {out}"
    )
    return Outcome(dict.fromkeys(paths, record))


def _items(
    tracks: Sequence[Mapping[str, Item]], count: int, settings: Mapping[str, Any]
) -> Iterator[tuple[str, str, dict[str, Tensor]]]:
    """Up to `count`, from as many tracks as there are, and of each stem about equally many."""
    keep, taken = settings["keep"], Counter[str]()
    wanted = [keep] if isinstance(keep, str) else keep
    for place, track in enumerate(tracks):
        if not (share := math.ceil((count - taken.total()) / (len(tracks) - place))):
            return
        found = _excerpts(track, settings["seconds"])
        stems = sorted(
            (stem for stem in found if not wanted or stem in wanted), key=taken.__getitem__
        )
        for stem in stems[:share]:
            taken[stem] += 1
            yield next(iter(track.values())).name.as_posix(), stem, _matched(found[stem])


def _excerpts(track: Mapping[str, Item], seconds: float) -> dict[str, dict[str, Tensor]]:
    """For each source that all systems give, its loudest stretch in every version."""
    found: dict[str, dict[str, Tensor]] = {}
    for system, item in track.items():
        pairing = Pairing.of(item)
        signals, rate = pairing.signals(align=True), pairing.layout.sample_rate
        matches = match_stems(signals.stems, [*item.estimates], signals.true, signals.sources)
        for match, true in zip(matches, signals.true, strict=True):
            if match.stem is None or not true.any():
                continue
            span = _loudest(true, rate, seconds)
            versions = {
                REFERENCE: true,
                MIXTURE: signals.true[..., span].sum(0),
                system: signals.stems[match.stem],
            }
            for name, own in versions.items():
                own = own if name == MIXTURE else own[:, span]
                own = resample(own if len(own) <= 2 else downmix(own), rate, RATE).clone()
                found.setdefault(match.source, {})[name] = own
    return {stem: own for stem, own in found.items() if track.keys() <= own.keys()}


def _loudest(source: Tensor, rate: int, seconds: float) -> slice:
    """By the mean amplitude, which prefers playing throughout to one loud moment."""
    hop = rate // 10
    levels = avg_pool1d(source.square().mean(0, keepdim=True), hop, ceil_mode=True).sqrt()
    sums = avg_pool1d(levels, min(levels.shape[1], round(10 * seconds)), 1)
    return slice(start := hop * int(sums.argmax()), start + round(seconds * rate))


def _matched(versions: dict[str, Tensor]) -> dict[str, Tensor]:
    """With the low-passed anchors, all equally loud by ITU-R BS.1770, and fading in and out."""
    length = versions[REFERENCE].shape[-1]
    spectrum, hertz = (
        torch.fft.rfft(versions[REFERENCE], 2 * length),
        torch.fft.rfftfreq(2 * length, 1 / RATE),
    )
    for name, edge in LOW_PASSED.items():
        gains = ((edge + 500 - hertz) / 500).clamp(0, 1).square()
        versions[name] = torch.fft.irfft(spectrum * gains)[:, :length]
    ramp = torch.arange(length).minimum(torch.arange(length).flip(0)).div(RATE / 200).clamp_max(1)
    for name, own in versions.items():
        own = own / (own.abs().max() + 1e-20)  # the meter ignores what is quiet
        level = loudness(own, RATE) if own.any() else _LOUDNESS
        versions[name] = own * ramp * 10 ** ((_LOUDNESS - level) / 20)
    peak = max(float(own.abs().max()) for own in versions.values())
    return {name: own * min(1, 0.98 / peak) for name, own in versions.items()}
