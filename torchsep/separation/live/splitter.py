"""The short-time transform of a stream, which goes forward a hop at a time."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from torchsep.dsp.stft import overlap_add
from torchsep.networks.causal import remembering, with_past

Step = Callable[[Tensor, list[Tensor]], tuple[Tensor, list[Tensor]]]


class Splitter(nn.Module):
    """A causal separator. What it remembers goes in and comes out as `state`.

    It analyses `size` samples and gives back only the last `span` of them. So low partials stay
    apart, and the latency is that of the short window (Mauler and Martin 2007).

    Args:
        names: Of the stems.
        size, span, hop: In samples. The span is a whole number of hops.
        lookahead: The frames by which `split` is late.
    """

    analysis: Tensor
    synthesis: Tensor

    def __init__(
        self, names: Sequence[str], size: int, span: int, hop: int, lookahead: int = 0
    ) -> None:
        super().__init__()
        self.names, self.hop = tuple(names), hop
        #: The samples by which `forward` is late.
        self.delay = span + (lookahead - 1) * hop
        analysis, synthesis = self.windows(size, span)
        overlapped = (analysis[-span:] * synthesis).view(-1, hop).sum(0).repeat(span // hop)
        self.register_buffer("analysis", analysis, persistent=False)
        self.register_buffer("synthesis", synthesis / overlapped, persistent=False)

    def windows(self, size: int, span: int) -> tuple[Tensor, Tensor]:
        """For analysis, and for synthesis at any scale. Their product is a Hann window."""
        short, rise = torch.hann_window(span), size - span // 2
        analysis = torch.cat([torch.hann_window(2 * rise)[:rise], short[-(span // 2) :]]).sqrt()
        return analysis, short / analysis[-span:].clamp_min(1e-9)

    def stepper(self, channels: int) -> Step:
        """`forward`, or a quicker equal of it."""
        return self

    @abstractmethod
    def split(self, spectra: Tensor) -> Tensor:
        """Complex ``(batch, channel, frame, bin)`` to ``(batch, stem, channel, frame, bin)``."""

    def forward(self, samples: Tensor, state: Sequence[Tensor] = ()) -> tuple[Tensor, list[Tensor]]:
        """The stems of whole hops ``(batch, channel, time)``, and the state to go on from."""
        size, span = len(self.analysis), len(self.synthesis)
        with remembering(state) as following:
            frames = with_past(samples, size - self.hop, 2).unfold(-1, size, self.hop)
            stems = torch.fft.irfft(self.split(torch.fft.rfft(frames * self.analysis)), size)
            frames = with_past(stems[..., -span:] * self.synthesis, span // self.hop - 1, 3)
        return overlap_add(frames, self.hop).narrow(
            -1, span - self.hop, samples.shape[-1]
        ), following
