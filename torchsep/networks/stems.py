"""The network that splits a song, a drum kit or anything else into named stems."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchsep.dsp.spatial import stereo_wiener
from torchsep.dsp.stft import STFT
from torchsep.errors import SettingError, check_count
from torchsep.networks.bands import FEATURES, Bands
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import unit
from torchsep.networks.low_band import BINS, LowBandNetwork
from torchsep.networks.unet import AcrossBands, AcrossTime, Level, block

RATE = 44100
_FOLD = 4  # neighbouring bands that go into the channels of the next level
#: The low network's weight in its first and last bin. The masks' errors partly cancel its own.
_TRUST = 1.0, 0.4


class StemNetwork(Model):
    """A U-Net over bands that widen with frequency. Its masks sum to one.

    Args:
        stems: Their names.
        width: Channels at the top of the U-Net.
        depth: How often each level repeats its layers.
        n_fft, hop: The STFT, in samples at 44.1 kHz.
        bands: Runs of ``[how many bands, bins in each]``, which cover ``n_fft / 2`` bins.
        low_width: The width of a `LowBandNetwork`, which splits the lowest bins again. 0 for none.
    """

    kind = "stems"
    _bands = Bands

    def __init__(
        self,
        *,
        stems: Sequence[str],
        width: int,
        depth: int,
        n_fft: int,
        hop: int,
        bands: Sequence[Sequence[int]],
        low_width: int = 0,
    ) -> None:
        sizes = {"width": width, "depth": depth, "n_fft": n_fft, "hop": hop, "bands": bands}
        super().__init__(
            stems=list(stems), **sizes | ({"low_width": low_width} if low_width else {})
        )
        self.stems, self.stft = tuple(stems), STFT(n_fft, hop)
        self.bands = self._bands(bands, n_fft, hop)
        self.low = LowBandNetwork(len(stems), low_width, self.bands) if low_width else None
        count, bins = sum(n for n, _ in bands), sum(n * size for n, size in bands)
        if count % _FOLD**3 or bins != n_fft // 2:
            raise SettingError(
                f"bands must be a multiple of {_FOLD**3} that cover {n_fft // 2} bins, "
                f"not {count} that cover {bins}"
            )
        top, middle, low = check_count("width", width, 4), 2 * width, 3 * width
        repeats, places = range(check_count("depth", depth)), count // _FOLD
        whole = [block(5 * top, (3, 1), step) for _ in repeats for step in (1, 3, 9)]
        bottom = Level(middle, _FOLD, low, block(low), Level(low, count // 64, 5 * top, *whole))
        self.listen = unit(_FOLD * FEATURES, top, (1, 3))
        self.register = nn.Parameter(torch.zeros(places, top))
        self.unet = nn.Sequential(
            *(own for _ in repeats for own in (block(top), AcrossBands(top, places))),
            Level(
                top,
                _FOLD,
                middle,
                *(own for _ in repeats for own in (block(middle), AcrossTime(middle))),
                bottom,
                *(own for _ in repeats for own in (block(middle, dilation=2), AcrossTime(middle))),
            ),
            *(own for _ in repeats for own in (block(top), AcrossBands(top, places))),
            block(top),
        )
        self.decide = nn.Linear(top, _FOLD * len(stems))

    def forward(
        self, waveform: Tensor, chosen: list[int] | None = None, low_band: float = 1
    ) -> Tensor:
        """Stereo ``(batch, 2, time)`` at 44.1 kHz to ``(batch, stem, 2, time)``.

        The stems at the indices `chosen` share all the sound among themselves, but one alone gets
        only its own. `low_band` scales the weight of the `LowBandNetwork`.
        """
        every = chosen or slice(None)
        sharing, given = (slice(None), every) if chosen and not chosen[1:] else (every, slice(None))
        spectra = self.stft.whole(waveform)
        masks = self.masks(spectra.mT[..., :-1])[:, sharing] + 1e-9
        masks = self.bands.spread(masks / masks.sum(1, keepdim=True))
        stems = stereo_wiener(torch.cat([masks, masks[..., -1:]], -1).mT, spectra)
        if self.low:
            own, low = self.low_band(spectra.mT)[:, sharing], stems.mT[..., :BINS]
            stems[..., :BINS, :] = blended(own, low, masks, low_band).mT
        return self.stft.inverse(stems[:, given], length=waveform.shape[-1])

    def masks(self, spectra: Tensor) -> Tensor:
        """``(batch, stem, frame, band)`` from complex ``(batch, 2, frame, n_fft / 2)``."""
        with torch.autocast(spectra.device.type, enabled=False):
            features = self.bands.features(spectra)
        return self.decided(features)

    def low_band(self, spectra: Tensor) -> Tensor:
        """What the `LowBandNetwork` makes of the same."""
        assert self.low
        found: Tensor = self.low(spectra)
        return found

    def decided(self, features: Tensor) -> Tensor:
        """The `masks`, from the features of the bands."""
        x = features.to(self.register.dtype).flatten(2).unflatten(2, (len(self.register), -1))
        x = self.listen(x.permute(0, 3, 1, 2))
        x = self.unet(x + self.register.T[:, None].to(x.dtype)).permute(0, 2, 3, 1)
        logits = self.decide(x).flatten(2).unflatten(2, (-1, len(self.stems))).permute(0, 3, 1, 2)
        return logits.to(features.dtype).contiguous().softmax(1)


def blended(own: Tensor, masked: Tensor, masks: Tensor, weight: float) -> Tensor:
    """The lowest bins of the stems, between the low network's `own` and the `masked` ones."""
    left = (masked - own).sum(1, keepdim=True)
    trust = weight * torch.linspace(*_TRUST, BINS, device=masks.device)
    return trust * (own + masks[:, :, None, :, :BINS] * left) + (1 - trust) * masked
