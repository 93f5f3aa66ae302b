"""Train a `Masker` on mixtures that are made band by band."""

from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from torchsep.networks.masker import Masker
from torchsep.training.recipe import Run, Trained, in_parallel
from torchsep.training.separation.mixtures import Mixer
from torchsep.training.separation.remixing import ENOUGH_DB, SESSION_SECONDS, SeparatorRecipe
from torchsep.training.system import Batch, System


class Masking(System):
    """Batches are each source's power in each band, the mixture's, and the instruments."""

    network: Masker

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        sources, power, instruments = batch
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
        seeds = run.seeds("sessions", self.sessions)
        played = in_parallel(partial(_session, mixer, network), seeds, "Playing the solos")
        sessions = torch.stack([torch.from_numpy(session.copy()) for session in played])
        stft = network.framing(network.sample_rate)
        widths = network.scale(torch.zeros(stft.n_fft // 2 + 1, 1), network.sample_rate).sum(-1)
        draw = partial(_powers, sessions, widths, network.frames(self.seconds))
        return self._tune(Masking(network, run.optimizer), draw, run)


def _session(mixer: Mixer, network: Masker, seed: str) -> Any:
    """All instruments in one room and tuning: their power ``(instrument, frame, band)``."""
    sources, labels = mixer.draw(Random(seed), len(network.instruments), SESSION_SECONDS)
    magnitudes = network.framing(network.sample_rate).magnitude(sources[:, 0])
    order = [labels.index(name) for name in network.instruments]
    return network.pool(magnitudes, network.sample_rate)[0][order].numpy()


def _powers(
    sessions: Tensor, widths: Tensor, frames: int, rng: Random, batch: int, size: int
) -> list[Tensor]:
    """A batch for `Masking`, mixed from `sessions` band by band, far quicker than as waveforms."""
    count, known, length, bands = sessions.shape
    instruments = [rng.sample(range(known), min(size, known)) for _ in range(batch)]
    cuts = []
    for own in instruments:
        places = [(rng.randrange(count), rng.randint(0, max(0, length - frames))) for _ in own]
        together = rng.random() < 0.6
        for instrument, (session, start) in zip(
            own, places[:1] * len(own) if together else places, strict=True
        ):
            cuts.append(sessions[session, instrument, start : start + frames])
    generator = torch.Generator().manual_seed(rng.getrandbits(32))
    decibels = 2 * interpolate(
        torch.randn(len(cuts), 1, 8, generator=generator), bands, mode="linear"
    )
    decibels = decibels + 2 * torch.randn(len(cuts), 1, 1, generator=generator)
    sources = (torch.stack(cuts) * 10 ** (decibels / 10) + 1e-10).unflatten(0, (batch, -1))
    # Sources add up in power only on average; the fewer bins a band has, the more they interfere.
    power = sources.sum(1)
    swing = ((power.square() - sources.square().sum(1)).relu() / widths).sqrt()
    power = (power + swing * torch.randn(power.shape, generator=generator)).maximum(0.05 * power)
    kept = bands if rng.random() < 0.85 else rng.randint(bands // 2, bands)  # a lower sample rate
    return [sources[..., :kept], power[..., :kept], torch.tensor(instruments)]
