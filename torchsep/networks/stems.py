"""The network that splits a song, a drum kit or anything else into named stems."""

from collections.abc import Sequence
from itertools import accumulate

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from torchsep.dsp.spatial import stereo_wiener
from torchsep.dsp.stft import STFT
from torchsep.errors import SettingError, check_count
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import Residual, folded, unit

RATE = 44100
_FEATURES = 12
_FOLD = 4  # neighbouring bands that go into the channels of the next level


class _AcrossBands(nn.Module):
    """Two linear layers along frequency, which link harmonics (Choi et al. 2020)."""

    def __init__(self, width: int, bands: int) -> None:
        super().__init__()
        self.narrow, self.widen = (
            nn.Conv1d(bands, bands // 2, 1, bias=False),
            nn.Conv1d(bands // 2, bands, 1, bias=False),
        )
        self.norm = nn.BatchNorm2d(width)

    def forward(self, x: Tensor) -> Tensor:
        rows = x.permute(0, 2, 3, 1).flatten(0, 1)
        hidden = self.narrow.weight[..., 0].expand(len(rows), -1, -1).bmm(rows).relu_()
        rows = self.widen.weight[..., 0].expand(len(rows), -1, -1).bmm(hidden)
        return x + self.norm(rows.unflatten(0, (len(x), -1)).permute(0, 3, 1, 2))


class _AcrossTime(nn.Module):
    """One bidirectional LSTM for every band (Luo and Yu 2023)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.out = nn.BatchNorm2d(width), nn.Conv2d(width, width, 1)
        self.lstm = nn.LSTM(width, width // 2, bidirectional=True)

    def forward(self, x: Tensor) -> Tensor:
        rows = self.lstm(self.norm(x).permute(2, 0, 3, 1).flatten(1, 2))[0]
        maps = rows.unflatten(1, (len(x), -1)).permute(1, 3, 0, 2)
        return x + self.out(maps.contiguous(memory_format=torch.channels_last))


class _Level(nn.Module):
    """Adds what `inner` makes of a map with `fold` times fewer bands and `deeper` channels."""

    def __init__(self, width: int, fold: int, deeper: int, *inner: nn.Module) -> None:
        super().__init__()
        self.fold = fold
        self.layers = nn.Sequential(
            unit(fold * width, deeper, (1, 1)), *inner, nn.Conv2d(deeper, fold * width, 1)
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + folded(self.layers(folded(x, x.shape[-1] // self.fold)), x.shape[-1])


def _block(width: int, size: tuple[int, int] = (3, 3), dilation: int = 1) -> nn.Module:
    return Residual(*unit(width, width, size, (dilation, 1)))


class StemNetwork(Model):
    """A U-Net over bands that widen with frequency. Its masks sum to one.

    Args:
        stems: Their names.
        width: Channels at the top of the U-Net.
        depth: How often each level repeats its layers.
        n_fft, hop: The STFT, in samples at 44.1 kHz.
        bands: Runs of ``[how many bands, bins in each]``, which cover ``n_fft / 2`` bins.
    """

    kind = "stems"

    def __init__(
        self,
        *,
        stems: Sequence[str],
        width: int,
        depth: int,
        n_fft: int,
        hop: int,
        bands: Sequence[Sequence[int]],
    ) -> None:
        super().__init__(
            stems=list(stems), width=width, depth=depth, n_fft=n_fft, hop=hop, bands=bands
        )
        self.stems, self.stft, self.runs = tuple(stems), STFT(n_fft, hop), bands
        count, bins = sum(n for n, _ in bands), sum(n * size for n, size in bands)
        if count % _FOLD**3 or bins != n_fft // 2:
            raise SettingError(
                f"bands must be a multiple of {_FOLD**3} that cover {n_fft // 2} bins, "
                f"not {count} that cover {bins}"
            )
        top, middle, low = check_count("width", width, 4), 2 * width, 3 * width
        repeats, places = range(check_count("depth", depth)), count // _FOLD
        whole = [_block(5 * top, (3, 1), step) for _ in repeats for step in (1, 3, 9)]
        bottom = _Level(middle, _FOLD, low, _block(low), _Level(low, count // 64, 5 * top, *whole))
        self.listen = unit(_FOLD * _FEATURES, top, (1, 3))
        self.register = nn.Parameter(torch.zeros(places, top))
        self.unet = nn.Sequential(
            *(own for _ in repeats for own in (_block(top), _AcrossBands(top, places))),
            _Level(
                top,
                _FOLD,
                middle,
                *(own for _ in repeats for own in (_block(middle), _AcrossTime(middle))),
                bottom,
                *(
                    own
                    for _ in repeats
                    for own in (_block(middle, dilation=2), _AcrossTime(middle))
                ),
            ),
            *(own for _ in repeats for own in (_block(top), _AcrossBands(top, places))),
            _block(top),
        )
        self.decide = nn.Linear(top, _FOLD * len(stems))

    def forward(self, waveform: Tensor, chosen: list[int] | None = None) -> Tensor:
        """Stereo ``(batch, 2, time)`` at 44.1 kHz to ``(batch, stem, 2, time)``.

        The stems at the indices `chosen` share all the sound among themselves.
        """
        spectra = self.stft.whole(waveform)
        masks = self.masks(spectra.mT[..., :-1])
        masks = self.spread(masks if chosen is None else normalize(masks[:, chosen] + 1e-9, 1, 1))
        stems = stereo_wiener(torch.cat([masks, masks[..., -1:]], -1).mT, spectra)
        return self.stft.inverse(stems, length=waveform.shape[-1])

    def masks(self, spectra: Tensor) -> Tensor:
        """``(batch, stem, frame, band)`` from complex ``(batch, 2, frame, n_fft / 2)``."""
        with torch.autocast(spectra.device.type, enabled=False):
            features = self.features(spectra).to(self.register.dtype)
        x = self.listen(
            features.flatten(2).unflatten(2, (len(self.register), -1)).permute(0, 3, 1, 2)
        )
        x = self.unet(x + self.register.T[:, None].to(x.dtype)).permute(0, 2, 3, 1)
        logits = self.decide(x).flatten(2).unflatten(2, (-1, len(self.stems))).permute(0, 3, 1, 2)
        return logits.to(spectra.real.dtype).contiguous().softmax(1)

    def features(self, spectra: Tensor) -> Tensor:
        """``(batch, frame, band, feature)``: level, stereo position, and how the phase moves.

        The phase's slopes place a partial within its bin and a stroke within its frame. Its bends
        show a pitch that glides, as a voice's does.
        """
        left, right = self.pooled(power(spectra)).unbind(1)
        middle, total = spectra.sum(1) / 2, (left + right) / 2
        sounding = normalize(total.any(-1, keepdim=True).to(total), 1, 1)  # as against padding
        scale = (sounding * total.mean(-1, keepdim=True)).sum(1, keepdim=True) + 1e-24
        floored = total + 1e-5 * scale
        level = (floored / scale).log() / 8 + 0.5
        size = power(middle)
        aside = ((total - self.pooled(size)) / floored).relu().add(1e-3).sqrt()
        phase = middle * (size + 1e-5 * scale).rsqrt()
        turns = torch.arange(phase.shape[-1], device=phase.device) * self.stft.hop % self.stft.n_fft
        steady = torch.exp(-2j * torch.pi / self.stft.n_fft * turns.to(size.dtype))
        rise = pad(phase[:, 1:] * phase[:, :-1].conj() * steady, (0, 0, 1, 1))
        slope = pad(phase[..., 1:] * phase[..., :-1].conj(), (1, 1))
        moves = (
            rise[:, 1:],
            slope[..., 1:],
            rise[:, 1:] * rise[:, :-1].conj(),
            slope[..., 1:] * slope[..., :-1].conj(),
        )
        contrast = 3 * (level - sounding.mT @ level)
        sizes = torch.stack([2 * level, contrast, aside, (left - right) / floored / 2], -1)
        return torch.cat([sizes, *(torch.view_as_real(self.pooled(own)) for own in moves)], -1)

    def pooled(self, bins: Tensor) -> Tensor:
        """The mean of each band, along the last axis."""
        runs = bins.split([count * size for count, size in self.runs], -1)
        return torch.cat(
            [
                own if size == 1 else own.unflatten(-1, (count, size)).sum(-1) / size
                for own, (count, size) in zip(runs, self.runs, strict=True)
            ],
            -1,
        )

    def widths(self, like: Tensor) -> Tensor:
        """The bins in each band."""
        return torch.cat([like.new_full((count,), size) for count, size in self.runs])

    def spread(self, bands: Tensor) -> Tensor:
        """Each band's value in all its bins."""
        runs = bands.tensor_split(list(accumulate(count for count, _ in self.runs))[:-1], -1)
        return torch.cat(
            [
                own[..., None].expand(*own.shape, size).flatten(-2)
                for own, (_, size) in zip(runs, self.runs, strict=True)
            ],
            -1,
        )


def power(spectra: Tensor) -> Tensor:
    """The squared magnitude."""
    return spectra.real.square().addcmul(spectra.imag, spectra.imag)
