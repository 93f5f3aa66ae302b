"""Hybrid Transformer Demucs (Rouard, Massa and Défossez 2023), from its authors' package."""

import json
import os
from collections.abc import Callable
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
import yaml
from torch import Tensor, nn

from torchsep.errors import InputError, SettingError, TorchsepError, check_choice
from torchsep.networks.weights import fit_weights, read_weights
from torchsep.separation.neural.pretrained import Pretrained
from torchsep.urls import as_path, cached

_REPOSITORIES = {
    "htdemucs": "adefossez/HTDemucs",
    "htdemucs_ft": "adefossez/HTDemucs-ft",
    "htdemucs_6s": "adefossez/HTDemucs-6s",
}


class _Bag(nn.Module):
    """The mean of several networks, with `weights` ``(network, stem)``."""

    weights: Tensor

    def __init__(self, members: list[nn.Module], weights: Tensor) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)
        self.register_buffer("weights", (weights / weights.sum(0))[..., None, None])

    def forward(self, x: Tensor) -> Tensor:
        each = zip(self.members, self.weights, strict=True)
        return torch.stack([weights * member(x) for member, weights in each]).sum(0)


class HTDemucs(Pretrained):
    """Drums, bass, other and vocals; ``htdemucs_6s`` adds guitar and piano.

    Args:
        model: ``htdemucs``, ``htdemucs_6s``, or ``htdemucs_ft``, which is four fine-tuned networks.
        checkpoint: A folder with the files of that model's repository. By default they come from
            Hugging Face, once.
        **settings: See `Pretrained`.
    """

    def __init__(
        self,
        model: str = "htdemucs",
        checkpoint: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        repository = _REPOSITORIES[check_choice("method.model", model, _REPOSITORIES)]
        if not find_spec("demucs"):
            raise SettingError("method=htdemucs needs demucs; pip install '.[demucs]' in the clone")
        fetch = _in_folder(checkpoint, repository) if checkpoint else _from_hub(repository)
        index = fetch(f"{model}.yaml")
        try:
            bag = yaml.safe_load(index.read_bytes())
            with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
                members = [
                    _network(fetch(f"{Path(str(n)).name}.safetensors")) for n in bag["models"]
                ]
            first = members[0]
            weights = torch.tensor(bag.get("weights") or [[1] * len(first.sources)] * len(members))
        except TorchsepError:
            raise
        except (yaml.YAMLError, LookupError, TypeError, ValueError):
            raise InputError(f"{index} lists no models; fetch it from {repository} again") from None
        settings = {"seconds": float(first.segment), "normalise": True} | settings
        network = _Bag(members, weights).requires_grad_(False)
        super().__init__(network, first.sources, first.samplerate, first.audio_channels, **settings)
        self.path = index


def _network(path: Path) -> Any:
    """The package's own loader would call whatever class the file names."""
    from demucs.htdemucs import HTDemucs as Network
    from safetensors import safe_open

    def fraction(own: dict[str, Any]) -> object:
        return Fraction(own["numerator"], own["denominator"]) if "numerator" in own else own

    state = read_weights(path)
    try:
        with safe_open(path, "pt") as file:
            args, kwargs = (
                json.loads(file.metadata()[key], object_hook=fraction) for key in ("args", "kwargs")
            )
        known = Network.__init__.__wrapped__.__code__.co_varnames
        network = Network(*args, **{key: own for key, own in kwargs.items() if key in known})
    except Exception:  # foreign arguments fail in arbitrary ways
        raise InputError(f"{path}: not a network of HT Demucs; fetch it again") from None
    fit_weights(network, state, path)
    network.path = path
    return network


def _in_folder(folder: str | os.PathLike[str], repository: str) -> Callable[[str], Path]:
    def fetch(name: str) -> Path:
        if not (path := cached(as_path(folder) / name)).is_file():
            raise InputError(
                f"{path}: no such file; give checkpoint=FOLDER with the yaml and safetensors "
                f"files of huggingface.co/{repository}"
            )
        return path

    return fetch


def _from_hub(repository: str) -> Callable[[str], Path]:
    """The hub's client locks each file, so workers that start together download it once."""
    import huggingface_hub as hub

    def fetch(name: str) -> Path:
        if isinstance(kept := hub.try_to_load_from_cache(repository, name), str):
            return Path(kept)
        try:
            return Path(hub.hf_hub_download(repository, name))
        except Exception as error:  # a download can fail in many ways
            raise InputError(
                f"{name} could not be downloaded ({type(error).__name__}); check the network, or "
                f"fetch huggingface.co/{repository} elsewhere and give checkpoint=FOLDER"
            ) from None

    return fetch
