"""Name blind stems after the instruments in them."""

from collections import Counter

import torch
from torch import Tensor, nn

from torchsep.analysis.notes import Transcriber
from torchsep.errors import SettingError
from torchsep.labels.families import UNKNOWN
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.base import InstrumentClassifier, Labels

_REPEAT = 0.1
#: What nothing in a samba resembles.
_KIT = ("drum_kit", "hi_hat", "ride_cymbal", "crash_cymbal")


class AnyInstrument(nn.Module):
    """The `instruments` classifier, or the `percussion` one where there is no tune and no kit."""

    def __init__(self) -> None:
        super().__init__()
        self.general, self.samba = (
            load("instruments", InstrumentClassifier),
            load("percussion", InstrumentClassifier),
        )
        self.transcriber = Transcriber()

    def classify(self, stems: Tensor, sample_rate: int) -> Labels:
        labels = self.general.classify(stems, sample_rate)
        kit = labels.probabilities[:, [name in _KIT for name in labels.classes]].sum(1)
        if kit.max() > 0.9 or self.transcriber.roll(stems.sum(0), sample_rate).has_tune():
            return labels
        return self.samba.classify(stems, sample_rate)


Labeller = InstrumentClassifier | AnyInstrument


def load_labeller(label: object) -> Labeller | None:
    """The classifier that the ``label`` setting asks for: none, the shipped ones, or a file."""
    return (
        AnyInstrument()
        if label is True
        else load(str(label), InstrumentClassifier)
        if label
        else None
    )


def label_stems(classifier: Labeller, audio: Tensor, sample_rate: int) -> tuple[str, ...]:
    """Distinct names for ``(source, channel, time)``, such as ``surdo`` and ``surdo_2``."""
    if audio.ndim != 3:
        raise SettingError("label names the stems of one recording; separate a batch without it")
    return numbered(likeliest(classifier.to(audio.device).classify(audio.detach(), sample_rate)))


def likeliest(labels: Labels) -> list[str]:
    """A class for each stem. Stems are seldom of one kind, so repeats are less likely."""
    from scipy.optimize import linear_sum_assignment

    chances, classes = labels.probabilities.cpu().double(), labels.classes
    repeat = chances.new_tensor([1 if name == UNKNOWN else _REPEAT for name in classes])
    uses = torch.cat([chances * repeat**earlier for earlier in range(len(chances))], -1)
    columns = linear_sum_assignment((uses + 1e-300).log(), maximize=True)[1]
    return [
        classes[column % len(classes)] if own.any() else "silence"
        for own, column in zip(chances, columns, strict=True)
    ]


def numbered(names: list[str]) -> tuple[str, ...]:
    """With a number after each repeat."""
    found, seen = [], Counter[str]()
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return tuple(found)
