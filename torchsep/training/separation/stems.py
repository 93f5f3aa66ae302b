"""Train the `StemNetwork` on remixes of multitrack songs, whatever their stems are called."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import torch

from torchsep.errors import InputError, SettingError, check_choice, check_count, check_number
from torchsep.networks.checkpoint import load
from torchsep.networks.live import LiveNetwork
from torchsep.networks.stems import RATE, StemNetwork
from torchsep.training.examples import Example
from torchsep.training.excerpts import RecordingsRecipe, prepared
from torchsep.training.recipe import Run, Trained
from torchsep.training.separation.demixing import Demixing
from torchsep.training.separation.multitracks import (
    Augmentation,
    Multitrack,
    Remixes,
    seekable,
    stems_of,
)
from torchsep.training.separation.songs import find_songs


@dataclass(frozen=True)
class StemsRecipe(RecordingsRecipe[Multitrack]):
    """Learns from remixes of songs; see `find_songs`.

    Attributes:
        depth, n_fft, hop, bands, low_width: See `StemNetwork`. A `start` keeps its own.
        lookahead: Frames that a `LiveNetwork` may wait for. None makes one that hears everything.
        only: ``masks`` trains only the main U-Net of `start`, and ``lows`` only that for the low
            band, which is added if it has none.
        augmentation: See `Augmentation`.
        emphasis: How much each stem counts in the loss, by its name. The default is 1.
        frozen_norms: Keep the batch norms' statistics as `start` has them. Those of a few remixes
            are noisy, which a network that is nearly trained no longer gains by.
    """

    depth: int
    n_fft: int
    hop: int
    bands: list[list[int]]
    low_width: int
    lookahead: int | None
    only: str | None
    augmentation: dict[str, float]
    emphasis: dict[str, float] = field(default_factory=dict)
    frozen_norms: bool = False
    #: The network's, in its order, once `train` knows them.
    stems: tuple[str, ...] = ()

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        found = []
        for root in paths:
            if not (songs := find_songs(root, out)):
                raise InputError(f"{root}: no songs; give each a folder with a file per stem")
            for first, *others in songs:
                stems = [stem for path in (first, *others) for stem in stems_of(path)]
                if twice := [stem for stem in stems if stems.count(stem) > 1]:
                    raise InputError(f"{first.parent}: two files hold {twice[0]}; keep one")
                found.append(Example(first, "", str(root), companions=tuple(others)))
        return found

    def train(self, run: Run) -> Trained:
        examples = [*run.examples, *run.extra]
        network = self._network(examples)
        if self.lookahead is not None and not isinstance(network, LiveNetwork):
            network = LiveNetwork(lookahead=self.lookahead, start=network, **network.settings)
        network.requires_grad_()
        for layer in network.modules():  # cuDNN differentiates only an LSTM that is in training
            layer.training = not self.frozen_norms or isinstance(layer, torch.nn.LSTM)
        if unknown := set(self.emphasis) - set(network.stems):
            raise SettingError(f"emphasis names {min(unknown)}, which is none of the stems")
        emphasis = [check_number("emphasis", self.emphasis.get(n, 1), 1e-6) for n in network.stems]
        system = Demixing(network, run.optimizer, self.length, only=self.only, emphasis=emphasis)
        trained = replace(self, stems=network.stems).fit(system, network, run)
        facts = {"songs": len(examples), "stems": list(network.stems)}
        return replace(trained, metrics=facts | trained.metrics)

    @property
    def length(self) -> int:
        return round(check_number("seconds", self.seconds, 0.5, 30) * RATE)

    def recordings(self, examples: Sequence[Example], run: Run) -> list[Multitrack]:
        return prepared(partial(seekable, run.workspace / "decoded"), examples)

    def dataset(
        self, recordings: Sequence[tuple[str, Multitrack]], count: int, run: Run
    ) -> Remixes:
        return Remixes(
            recordings,
            self.stems,
            odds=self.odds,
            length=self.length,
            augmentation=Augmentation(**self.augmentation),
            count=count,
            seed=run.seed,
        )

    def _network(self, examples: Sequence[Example]) -> StemNetwork:
        paths = (path for own in examples for path in (own.path, *own.companions))
        stems = sorted({stem for path in paths for stem in stems_of(path)})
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
        grown = type(network)(**network.settings, low_width=width)
        grown.load_state_dict(network.state_dict(), strict=False)
        return grown
