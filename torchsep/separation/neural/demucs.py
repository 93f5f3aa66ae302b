"""Drums, bass, other and vocals, by torchaudio's Hybrid Demucs (Défossez 2021)."""

import math
import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.dsp.masks import wiener_masks
from torchsep.dsp.resample import resample
from torchsep.dsp.stft import Framing, magnitude
from torchsep.errors import InputError, SettingError, check_number
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.separator import Separator

STEMS = ("drums", "bass", "other", "vocals")
_RATE = 44100
_URL = "https://download.pytorch.org/torchaudio/models/hdemucs_high_trained.pt"
_SHORTEST = 8192  # samples; the network mirrors its input at both ends


class Demucs(Separator):
    """The network runs on overlapping segments of stereo at 44.1 kHz.

    What its stems leave of the mixture is shared out by their power, so that they sum to it.

    Args:
        checkpoint: A file with the weights of ``torchaudio.models.hdemucs_high``, or such a
            network. By default those of ``HDEMUCS_HIGH_MUSDB_PLUS``, which are downloaded once.
        seconds: Of a segment.
        overlap: The share of a segment that the next one covers.
    """

    takes, learns = ("checkpoint",), False

    def __init__(
        self,
        checkpoint: nn.Module | str | os.PathLike[str] | None = None,
        *,
        seconds: float = 10.0,
        overlap: float = 0.2,
    ) -> None:
        super().__init__()
        self.size = round(check_number("seconds", seconds, 0.5, 600) * _RATE)
        self.overlap = round(check_number("overlap", overlap, 0.01, 0.5) * self.size)
        self.path = (
            Path(checkpoint).expanduser() if isinstance(checkpoint, str | os.PathLike) else None
        )
        if not isinstance(checkpoint, nn.Module):
            with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
                checkpoint = (
                    (_stored(self.path) if self.path else _pretrained())
                    .eval()
                    .requires_grad_(False)
                )
        self.network = checkpoint

    def split(self, mixture: Mixture) -> Parts:
        x, rate = mixture.waveform, mixture.sample_rate
        batch, channels, length = x.shape
        # Channels go through in pairs, and an odd one with itself.
        pairs = torch.cat([x, x[:, -1:]], 1) if channels % 2 else x
        pairs = resample(pairs.reshape(-1, 2, length), rate, _RATE)
        mean = pairs.mean((1, 2), keepdim=True)
        level = (pairs - mean).square().mean((1, 2), keepdim=True).add(1e-24).sqrt()
        stems = self._segmented((pairs - mean) / level).to(x) * level[:, None]
        stems = (
            resample(stems, _RATE, rate)[..., :length]
            .unflatten(0, (batch, -1))
            .transpose(1, 2)
            .flatten(2, 3)
        )
        if channels % 2:
            stems = torch.cat([stems[:, :, :-2], stems[:, :, -2:].mean(2, keepdim=True)], 2)
        stems = stems * x.any(-1)[:, None, :, None]

        stft = Framing()(rate)
        left = stft.whole(x - stems.sum(1))[:, None] * wiener_masks(
            magnitude(stft.whole(stems)), dim=1
        )
        return WaveParts(stems + stft.inverse(left, length=length), STEMS, rate, split=self.split)

    def _segmented(self, x: Tensor) -> Tensor:
        """The fades are divided by their sum, so neither end of the recording fades."""
        length, hop = x.shape[-1], self.size - self.overlap
        x = pad(x, (0, max(0, _SHORTEST - length))).to(next(self.network.parameters()).dtype)
        count = max(1, math.ceil((x.shape[-1] - self.overlap) / hop))
        size = math.ceil((x.shape[-1] - self.overlap) / count) + self.overlap  # all equally long
        places = torch.arange(1, size + 1, device=x.device)
        fade = (places.minimum(places.flip(0)) / self.overlap).clamp_max(1).to(x.dtype)
        total, weight = x.new_zeros(len(x), len(STEMS), *x.shape[1:]), x.new_zeros(x.shape[-1])
        for layer in self.network.modules():
            if isinstance(layer, nn.LSTM):  # cuDNN has no backward pass in eval mode
                layer.train(torch.is_grad_enabled())
        for index in range(count):
            start = min(index * (size - self.overlap), x.shape[-1] - size)
            own = slice(start, start + size)
            total[..., own] += fade * torch.cat(
                [self.network(pair) for pair in x[..., own].split(1)]
            )
            weight[own] += fade
        return (total / weight)[..., :length]


def _torchaudio() -> Any:
    try:
        import torchaudio
    except (ImportError, OSError, RuntimeError):
        raise SettingError(
            f"method=demucs needs a torchaudio that loads beside torch {torch.__version__}; "
            "pip install --force-reinstall --no-deps torchaudio, from the same index as torch"
        ) from None
    return torchaudio


def _pretrained() -> nn.Module:
    from filelock import FileLock

    bundle, folder = (
        _torchaudio().pipelines.HDEMUCS_HIGH_MUSDB_PLUS,
        Path(torch.hub.get_dir()) / "torchaudio",
    )
    if (cached := folder / "models" / _URL.rpartition("/")[2]).is_file():
        return _stored(cached)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "hdemucs.lock"):  # the other workers wait, and then find the file
            network: nn.Module = bundle.get_model()
    except Exception as error:  # a download can fail in many ways
        raise InputError(
            f"the weights of method=demucs could not be downloaded ({type(error).__name__}); "
            f"fetch {_URL} elsewhere, and give checkpoint=FILE"
        ) from None
    return network


def _stored(path: Path) -> nn.Module:
    network: nn.Module = _torchaudio().models.hdemucs_high(list(STEMS))
    try:
        network.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
    except Exception:  # unpickling arbitrary bytes fails in arbitrary ways
        raise InputError(
            f"{path}: not the weights of Hybrid Demucs, or damaged; fetch {_URL} again"
        ) from None
    return network
