"""Limit a classifier to the classes that the user knows can be there."""

import difflib
from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn
from torch.nn.functional import normalize

from torchsep.errors import SettingError
from torchsep.labels.families import FAMILIES
from torchsep.networks.classification.base import InstrumentClassifier, Labels


class Restricted(nn.Module):
    """Its confidences are over the `classes` alone. A family's name stands for its classes."""

    def __init__(self, classifier: InstrumentClassifier, classes: object) -> None:
        super().__init__()
        self.classifier, self.classes = classifier, chosen_classes(classes, classifier.classes)
        self.takes_padding = classifier.takes_padding

    def classify(self, waveform: Tensor, sample_rate: int, **options: Any) -> Labels:
        """See `InstrumentClassifier.classify`."""
        labels = self.classifier.classify(waveform, sample_rate, **options)
        chances = labels.probabilities[..., [*map(labels.classes.index, self.classes)]]
        chances = chances + 1e-30 * labels.probabilities.sum(-1, keepdim=True)
        return Labels(normalize(chances, 1, -1, 1e-35), self.classes)


def restricted(
    classifier: InstrumentClassifier, classes: object
) -> InstrumentClassifier | Restricted:
    """For the key ``classes``, which may be null."""
    return classifier if classes is None else Restricted(classifier, classes)


def chosen_classes(names: object, known: Sequence[str]) -> tuple[str, ...]:
    """Those of the `known` classes that `names` stand for."""
    meanings = {name: [name] for name in known}
    for name in (name for name in dict.fromkeys(known) if FAMILIES.get(name, name) not in known):
        meanings.setdefault(FAMILIES[name], []).append(name)
    found: list[str] = []
    for name in map(str, names if isinstance(names, list | tuple) else [names]):
        plain = name if name in meanings else "_".join(name.lower().split())
        if plain not in meanings:
            close = [own for own in meanings if plain in own.split("_")]
            close = close or difflib.get_close_matches(plain, meanings, 1)
            hint = f"did you mean {' or '.join(close)}?" if close else f"it has {', '.join(known)}"
            raise SettingError(f"the classifier has no class {name}; {hint}")
        found += meanings[plain]
    if not found:
        raise SettingError("classes names none; write it as classes=[violin,cello]")
    return tuple(dict.fromkeys(found))
