"""Name blind stems after the instruments in them."""

from collections import Counter

import torch
from torch import Tensor

from torchsep.errors import SettingError
from torchsep.networks.checkpoint import load
from torchsep.networks.classifiers import Classifier

_REPEAT = 0.1


def load_labeller(label: object) -> Classifier | None:
    """The classifier that the ``label`` setting asks for: none, the percussion one, or a file."""
    return load("percussion" if label is True else str(label), Classifier) if label else None


def label_stems(classifier: Classifier, audio: Tensor, sample_rate: int) -> tuple[str, ...]:
    """Distinct names for ``(source, channel, time)``, such as ``surdo`` and ``surdo_2``."""
    if audio.ndim != 3:
        raise SettingError("label names the stems of one recording; separate a batch without it")
    from scipy.optimize import linear_sum_assignment

    chances = classifier.to(audio.device).classify(audio.detach(), sample_rate).probabilities.cpu()
    # A column for each use of each name. Stems are seldom of one kind, so repeats are less likely.
    uses = [chances.double() * _REPEAT**earlier for earlier in range(len(audio))]
    scores = (torch.cat(uses, -1) + 1e-300).log()
    names, seen = [], Counter[str]()
    for own, column in zip(chances, linear_sum_assignment(scores, maximize=True)[1], strict=True):
        name = classifier.classes[column % len(own)] if own.any() else "silence"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return tuple(names)
