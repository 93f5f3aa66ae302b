"""Networks that were trained with Music-Source-Separation-Training (Solovyev et al. 2023)."""

import os
import re
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
import yaml
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.dsp.segments import Segments
from torchsep.errors import InputError, SettingError, check_count
from torchsep.filenames import file_names
from torchsep.labels.text import read_text
from torchsep.separation.neural.pretrained import Pretrained
from torchsep.separation.parts import REST, Mixture
from torchsep.urls import as_path, cached

#: The module of pymss-core and the class for each architecture.
_CLASSES = {
    "bs_roformer": ("bs_roformer", "BSRoformer"),
    "mel_band_roformer": ("bs_roformer", "MelBandRoformer"),
    "scnet": ("scnet", "SCNet"),
    "mdx23c": ("mdx23c_tfc_tdf_v3", "TFC_TDF_net"),
}


class _Loader(yaml.SafeLoader):
    """Plain values, with the tuples and the numbers such as 1e-4 that these configs hold."""


def _tuple(loader: Any, node: Any) -> tuple[Any, ...]:
    return tuple(loader.construct_sequence(node))


_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _tuple)
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"\d+e[-+]?\d+$"), None)


class _Trapezoids(Segments):
    def fade(self, places: Tensor) -> Tensor:
        inside = places.minimum(self.size - 1 - places)
        return (inside / (self.size // 10 - 1)).clamp(1e-6, 1) * (inside >= 0)

    def cut(self, x: Tensor, start: int, left: int, span: int) -> tuple[Tensor, int]:
        mode = "reflect" if 2 * left > span else "constant"
        return pad(x[:, start : start + left], (0, span - left), mode), 0


class MSST(Pretrained):
    """A BS-RoFormer, Mel-RoFormer, SCNet or MDX23C, cut into segments as that project cuts.

    Args:
        config: Its YAML file, which says the stems, the rate and the segments.
        checkpoint: Its weights.
        overlaps: How many segments cover each sample. By default, as the config says.
        **settings: See `Pretrained`.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | None,
        checkpoint: str | os.PathLike[str] | None,
        *,
        overlaps: int | None = None,
        **settings: Any,
    ) -> None:
        if config is None or checkpoint is None:
            raise SettingError("method=msst needs method.config=theirs.yaml checkpoint=theirs.ckpt")
        if not find_spec("pymss_core"):
            raise SettingError("method=msst needs pymss-core; pip install '.[msst]' in the clone")
        text = read_text(path := cached(as_path(config)))
        try:
            theirs = yaml.load(text, _Loader)
            network, audio = _network(theirs, path), theirs["audio"]
            training, inference = theirs["training"], theirs.get("inference") or {}
            size, rate = int(inference.get("chunk_size", audio["chunk_size"])), audio["sample_rate"]
            stems = [str(name) for name in training["instruments"]]
            if target := training.get("target_instrument"):
                others = [name for name in stems if name != target]
                stems = [target, others[0] if len(others) == 1 else REST]
        except InputError:
            raise
        except Exception as error:  # foreign arguments fail in arbitrary ways
            cause = (
                f"it lacks {error}"
                if isinstance(error, KeyError)
                else str(error).partition("\n")[0]
            )
            raise InputError(f"{path} is no config of {', '.join(_CLASSES)}: {cause}") from None
        stereo = theirs["model"].get("stereo", audio.get("num_channels", 2) == 2)
        settings = {"normalise": inference.get("normalize") is True, "consistent": False} | settings
        super().__init__(
            network, file_names(stems), rate, 1 + stereo, checkpoint=checkpoint, **settings
        )
        hop = size // check_count("overlaps", overlaps or inference.get("num_overlap", 2), 1, 64)
        self.segments = _Trapezoids(size, hop, rate, self.segments.at_once)
        vars(network)["path"] = path  # so that it counts among a result's inputs

    def _power(self, inputs: Tensor) -> Tensor:
        """That project measures the mono sum. Channels that cancel must not make it vanish."""
        return inputs.mean(1, keepdim=True).square() + 1e-8 * super()._power(inputs)

    def _segmented(self, inputs: Tensor, lengths: Sequence[int], mixture: Mixture) -> Tensor:
        each = (self._one(x[:, :n], mixture) for x, n in zip(inputs, lengths, strict=True))
        return torch.stack([pad(own, (0, inputs.shape[-1] - own.shape[-1])) for own in each])

    def _one(self, x: Tensor, mixture: Mixture) -> Tensor:
        """A recording's ends are mirrored."""
        size, hop, length = self.segments.size, self.segments.hop, x.shape[-1]
        short = not (mixture.start or mixture.continues) and length <= 2 * (size - hop)
        before, after = (
            0 if own or short else size - hop for own in (mixture.start, mixture.continues)
        )
        x = pad(x, (before, min(after, length - 1)), "reflect")
        return super()._segmented(x[None], x.shape[-1:], mixture)[0, ..., before : before + length]


def _network(theirs: Any, path: Path) -> nn.Module:
    from pymss_core import detect_model_type, to_attrdict

    if (kind := detect_model_type(theirs)) not in _CLASSES:
        raise InputError(f"{path} is of a {kind}; method=msst runs {', '.join(_CLASSES)}")
    module, name = _CLASSES[kind]
    make = getattr(import_module(f"pymss_core.modules.{module}"), name)
    # In these two, pymss-core's defaults are not those of the project that trains them.
    sizes = {"zero_dc": True} if kind == "bs_roformer" else {}
    if kind == "mel_band_roformer":
        sizes["mlp_hidden_layers"] = theirs["model"].get("mask_estimator_depth", 1)
    network: nn.Module = (
        make(to_attrdict(theirs)) if kind == "mdx23c" else make(**sizes | theirs["model"])
    )
    return network
