"""Train the `StemNetwork` on remixes of multitrack songs, whatever their stems are called."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import Random

import torch

from torchsep.audio.files.tracks import folders, source_files
from torchsep.errors import InputError, SettingError, check_choice, check_count, check_number
from torchsep.networks.checkpoint import load
from torchsep.networks.stems import RATE, StemNetwork
from torchsep.training.examples import Example
from torchsep.training.excerpts import prepared
from torchsep.training.recipe import Recipe, Run, Trained
from torchsep.training.separation.demixing import Demixing
from torchsep.training.separation.multitracks import (
    Augmentation,
    Remixes,
    seekable,
    stems_of,
)
from torchsep.training.system import Data


@dataclass(frozen=True)
class StemsRecipe(Recipe):
    """Each folder of audio files is a song, and each file but a ``mixture`` one of its stems.

    Attributes:
        width, depth, n_fft, hop, bands, low_width: See `StemNetwork`.
        start: A checkpoint with the same stems to go on from, in place of random weights.
            It keeps its sizes.
        only: Train only its ``masks``, or only its network for the ``lows``, which is added if
            it has none.
        epochs: How many times to draw `excerpts` new remixes of `seconds`.
        batch_size: Remixes in a step.
        validation: The share of the songs that is held out, for a loss to watch.
        augmentation: See `Augmentation`.
        odds: How often each data folder is drawn from, by its name. The default is 1.
        emphasis: How much each stem counts in the loss, by its name. The default is 1.
        frozen_norms: Keep the batch norms' statistics as `start` has them. Those of a few remixes
            are noisy, which a network that is nearly trained no longer gains by.
    """

    width: int
    depth: int
    n_fft: int
    hop: int
    bands: list[list[int]]
    low_width: int
    start: str | None
    only: str | None
    epochs: int
    excerpts: int
    seconds: float
    batch_size: int
    validation: float
    augmentation: dict[str, float]
    odds: dict[str, float] = field(default_factory=dict)
    emphasis: dict[str, float] = field(default_factory=dict)
    frozen_norms: bool = False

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
        network = self._network(examples).requires_grad_()
        for layer in network.modules():  # cuDNN differentiates only an LSTM that is in training
            layer.training = not self.frozen_norms or isinstance(layer, torch.nn.LSTM)
        length = round(check_number("seconds", self.seconds, 0.5, 30) * RATE)
        held = int(check_number("validation", self.validation, 0, 0.5) * len(run.examples))
        names = {example.collection: Path(example.collection).name for example in examples}
        if unknown := set(self.odds or {}) - set(names.values()):
            raise SettingError(f"odds names {min(unknown)}, which is none of the data's folders")
        if unknown := set(self.emphasis) - set(network.stems):
            raise SettingError(f"emphasis names {min(unknown)}, which is none of the stems")
        emphasis = [check_number("emphasis", self.emphasis.get(n, 1), 1e-6) for n in network.stems]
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
        network.to(memory_format=torch.channels_last)
        system = Demixing(network, run.optimizer, length, only=self.only, emphasis=emphasis)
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
        if self.only:
            check_choice("only", self.only, ("masks", "lows"))
        if not self.start:
            if self.only or self.frozen_norms:
                key = "only" if self.only else "frozen_norms"
                raise SettingError(f"{key} needs a network to go on from; give model.start")
            sizes = {name: getattr(self, name) for name in ("width", "depth", "n_fft", "hop")}
            return StemNetwork(stems=stems, bands=self.bands, low_width=self.low_width, **sizes)
        network = load(self.start, StemNetwork)
        if set(stems) - set(network.stems):
            raise InputError(
                f"{self.start} gives {', '.join(network.stems)}, but the data has "
                f"{', '.join(stems)}; rename the stems, or leave out model.start"
            )
        if network.low or self.only != "lows":
            return network
        width = check_count("low_width", self.low_width, 4)
        grown = StemNetwork(**network.settings, low_width=width)
        grown.load_state_dict(network.state_dict(), strict=False)
        return grown


def _distinct(files: list[Path]) -> list[Path]:
    """Without the ``accompaniment`` that MUSDB18's tools write beside the stems that it sums."""
    if len(files) > 2:
        files = [path for path in files if stems_of(path) != ("accompaniment",)]
    stems = [stem for path in files for stem in stems_of(path)]
    if twice := [stem for stem in stems if stems.count(stem) > 1]:
        raise InputError(f"{files[0].parent}: two files hold {twice[0]}; keep one")
    return files
