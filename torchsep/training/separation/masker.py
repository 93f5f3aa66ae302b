"""Train a `Masker` on mixtures that are made band by band."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from torchsep.networks.masker import Masker
from torchsep.training.recipe import Run, Trained
from torchsep.training.separation.mixtures import Drawn, Mixer
from torchsep.training.separation.remixing import ENOUGH_DB, SESSION_SECONDS, SeparatorRecipe
from torchsep.training.system import Batch, System

_AT_ONCE = 4  # sessions, on a GPU


class Masking(System):
    """Mixes `sessions` ``(session, instrument, frame, band)`` band by band, which is quick.

    Batches are the session, the instrument and the frames of each source.
    """

    network: Masker

    def __init__(self, network: Masker, optimizer: Callable[..., Any], sessions: Tensor) -> None:
        super().__init__(network, optimizer)
        self.sessions = sessions  # no buffer, which DDP would send around in every step

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        session, instruments, frames = batch
        self.sessions = self.sessions.to(session.device)
        sources, power = self._mixed(
            self.sessions[session[..., None], instruments[..., None], frames]
        )
        playing = self.network.playing(instruments)
        if self.training:  # it must also work when it is not told
            playing = playing * (torch.rand_like(playing[:, :1]) > 0.15)
        heard = self.network(power, playing)
        masks = self.network.logits(heard, instruments).softmax(1)
        # The SI-SDR of masked sources that are uncorrelated, which needs no inverse STFT.
        total = sources.sum(1, keepdim=True)
        explained = (masks * sources).sum((2, 3)).square() / sources.sum((2, 3)) + 1e-12
        error = ((masks.square() * total).sum((2, 3)) - explained).relu()
        score = -10 * (error / explained + 10 ** (-ENOUGH_DB / 10)).log10()

        # Naming the owner of each loud band, among all instruments, teaches it to know them.
        logits = self.network.logits(heard.every(6), self.network.everyone(len(power)))
        own = logits.log_softmax(1).take_along_dim(instruments[..., None, None], 1)
        loudness = sources[:, :, ::6] / total[:, :, ::6].sqrt()
        naming = -(own * loudness).sum((1, 2, 3)) / loudness.sum((1, 2, 3))
        return {"loss": 2 * naming.mean() - score.mean(), "SI-SDR": score.mean()}

    def _mixed(self, cuts: Tensor) -> tuple[Tensor, Tensor]:
        """The power of each source at a new level and colour, and that of their mixture."""
        rate, (*shape, _, bands) = self.network.sample_rate, cuts.shape
        knots = torch.randn(*shape, 8, device=cuts.device)
        decibels = 2 * (interpolate(knots, bands, mode="linear") + torch.randn_like(knots[..., :1]))
        sources = cuts * 10 ** (decibels[:, :, None] / 10) + 1e-10
        # Sources add up in power only on average. The fewer bins in a band, the more it swings.
        like = cuts.new_zeros(self.network.framing(rate).n_fft // 2 + 1, 1)
        power, widths = sources.sum(1), self.network.scale(like, rate).sum(-1)
        swing = ((power.square() - sources.square().sum(1)).relu() / widths).sqrt()
        power = (power + swing * torch.randn_like(power)).maximum(0.05 * power)
        lower = torch.rand(()) < 0.15  # as at a lower sample rate
        kept = int(torch.randint(bands // 2, bands, ())) if lower else bands
        return sources[..., :kept], power[..., :kept]


@dataclass(frozen=True)
class MaskerRecipe(SeparatorRecipe):
    """Train a `Masker` of this many `bands` and `hidden` units.

    Its mixtures are cut from `sessions`, each a take of every instrument as the `Mixer` varies it.
    """

    bands: int
    hidden: int
    sessions: int

    def train(self, run: Run) -> Trained:

        mixer, settings = self._mixer(run)
        network = Masker(bands=self.bands, hidden=self.hidden, **settings)
        jobs = run.batches("sessions", self.sessions, _AT_ONCE)
        drawn = partial(_drawn, mixer, len(network.instruments))
        shaping = ["masker", run.solos, self.bands, self.framing, self.variation]
        found = run.cached(
            drawn, jobs, shaping, "Playing the solos", then=partial(_sessions, network)
        )
        sessions = torch.cat([own for (own,) in found])
        draw = partial(_cuts, sessions.shape, network.frames(self.seconds))
        return self._tune(Masking(network, run.optimizer, sessions), draw, run)


def _drawn(mixer: Mixer, count: int, job: tuple[str, int]) -> list[Any]:
    return [Drawn.of(mixer, job, count, SESSION_SECONDS)]


def _sessions(network: Masker, device: torch.device, job: list[Any]) -> list[Any]:
    """In each, all instruments play in one room. Their power, in the order of the network's."""
    magnitudes = network.framing(network.sample_rate).magnitude(job[0].sources(device)[:, :, 0])
    power = network.pool(magnitudes, network.sample_rate)[0].numpy(force=True)
    order = np.argsort([network.indices(own) for own in job[0].labels])
    return [np.take_along_axis(power, order[..., None, None], 1)]


def _cuts(shape: Sequence[int], frames: int, rng: Random, batch: int, size: int) -> list[Tensor]:
    """A batch for `Masking`, whose sessions have this `shape`."""
    count, known, length, _ = shape
    instruments = [rng.sample(range(known), min(size, known)) for _ in range(batch)]
    places = []
    for own in instruments:
        apart = [(rng.randrange(count), rng.randint(0, max(0, length - frames))) for _ in own]
        places.append(apart[:1] * len(own) if rng.random() < 0.6 else apart)
    sessions, starts = torch.tensor(places).unbind(-1)
    return [
        sessions,
        torch.tensor(instruments),
        starts[..., None] + torch.arange(min(frames, length)),
    ]
