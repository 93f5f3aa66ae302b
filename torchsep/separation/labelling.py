"""Name blind stems after the instruments in them."""

from collections import Counter

from torch import Tensor

from torchsep.errors import SettingError
from torchsep.networks.checkpoint import load
from torchsep.networks.classifiers import Classifier


def load_labeller(label: object) -> Classifier | None:
    """The classifier that the ``label`` setting asks for: none, the percussion one, or a file."""
    return load("percussion" if label is True else str(label), Classifier) if label else None


def label_stems(classifier: Classifier, audio: Tensor, sample_rate: int) -> tuple[str, ...]:
    """Distinct names for ``(source, channel, time)``, such as ``surdo`` and ``surdo_2``."""
    if audio.ndim != 3:
        raise SettingError("label names the stems of one recording; separate a batch without it")
    labels = classifier.to(audio.device).classify(audio.detach(), sample_rate)
    names, seen = [], Counter[str]()
    for index in range(len(audio)):
        name = labels.best(index)[0] or "silence"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return tuple(names)
