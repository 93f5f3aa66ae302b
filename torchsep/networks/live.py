"""The `StemNetwork` for a live stream."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.errors import check_count
from torchsep.networks.causal import RunningBands, make_causal, remembering, with_past
from torchsep.networks.low_band import BINS, HEARD
from torchsep.networks.stems import StemNetwork, blended


class LiveNetwork(StemNetwork):
    """It splits each frame as soon as `lookahead` more have come.

    Args:
        lookahead: In frames. The first shows how the phase moves, and so cannot be spared.
        start: A `StemNetwork` of the same `settings`, whose weights it begins with.
    """

    kind = "live"
    _bands = RunningBands

    def __init__(
        self, *, lookahead: int, start: StemNetwork | None = None, **settings: Any
    ) -> None:
        super().__init__(**settings)
        self.lookahead = self.settings["lookahead"] = check_count("lookahead", lookahead, 1, 32)
        if start:
            self.load_state_dict(start.state_dict())
        make_causal(self)

    def split(self, spectra: Tensor) -> Tensor:
        """The stems ``(batch, stem, 2, frame, bin)`` of the frames `lookahead` before these.

        Call it while `remembering`. `spectra` are complex ``(batch, 2, frame, bin)``, with fewer
        or more bins at another sample rate.
        """
        bins, known = spectra.shape[-1], self.stft.n_fft // 2
        heard, split = self._frames(pad(spectra, (0, known - bins)) if bins < known else spectra)
        masks = self.bands.spread(self._masks(heard[..., :known]))
        above = masks[..., -1:].expand(-1, -1, -1, split.shape[-1] - known)
        masks, mixture = torch.cat([masks, above], -1), split[:, :, 1:-1]
        stems = torch.view_as_complex(
            masks[:, :, None, :, :, None] * torch.view_as_real(mixture)[:, None]
        )
        if self.low:
            low = blended(self._low_band(heard, split), stems[..., :BINS], masks, 1)
            stems = torch.cat([low, stems[..., BINS:]], -1)
        return stems[..., :bins]

    def forward(
        self, waveform: Tensor, chosen: list[int] | None = None, low_band: float = 1
    ) -> Tensor:
        """What a stream would give, without its delay."""
        with remembering():
            stems = self.split(self._ended(self.stft.whole(waveform).mT))
        stems = stems[:, chosen or slice(None), :, self.lookahead :]
        return self.stft.inverse(stems.mT, length=waveform.shape[-1])

    def masks(self, spectra: Tensor) -> Tensor:
        with remembering():
            return self._masks(self._frames(self._ended(spectra))[0])[:, :, self.lookahead :]

    def low_band(self, spectra: Tensor) -> Tensor:
        with remembering():
            found = self._low_band(*self._frames(self._ended(spectra[..., :HEARD])))
        return found[..., self.lookahead :, :]

    def _ended(self, spectra: Tensor) -> Tensor:
        return pad(spectra, (0, 0, 0, self.lookahead))

    def _frames(self, spectra: Tensor) -> tuple[Tensor, Tensor]:
        """Those that it hears and those that it splits, each with one more at either end."""
        count = spectra.shape[2] + 2
        frames = with_past(torch.view_as_real(spectra), self.lookahead + 1, 2)
        frames = torch.view_as_complex(frames.contiguous())
        return frames[:, :, self.lookahead - 1 :], frames[:, :, :count]

    def _masks(self, heard: Tensor) -> Tensor:
        with torch.autocast(heard.device.type, enabled=False):
            features = self.bands.features(heard)
        return self.decided(features[:, 1:-1])

    def _low_band(self, heard: Tensor, split: Tensor) -> Tensor:
        assert self.low
        return self.low.filtered(split, *(own[:, 1:-1] for own in self.low.features(heard)))
