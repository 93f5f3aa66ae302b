"""Save and load trained models.

A checkpoint holds plain values and tensors alone, so `weights_only=True` opens it and no file can
make torchsep run code.
"""

import os
import re
import warnings
import zipfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import torch
from torch import Tensor, nn

from torchsep import __version__, config
from torchsep.errors import InputError, TorchsepWarning
from torchsep.networks.weights import check_finite, fit_weights
from torchsep.urls import as_path, cached

FORMAT = "torchsep-checkpoint"
FORMAT_VERSION = 2

M = TypeVar("M", bound="Model")


class Model(nn.Module):
    """A network that can be stored. A subclass passes on its arguments, all plain values."""

    kinds: ClassVar[dict[str, type["Model"]]] = {}
    #: The name it is stored under, which only a new format may change.
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Model.kinds[cls.kind] = cls

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings
        #: The file it was loaded from.
        self.path: Path | None = None
        #: The ``commit``, the resolved ``config`` and the ``groups`` that trained it, if known.
        self.origin: dict[str, Any] = {}

    def learned(self) -> Mapping[str, Tensor]:
        """What must be finite."""
        return self.state_dict()


class Host(Model):
    """Holds a user's own `network`. Only its weights are stored, so the user names it again."""

    #: The key that does.
    key: ClassVar[str]
    network: nn.Module

    def learned(self) -> Mapping[str, Tensor]:
        return dict(self.named_parameters())  # a buffer, such as a mask, may rightly hold −∞


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model` to a new file."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "torchsep": __version__,
        "kind": model.kind,
        "settings": model.settings,
        "origin": model.origin,
        "state": {name: tensor.cpu().contiguous() for name, tensor in model.state_dict().items()},
    }
    check_finite(model.learned(), f"{path} was not written")
    with Path(path).open("xb") as file:
        torch.save(content, file)


def locate(checkpoint: str | os.PathLike[str]) -> Path:
    """The file that `checkpoint` means: a shipped model, a file, or a run's ``model.ckpt``.

    The bare name of a shipped model means that model, whatever lies in the working folder.
    """
    path = cached(as_path(checkpoint))
    own = next(filter(Path.is_file, (path, path / "model.ckpt")), None)
    shipped = _shipped_file(os.fspath(checkpoint))
    if shipped and own and isinstance(checkpoint, str):
        message = f"{checkpoint} means the shipped model; for your own, write ./{checkpoint}"
        warnings.warn(message, TorchsepWarning, stacklevel=1)
        return shipped
    if found := own or shipped:
        return found
    raise InputError(f"{checkpoint}: no such checkpoint; give the model.ckpt of torchsep train")


def _shipped_file(name: str) -> Path | None:
    path = config.bundled("checkpoints") / f"{name}.ckpt"
    return path if name.isidentifier() and path.is_file() else None


def is_checkpoint(path: Path) -> bool:
    """Whether torchsep wrote it, as against other people's weights."""
    try:
        return bool(_read(locate(path)))
    except InputError:
        return False


def load(
    checkpoint: str | os.PathLike[str],
    expected: type[M] = Model,  # type: ignore[assignment]
    network: nn.Module | None = None,
) -> M:
    """The stored model, on the CPU and ready for inference. A `Host` needs its `network`.

    Raises:
        InputError: The file is foreign, damaged, too new, or not of the `expected` class.
    """
    path = locate(checkpoint)
    content = (_shipped if path.parent == config.bundled("checkpoints") else _read)(path)
    if content["format_version"] > FORMAT_VERSION or content["kind"] not in Model.kinds:
        raise InputError(f"{path} was written by a newer torchsep; upgrade to open it")
    kind = Model.kinds[content["kind"]]
    if issubclass(kind, Host) and network is None:
        raise InputError(f"{path} holds your own network; name it again, with {kind.key}")
    if not issubclass(kind, expected):
        suitable = " or ".join(k for k, cls in Model.kinds.items() if issubclass(cls, expected))
        raise InputError(f"{path} is of kind {content['kind']}; here give one of kind {suitable}")
    if network is not None and not issubclass(kind, Host):
        raise InputError(f"{path} holds a network of torchsep's; leave out your own")
    try:
        with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
            model: Any = kind(**content["settings"])
        model.load_state_dict(content["state"], strict=network is None)
    except (TypeError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path}: its weights do not fit its settings; train it again") from None
    if network is not None:
        own = {key.partition("network.")[2]: weight for key, weight in content["state"].items()}
        fit_weights(network, {key: weight for key, weight in own.items() if key}, path)
        model.network = network
    elif path.parent != config.bundled("checkpoints"):
        check_finite(model.learned(), path)
    model.path, model.origin = path, content.get("origin", {})
    return model.eval().requires_grad_(False)


@cache
def _shipped(path: Path) -> dict[str, Any]:
    """Each call of `torchsep.separate` loads four."""
    return _read(path)


def _read(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
            # torch.load ignores the checksums, and would accept flipped bits in the weights.
            if archive.testzip() is None:
                content = torch.load(path, map_location="cpu", weights_only=True)
                stated = content["format"], type(content["format_version"]), type(content["kind"])
                if stated == (FORMAT, int, str):
                    return _from_format_1(content) if content["format_version"] == 1 else content
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the file and its permissions") from None
    except Exception:  # unpickling arbitrary bytes fails in arbitrary ways
        pass
    if path.suffix.lower() == ".onnx":
        raise InputError(f"{path} is ONNX, which torchsep does not run; give a checkpoint")
    raise InputError(
        f"{path}: not a torchsep checkpoint, or damaged; use a model.ckpt of torchsep train"
    )


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    """Two kinds had other names, as had the layers in the U-Net of ``vocals``."""
    kinds = {"mender": "mask_refiner", "committee": "ensemble"}
    layers = {
        "before": "0",
        "down": "1.layers.0",
        "inner": "1.layers.1",
        "up": "1.layers.2",
        "after": "2",
    }
    kind, state = kinds.get(content["kind"], content["kind"]), content["state"]
    if kind == "vocals":
        old = re.compile(rf"(?<=\.)({'|'.join(layers)})(?=\.)")
        state = {old.sub(lambda match: layers[match[0]], name): own for name, own in state.items()}
    return content | {"kind": kind, "state": state}
