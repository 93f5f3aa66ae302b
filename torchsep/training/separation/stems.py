"""Train the `StemNetwork` on remixes of multitrack songs, whatever their stems are called."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Self

from torch import nn

from torchsep.errors import InputError, SettingError, check_choice, check_count, check_number
from torchsep.networks.checkpoint import load
from torchsep.networks.hosts import OwnSeparator
from torchsep.networks.live import LiveNetwork
from torchsep.networks.stems import RATE, StemNetwork
from torchsep.training.examples import Example
from torchsep.training.excerpts import RecordingsRecipe, prepared
from torchsep.training.recipe import Run, Trained
from torchsep.training.separation.demixing import Demixing, OwnDemixing
from torchsep.training.separation.multitracks import (
    Augmentation,
    Multitrack,
    Remixes,
    seekable,
    song_examples,
    stem_names,
)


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
        network, sample_rate, channels: Makes a user's own; see `OwnSeparator`.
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
    network: Callable[[], nn.Module] | None = None
    sample_rate: int = RATE
    channels: int = 2
    #: The network's, in its order, once `train` knows them.
    stems: tuple[str, ...] = ()

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        return song_examples(paths, out)

    def train(self, run: Run) -> Trained:
        examples = [*run.examples, *run.extra]
        network = (
            self._own(stem_names(examples)) if self.network else self._ours(stem_names(examples))
        )
        if unknown := set(self.emphasis) - set(network.stems):
            raise SettingError(f"emphasis names {min(unknown)}, which is none of the stems")
        emphasis = [check_number("emphasis", self.emphasis.get(n, 1), 1e-6) for n in network.stems]
        system = (
            OwnDemixing(network, run.optimizer, self.length, emphasis)
            if isinstance(network, OwnSeparator)
            else Demixing(network, run.optimizer, self.length, only=self.only, emphasis=emphasis)
        )
        trained = replace(self, stems=network.stems).fit(system, network, run)
        facts = {"songs": len(examples), "stems": list(network.stems)}
        return replace(trained, metrics=facts | trained.metrics)

    def plain(self) -> Self:
        return replace(self, augmentation=dict.fromkeys(self.augmentation, 0))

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

    def _own(self, stems: list[str]) -> OwnSeparator:
        assert self.network
        if given := [k for k in ("only", "frozen_norms", "lookahead") if getattr(self, k)]:
            raise SettingError(f"model.{given[0]} is for torchsep's network, not for your own")
        network = self.network()
        if self.start:
            network = load(self.start, OwnSeparator, network).network.train().requires_grad_()
        sizes = {name: getattr(self, name) for name in ("sample_rate", "channels", "seconds")}
        return OwnSeparator(stems=stems, **sizes).holding(network)

    def _ours(self, stems: list[str]) -> StemNetwork:
        if (self.sample_rate, self.channels) != (RATE, 2):
            raise SettingError(
                "model.sample_rate and model.channels are for your own model.network"
            )
        network = self._whole(stems)
        if self.lookahead is not None and not isinstance(network, LiveNetwork):
            network = LiveNetwork(lookahead=self.lookahead, start=network, **network.settings)
        for layer in network.modules():  # cuDNN differentiates only an LSTM that is in training
            layer.training = not self.frozen_norms or isinstance(layer, nn.LSTM)
        return network.requires_grad_()

    def _whole(self, stems: list[str]) -> StemNetwork:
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
