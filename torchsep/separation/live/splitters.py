"""The causal separators: a network, fixed templates and medians."""

import copy
import math
import warnings
from collections.abc import Sequence
from itertools import product

import torch
from torch import Tensor

from torchsep.dsp.masks import log_magnitude, wiener_masks
from torchsep.dsp.median import median_filter
from torchsep.dsp.scales import bin_frequencies, interpolation
from torchsep.dsp.stft import magnitude, stft
from torchsep.errors import check_count
from torchsep.factor.nmf import NMF
from torchsep.filenames import file_names
from torchsep.networks.causal import fold_norms, with_past
from torchsep.networks.dictionary import Dictionary
from torchsep.networks.live import LiveNetwork
from torchsep.networks.stems import RATE
from torchsep.separation.live.splitter import Splitter, Step
from torchsep.separation.median import Median

_SPAN = 0.0232  # seconds that templates and medians give back of each frame


class Neural(Splitter):
    """A `LiveNetwork`. At another rate its frames last as long, so nothing is resampled."""

    def __init__(self, network: LiveNetwork, sample_rate: int) -> None:
        size, hop = network.stft.n_fft, network.stft.hop
        hops = -(-size // hop)
        if sample_rate != RATE:
            hop = _quick(hop * sample_rate / RATE)
        super().__init__(file_names(network.stems), hops * hop, hops * hop, hop, network.lookahead)
        self.network = copy.deepcopy(network).eval()
        fold_norms(self.network)

    def windows(self, size: int, span: int) -> tuple[Tensor, Tensor]:
        return torch.hann_window(size), torch.hann_window(size)

    def stepper(self, channels: int) -> Step:
        """One hop is a thousand small operations, which a trace runs twice as quickly."""
        if not hasattr(torch.jit, "trace"):
            return self
        one = torch.zeros(1, channels, self.hop)
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            trace = torch.jit.trace(
                self.eval(), (one, self(one)[1]), check_trace=False, strict=False
            )
            frozen: Step = torch.jit.freeze(trace)

        def step(samples: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
            fits = state and samples.shape == one.shape and samples.is_cpu
            with torch.jit.optimized_execution(
                False
            ):  # or it would compile during the first blocks
                return (frozen if fits else self)(samples, state)

        return step

    def split(self, spectra: Tensor) -> Tensor:
        batch, channels = spectra.shape[:2]
        if channels == 2:
            return self.network.split(spectra)
        pairs = torch.cat([spectra, spectra[:, channels - channels % 2 :]], 1)
        stems = self.network.split(pairs.reshape(-1, 2, *spectra.shape[2:]))
        return stems.unflatten(0, (batch, -1)).transpose(1, 2).flatten(2, 3)[:, :, :channels]


class Templates(Splitter):
    """NMF with fixed templates, of which each frame fits only the gains.

    Args:
        names: Of the stems.
        sample_rate: In hertz.
        size: Samples in a frame.
        iterations: Multiplicative updates of each frame, under the Kullback-Leibler divergence.
    """

    templates: Tensor

    def __init__(self, names: Sequence[str], sample_rate: int, size: int, iterations: int) -> None:
        hop = round(_SPAN * sample_rate / 2)
        super().__init__(names, max(size, 2 * hop), 2 * hop, hop)
        self.sample_rate, self.iterations = sample_rate, check_count("iterations", iterations)

    def learn(self, solos: Sequence[Tensor], rank: int, seed: int) -> "Templates":
        """From each stem alone, ``(channel, time)``, as the stream will hear it."""
        model = NMF(rank, 1, 100, seed=seed)
        window = self.analysis.to(solos[0].device)
        heard = (self._heard(stft(own.float(), window, self.hop).mT).mT for own in solos)
        return self._with(torch.stack([model(own).W for own in heard]))

    def adopt(self, dictionary: Dictionary, chosen: list[int]) -> "Templates":
        """From these instruments of a trained dictionary."""
        templates = dictionary(dictionary.sample_rate)[chosen]
        own = bin_frequencies(templates.shape[-2], dictionary.sample_rate, templates)
        wanted = bin_frequencies(len(self.analysis) // 2 + 1, self.sample_rate, templates)
        return self._with(interpolation(own, wanted) @ templates)

    def _with(self, templates: Tensor) -> "Templates":
        templates = templates.mT + 1e-6 * templates.mean((1, 2), keepdim=True) + 1e-20
        self.register_buffer("templates", (templates / templates.sum(-1, True)).contiguous())
        return self

    def _heard(self, spectra: Tensor) -> Tensor:
        return spectra.abs().mean(-3)

    def split(self, spectra: Tensor) -> Tensor:
        heard, templates = self._heard(spectra).flatten(0, 1), self.templates.flatten(0, 1)
        heard = heard / (heard.sum(-1, True) + 1e-30) + 1e-9
        gains = heard @ templates.T
        for _ in range(self.iterations):
            gains *= (heard / (gains @ templates)) @ templates.T
        models = gains.view(len(gains), len(self.names), -1).transpose(0, 1) @ self.templates
        masks = wiener_masks(models, dim=0).unflatten(1, (len(spectra), -1)).transpose(0, 1)
        return masks[:, :, None] * spectra[:, None]


class PastMedian(Splitter):
    """`Median`, with its median along time taken over the past alone. All channels share it."""

    def __init__(self, like: Median, sample_rate: int) -> None:
        transform = like.framing(sample_rate)
        names = ("harmonic", "percussive", "residual")[: 2 + (like.margin > 1)]
        hop, self.like = transform.hop, (like.power, like.margin)
        super().__init__(names, transform.n_fft, transform.n_fft // hop * hop, hop)
        self.frames = 2 * int(like.seconds * sample_rate / hop / 4) + 1
        self.bins = 2 * int(like.hertz * transform.n_fft / sample_rate / 2) + 1

    def split(self, spectra: Tensor) -> Tensor:
        (power, margin), heard = self.like, magnitude(spectra).mean(1, keepdim=True)
        steady = with_past(heard, self.frames - 1, 2).unfold(2, self.frames, 1).median(-1).values
        odds = log_magnitude(steady) - log_magnitude(median_filter(heard, self.bins))
        masks = (power * (torch.stack([odds, -odds], 1) - math.log(margin))).sigmoid()
        if margin > 1:
            masks = torch.cat([masks, 1 - masks.sum(1, True)], 1)
        return masks * spectra[:, None]


def _quick(size: float) -> int:
    """The nearest number that has only small factors, for the FFT."""
    sizes = (
        2**a * 3**b * 5**c * 7**d for a in range(1, 15) for b, c, d in product(range(3), repeat=3)
    )
    return min(sizes, key=lambda own: abs(own - size))
