"""Train the `StemNetwork` on remixes of multitrack songs, whatever their stems are called."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

import torch
from torch import Tensor

from torchsep.audio.files.tracks import folders, source_files
from torchsep.errors import InputError, SettingError, check_count, check_number
from torchsep.networks.checkpoint import load
from torchsep.networks.stems import RATE, StemNetwork, power
from torchsep.training.examples import Example
from torchsep.training.excerpts import prepared
from torchsep.training.recipe import Recipe, Run, Trained
from torchsep.training.separation.multitracks import (
    KNOTS,
    Augmentation,
    Remixes,
    seekable,
    stems_of,
)
from torchsep.training.system import Batch, Data, System


class Demixing(System):
    """Remixes a batch of `Remixes` on its device, and scores the masks of each slot."""

    network: StemNetwork

    def __init__(self, network: StemNetwork, optimizer: Any, length: int) -> None:
        super().__init__(network, optimizer)
        self.length = length

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        network, holds = self.network, batch[2]
        with torch.autocast(holds.device.type, enabled=False):
            stems = self.remixed(*batch[:2], *batch[3:])
            whole = stems.sum(1, keepdim=True)
            # The error of a mask m is m²·|x|² − 2m·Re(x s*) + |s|², which can be summed by band.
            widths = network.widths(holds)
            total, cross, own = (
                network.pooled(_inner(a, b)) * widths
                for a, b in ((whole, whole), (whole, stems), (stems, stems))
            )
        masks = network.masks(whole[:, 0])
        with torch.autocast(holds.device.type, enabled=False):
            masks = (holds @ masks.flatten(2)).view_as(masks)
        errors = (masks * (masks * total - 2 * cross) + own).relu()
        floor = 0.003 * total.sum((2, 3)) + 1e-12
        snr = 10 * ((own.sum((2, 3)) + floor) / (errors.sum((2, 3)) + floor)).log10()
        # Energy alone would neglect the quiet bins, which hold consonants and cymbals.
        weights = (total + floor[..., None, None] / total[0].numel()).pow(-0.7)
        quiet = (errors * weights).sum((2, 3)) / (total * weights).sum((2, 3)).clamp_min(1e-12)
        return {"loss": 30 * quiet.mean() - snr.mean(), "SNR": snr.mean()}

    def remixed(
        self,
        audio: Tensor,
        speeds: Tensor,
        pans: Tensor,
        equalisers: Tensor,
        tops: Tensor,
        compressors: Tensor,
        limiters: Tensor,
    ) -> Tensor:
        """Complex ``(batch, slot, 2, frame, bin)``."""
        places = torch.arange(self.length, device=audio.device) * speeds[..., None, None]
        index = places.long().expand(-1, -1, 2, -1)
        audio = audio.gather(-1, index).lerp_(audio[..., 1:].gather(-1, index), places.frac())
        spectra = self.network.stft(pans @ audio).mT

        hertz = torch.linspace(0, RATE / 2, spectra.shape[-1], device=audio.device)
        knots = (hertz.clamp_min(30) / 30).log2() / 9.6 * (KNOTS - 1)
        tents = (1 - (knots - torch.arange(KNOTS, device=audio.device)[:, None]).abs()).relu()
        colour = 10 ** (equalisers @ tents / 20) * ((tops[..., None] - hertz) / 400).clamp(0, 1)

        levels = power(spectra[..., : spectra.shape[-1] // 4]).sum((2, 4))
        gains = _compressed(levels, compressors[..., None])
        gains = gains * _compressed((levels * gains.square()).sum(1, True), limiters[..., None])
        scale = gains[..., None] * colour.repeat_interleave(2, -1)[:, :, None]
        torch.view_as_real(spectra).flatten(-2).mul_(scale[:, :, None])
        return spectra[..., :-1]


def _inner(a: Tensor, b: Tensor) -> Tensor:
    """Re(a b*), summed over the two channels."""
    a, b = (torch.view_as_real(own).flatten(-2) for own in (a, b))
    products = (a[:, :, 0] * b[:, :, 0]).addcmul_(a[:, :, 1], b[:, :, 1])
    return products[..., ::2] + products[..., 1::2]


def _compressed(levels: Tensor, amount: Tensor) -> Tensor:
    """Gains that even out the power of the frames, and keep its mean about as it was."""
    return (0.2 + 0.5 * levels / (levels.mean(-1, keepdim=True) + 1e-20)) ** -amount


@dataclass(frozen=True)
class StemsRecipe(Recipe):
    """Each folder of audio files is a song, and each file but a ``mixture`` one of its stems.

    Attributes:
        width, depth, n_fft, hop, bands: See `StemNetwork`.
        start: A checkpoint with the same stems to go on from, in place of random weights.
        epochs: How many times to draw `excerpts` new remixes of `seconds`.
        batch_size: Remixes in a step.
        validation: The share of the songs that is held out, for a loss to watch.
        augmentation: See `Augmentation`.
        odds: How often each data folder is drawn from, by its name. The default is 1.
    """

    width: int
    depth: int
    n_fft: int
    hop: int
    bands: list[list[int]]
    start: str | None
    epochs: int
    excerpts: int
    seconds: float
    batch_size: int
    validation: float
    augmentation: dict[str, float]
    odds: dict[str, float] = field(default_factory=dict)

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        found = []
        for root in paths:
            if not root.is_dir():
                raise SettingError(f"{root}: no such folder; give one with a folder per song")
            songs = [[*source_files(folder).values()] for folder in folders(root, skip=out)]
            if not any(songs):
                raise InputError(f"{root}: no songs; give each a folder with a file per stem")
            for first, *others in map(_distinct, filter(None, songs)):
                found.append(Example(first, "", str(root), companions=tuple(others)))
        return found

    def train(self, run: Run) -> Trained:
        examples = [*Random(run.seed).sample(list(run.examples), len(run.examples)), *run.extra]
        network = self._network(examples).train().requires_grad_()
        length = round(check_number("seconds", self.seconds, 0.5, 30) * RATE)
        held = int(check_number("validation", self.validation, 0, 0.5) * len(run.examples))
        names = {example.collection: Path(example.collection).name for example in examples}
        if unknown := set(self.odds or {}) - set(names.values()):
            raise SettingError(f"odds names {min(unknown)}, which is none of the data's folders")
        remixes = partial(
            Remixes,
            stems=network.stems,
            odds={k: check_number("odds", self.odds.get(n, 1), 1e-6) for k, n in names.items()},
            length=length,
            augmentation=Augmentation(**self.augmentation),
            seed=run.seed,
        )
        songs = prepared(partial(seekable, run.workspace / "decoded"), examples)
        data = Data(
            remixes(songs[held:], count=check_count("excerpts", self.excerpts)),
            remixes(songs[:held], count=min(64, 8 * held)),
            check_count("batch_size", self.batch_size),
            run.settings["workers"],
        )
        system = Demixing(network.to(memory_format=torch.channels_last), run.optimizer, length)
        history = run.fit(system, data, self.epochs, "final")
        metrics = {key.replace("-", "_").replace(" ", "_"): x[-1] for key, x in history.items()}
        facts = {"songs": len(songs), "stems": list(network.stems)}
        return Trained(network, facts | metrics, {"final": history})

    def _network(self, examples: Sequence[Example]) -> StemNetwork:
        stems = sorted({stem for own in examples for path in own.files for stem in stems_of(path)})
        if not 2 <= len(stems) <= 32:
            raise InputError(
                f"{examples[0].collection}: its songs have {len(stems)} kinds of stem "
                f"({', '.join(stems[:6])}); name them alike in every song, from 2 to 32 kinds"
            )
        if not self.start:
            sizes = {name: getattr(self, name) for name in ("width", "depth", "n_fft", "hop")}
            return StemNetwork(stems=stems, bands=self.bands, **sizes)
        network = load(self.start, StemNetwork)
        if set(stems) - set(network.stems):
            raise InputError(
                f"{self.start} gives {', '.join(network.stems)}, but the data has "
                f"{', '.join(stems)}; rename the stems, or leave out model.start"
            )
        return network


def _distinct(files: list[Path]) -> list[Path]:
    """Without the ``accompaniment`` that MUSDB18's tools write beside the stems that it sums."""
    if len(files) > 2:
        files = [path for path in files if stems_of(path) != ("accompaniment",)]
    stems = [stem for path in files for stem in stems_of(path)]
    if twice := [stem for stem in stems if stems.count(stem) > 1]:
        raise InputError(f"{files[0].parent}: two files hold {twice[0]}; keep one")
    return files
