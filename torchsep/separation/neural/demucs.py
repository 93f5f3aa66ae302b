"""Drums, bass, other and vocals, by torchaudio's Hybrid Demucs (Défossez 2021)."""

import os
from pathlib import Path
from typing import Any

import torch
from torch import nn

from torchsep.errors import InputError, SettingError, check_number
from torchsep.separation.neural.pretrained import Pretrained
from torchsep.urls import as_path, cached

STEMS = ("drums", "bass", "other", "vocals")
_URL = "https://download.pytorch.org/torchaudio/models/hdemucs_high_trained.pt"


class Demucs(Pretrained):
    """A preset of `Pretrained`.

    Args:
        checkpoint: A file with the weights of ``torchaudio.models.hdemucs_high``, or such a
            network. By default those of ``HDEMUCS_HIGH_MUSDB_PLUS``, which are downloaded once.
        seconds, overlap: See `Pretrained`.
    """

    def __init__(
        self,
        checkpoint: nn.Module | str | os.PathLike[str] | None = None,
        *,
        seconds: float = 10.0,
        overlap: float = 0.2,
    ) -> None:
        path = cached(as_path(checkpoint)) if isinstance(checkpoint, str | os.PathLike) else None
        if not isinstance(checkpoint, nn.Module):
            with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
                checkpoint = (_stored(path) if path else _pretrained()).requires_grad_(False)
        seconds = check_number("seconds", seconds, 0.5, 600)
        super().__init__(checkpoint, STEMS, 44100, 2, seconds, overlap=overlap, normalise=True)
        self.path = path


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
