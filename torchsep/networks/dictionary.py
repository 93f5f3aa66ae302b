"""Spectral templates learned from solo recordings."""

from typing import Any

import torch
from torch import Tensor, nn

from torchsep.dsp.scales import bin_frequencies, interpolation
from torchsep.networks.instruments import InstrumentModel


class Dictionary(InstrumentModel):
    """`rank` templates for each instrument.

    They are held as logarithms ``(instrument, freq, template)``, so that training by gradient
    keeps them positive.
    """

    kind = "dictionary"

    def __init__(self, *, rank: int, beta: float, **settings: Any) -> None:
        super().__init__(rank=rank, beta=beta, **settings)
        self.rank, self.beta = rank, beta
        bins = self.framing(self.sample_rate).n_fft // 2 + 1
        self.log_templates = nn.Parameter(torch.zeros(len(self.instruments), bins, rank))

    @torch.no_grad()
    def set_templates(self, templates: Tensor) -> None:
        """Take ``(instrument, freq, template)``, at any scale."""
        peaks = templates.amax(-2, keepdim=True).clamp_min(1e-20)
        self.log_templates.copy_((templates / peaks + 1e-7).log())

    def forward(self, sample_rate: int) -> Tensor:
        """The templates, of unit mean, on the bins of the STFT at `sample_rate`."""
        templates = self.log_templates.softmax(-2) * self.log_templates.shape[-2]
        if sample_rate == self.sample_rate:
            return templates
        own = bin_frequencies(templates.shape[-2], self.sample_rate, templates)
        wanted = bin_frequencies(self.framing(sample_rate).n_fft // 2 + 1, sample_rate, templates)
        return interpolation(own, wanted) @ templates
