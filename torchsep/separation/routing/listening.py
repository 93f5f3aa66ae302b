"""Hear what kind of music a recording holds."""

import os
from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor, nn

from torchsep.errors import InputError
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.maps import MapClassifier
from torchsep.separation.parts import Mixture
from torchsep.separation.routing.counting import LEAK
from torchsep.separation.separator import Separator

# A route for drums alone ruins whatever else plays, whereas the others keep drums apart.
_WEIGHTS = {"kit": 0.3, "percussion": 0.3}
_LIKELY = 0.08


class Listener(nn.Module):
    """Gives the route of each item of a batch.

    Args:
        checkpoint: From ``torchsep train model=convolutional``.
        routes: The route for each of its classes. The chances of classes that share one add up.
        song: It is tried where a song and other pitched music are both likely. The chance of a song
            is then scaled by the odds that its ``vocals``, heard alone, are a singer.
    """

    def __init__(
        self,
        checkpoint: str | os.PathLike[str],
        routes: Mapping[str, str],
        song: Separator | None = None,
    ) -> None:
        super().__init__()
        self.network, self.routes = load(checkpoint, MapClassifier), routes
        if unknown := set(self.network.classes) - set(routes):
            raise InputError(
                f"{checkpoint}: its class {min(unknown)} is none of {', '.join(routes)}"
            )
        rivals = {"song", "pitched"} <= set(self.network.classes)
        self.song = song if song and rivals and "vocals" in (song.stem_names() or ()) else None

    @torch.no_grad()
    def forward(self, mixture: Mixture) -> list[str]:
        chances, names = self._chances(mixture), [*dict.fromkeys(self.routes.values())]
        if self.song:
            self._try(self.song, mixture, chances)
        shares = [
            [_WEIGHTS.get(own, 1) * (self.routes[own] == name) for name in names]
            for own in self.network.classes
        ]
        return [names[best] for best in (chances @ chances.new_tensor(shares)).argmax(1).tolist()]

    @torch.no_grad()
    def singer(self, voice: Mixture) -> Tensor:
        """The odds, for each item, that a ``vocals`` stem holds a singer."""
        if "song" not in self.network.classes:
            return voice.waveform.new_ones(len(voice.waveform))
        return self._chances(voice)[:, self.network.classes.index("song")].logit(0.02).exp()

    def _try(self, separator: Separator, mixture: Mixture, chances: Tensor) -> None:
        song, pitched = map(self.network.classes.index, ("song", "pitched"))
        doubted = chances[:, song].minimum(chances[:, pitched]) > _LIKELY
        if items := [item for item, own in enumerate(doubted.tolist()) if own]:
            parts = separator.split(some := mixture.some(items))
            voice = parts.render()[:, parts.names.index("vocals")]
            odds = self.singer(replace(some, waveform=voice))
            # What little an orchestra leaks into that stem may sound like a voice.
            loud = voice.square().sum((1, 2)) > LEAK * some.waveform.square().sum((1, 2))
            chances[items, song] *= odds.where(loud, 1)

    def _chances(self, mixture: Mixture) -> Tensor:
        low = mixture.narrowband
        return self.network.chances(low.waveform, low.sample_rate, low.lengths)
