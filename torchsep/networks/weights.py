"""Load the weights of other people's networks, without running anything in their files."""

import pickle
import warnings
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor, nn

from torchsep.arrays import is_finite
from torchsep.errors import InputError

_KEYS = "state_dict", "model_state_dict", "state"


def read_weights(path: Path) -> dict[str, Tensor]:
    """A safetensors file, or a state dict, bare or under a usual key, whatever it is called."""
    head = b""
    try:
        with path.open("rb") as file:
            head = file.read(9)
        if head[8:] == b"{":
            from safetensors.torch import load_file

            return load_file(path)
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
        state = next((content[key] for key in _KEYS if key in content), content)
        if all(isinstance(own, Tensor) for own in state.values()):
            return dict(state)
    except OSError as error:
        if error.filename:
            raise InputError(f"{path}: {error.strerror}; check the path") from None
    except pickle.UnpicklingError:
        if head.startswith((b"PK", b"\x80")):
            raise InputError(
                f"{path} is a pickle, which could run any code; if you trust it, load it yourself "
                "and convert it with torch.save(network.state_dict(), 'weights.pt')"
            ) from None
    except Exception:  # parsing arbitrary bytes fails in arbitrary ways
        pass
    if path.suffix.lower() == ".onnx" or (head[:1] == b"\x08" and head[2:3] in (b"\x12", b":")):
        raise InputError(f"{path} is ONNX, which torchsep does not run; give the PyTorch weights")
    raise InputError(f"{path}: no weights, or damaged; give a safetensors file or a state dict")


def check_finite(state: Mapping[str, Tensor], what: object) -> None:
    """Refuse the weights that a diverged training leaves."""
    for name, own in state.items():
        if not is_finite(own):
            raise InputError(
                f"{what}: {name} holds NaN or infinity, as after a training that diverged; "
                "train again with a lower learning_rate"
            )


def fit_weights(network: nn.Module, state: Mapping[str, Tensor], path: Path) -> None:
    """Put `state` into `network`. A prefix on every key, as DDP and Lightning add, is dropped."""
    wanted = network.state_dict()
    while not set(state) & set(wanted) and len({key.partition(".")[0] for key in state}) == 1:
        if not all("." in key for key in state):
            break
        state = {key.partition(".")[2]: own for key, own in state.items()}
    try:
        network.load_state_dict(state)
    except RuntimeError:
        problems = [
            f"{key} of shape {tuple(own.shape)}, but it has "
            + (str(tuple(state[key].shape)) if key in state else "none")
            for key, own in wanted.items()
            if key not in state or state[key].shape != own.shape
        ]
        problems += [f"no {key}, but it has one" for key in state if key not in wanted]
        raise InputError(
            f"{path} does not fit {type(network).__name__} in {len(problems)} weight(s): expected "
            f"{next(iter(problems), 'other values')}; check the network's arguments"
        ) from None
    # Its buffers are left out, since a mask of attention may rightly hold −∞.
    check_finite(dict(network.named_parameters()), path)
