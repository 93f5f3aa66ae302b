"""Name blind stems after the instruments in them."""

import torch
from torch import Tensor, nn

from torchsep.analysis.notes import Transcriber
from torchsep.filenames import file_names
from torchsep.labels.families import UNKNOWN
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.base import InstrumentClassifier, Labels
from torchsep.networks.classification.restriction import Restricted, chosen_classes, restricted

_REPEAT = 0.1
#: What nothing in a samba resembles.
_KIT = ("drum_kit", "hi_hat", "ride_cymbal", "crash_cymbal")
#: What the routes for songs and kits call their stems.
_STEMS = ("vocals", "accompaniment", "drums", "bass", "other", "kick", "toms", "cymbals")


class AnyInstrument(nn.Module):
    """The `instruments` classifier, or the `percussion` one where there is no tune and no kit."""

    def __init__(self) -> None:
        super().__init__()
        self.general, self.samba = (
            load("instruments", InstrumentClassifier),
            load("percussion", InstrumentClassifier),
        )
        self.transcriber = Transcriber()
        self.classes = tuple(dict.fromkeys([*_STEMS, *self.general.classes, *self.samba.classes]))

    def classify(self, stems: Tensor, sample_rate: int) -> Labels:
        labels = self.general.classify(stems, sample_rate)
        kit = labels.probabilities[:, [name in _KIT for name in labels.classes]].sum(1)
        if kit.max() > 0.9 or self.transcriber.roll(stems.sum(0), sample_rate).has_tune():
            return labels
        return self.samba.classify(stems, sample_rate)


Labeller = InstrumentClassifier | AnyInstrument | Restricted


def load_labeller(label: object, classes: object = None) -> Labeller | None:
    """The classifier that the keys ``label`` and ``classes`` ask for, if any."""
    if label and label is not True:
        return restricted(load(str(label), InstrumentClassifier), classes)
    if classes is None:
        return AnyInstrument() if label else None
    both = AnyInstrument()
    wanted = set(chosen_classes(classes, [*both.general.classes, *both.samba.classes]))
    brazilian = wanted <= set(both.samba.classes) and not wanted <= set(both.general.classes)
    return Restricted(both.samba if brazilian else both.general, classes)


def label_stems(classifier: Labeller, audio: Tensor, sample_rate: int) -> tuple[str, ...]:
    """Distinct names for ``(source, channel, time)``, such as ``surdo`` and ``surdo_2``."""
    labels = classifier.to(audio.device).classify(audio.detach(), sample_rate)
    return file_names(likeliest(labels))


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
