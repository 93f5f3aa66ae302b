"""Make a classifier's confidence mean what it says, on sounds that it never learned from."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from torchsep.labels.families import FAMILIES, UNKNOWN
from torchsep.networks.classification.ensemble import MLPEnsemble

_FALSE_ALARMS = 0.035  # the share of known sounds that may be called unknown


@cache
def kinship(classes: tuple[str, ...]) -> Tensor:
    """``(class, class)``: which are of one family."""
    families = [FAMILIES.get(name, name) for name in classes]
    return torch.tensor([[a == b for a in families] for b in families])


def calibrate(network: MLPEnsemble, logits: Tensor, labels: Tensor, weights: Tensor) -> None:
    """Set the temperature that fits best, and the highest bias for ``unknown`` that is allowed."""
    stranger = network.stranger
    known, named = weights * ~stranger[labels], logits.masked_fill(stranger, -1e4)
    options = torch.linspace(0.3, 2, 35)
    costs = [cross_entropy(own * named, labels, reduction="none") @ known for own in options]
    network.sharpness = options[torch.stack(costs).argmin()].clone()
    if stranger.any() and known.any():
        lead, order = (-network.sharpness * logits[:, stranger][:, 0]).sort()
        allowed = int((known[order].cumsum(0) <= _FALSE_ALARMS * known.sum()).sum())
        network.bias = stranger * lead[allowed]


def calibration_error(confidence: Tensor, right: Tensor, weights: Tensor) -> float:
    """The expected calibration error: the mean gap to the accuracy, in ten bins of confidence."""
    bins = (10 * confidence).long().clamp_max(9)
    gaps = weights.new_zeros(10).index_add(0, bins, weights * (confidence - right.to(confidence)))
    return float(gaps.abs().sum() / weights.sum())


def left_out_scores(
    chances: Tensor, labels: Tensor, weights: Tensor, classes: Sequence[str]
) -> dict[str, Any]:
    """For metrics.json. Only the known classes count towards the accuracies."""
    stranger = torch.tensor([name == UNKNOWN for name in classes])
    (confidence, said), known = chances.max(1), weights * ~stranger[labels]

    def share(true: Tensor, among: Tensor) -> float | None:
        return float(true.float() @ among / among.sum()) if among.any() else None

    recall = {name: share(said == i, weights * (labels == i)) for i, name in enumerate(classes)}
    return {
        "accuracy": share(said == labels, known),
        "family_accuracy": share(kinship(tuple(classes))[said, labels], known),
        "known_called_unknown": share(stranger[said], known),
        "calibration_error": calibration_error(confidence, said == labels, known + 1e-12),
        "recall": {name: own for name, own in recall.items() if own is not None},
        "files": len(labels),
        "split": "collection",
    }
