"""Run museval's own BSS Eval, for results that must come from the reference code."""

import importlib.util
from functools import cache
from pathlib import Path
from types import ModuleType

import torch
from torch import Tensor

from torchsep.errors import InputError, SettingError
from torchsep.metrics.bss import ImageScores


@cache
def museval_metrics() -> ModuleType:
    """museval's ``metrics.py``, loaded alone because ``import museval`` demands ffmpeg."""
    package = importlib.util.find_spec("museval")
    if package is None or package.origin is None:
        raise SettingError("engine=museval needs museval; pip install museval")
    path = Path(package.origin).with_name("metrics.py")
    spec = importlib.util.spec_from_file_location("museval_metrics", path)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def museval_bss_eval(
    estimate: Tensor, reference: Tensor, window: int, hop: int, *, taps: int = 512
) -> ImageScores:
    """`bss_eval` for one track, ``(source, channel, time)``.

    museval refuses silent signals, so those sources are left out and score NaN.
    """
    audible = (estimate.sum(1).any(1) & reference.sum(1).any(1)).cpu()
    windows = 1 + max(0, reference.shape[-1] - window) // hop
    scores = torch.full((4, len(reference), windows), torch.nan, dtype=torch.float64)
    if audible.any():
        signals = (x.cpu()[audible].double().mT.numpy() for x in (reference, estimate))
        try:
            found = museval_metrics().bss_eval(*signals, window, hop, filters_len=taps)
        except AttributeError:  # its fallback for singular systems needs NumPy before 2.4
            raise InputError("museval cannot solve these references; use engine=torch") from None
        scores[:, audible] = torch.stack([torch.from_numpy(values) for values in found[:4]])
    return ImageScores(sdr=scores[0], isr=scores[1], sir=scores[2], sar=scores[3])
