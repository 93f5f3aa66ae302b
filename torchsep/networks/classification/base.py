"""What every network that names instruments gives."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor
from torch.nn.functional import normalize

from torchsep.arrays import as_waveform, entrance
from torchsep.dsp.segments import trimmed
from torchsep.errors import check_number
from torchsep.labels.families import FAMILIES, UNKNOWN
from torchsep.networks.checkpoint import Model

# Dither in a 16-bit file stays within two steps of zero.
_SILENCE = 2.5 / 2**15


@dataclass(frozen=True)
class Labels:
    """`probabilities` ``(..., class)`` of the `classes`. All are zero for silence."""

    probabilities: Tensor
    classes: tuple[str, ...]

    @property
    def label(self) -> Any:
        """The likeliest class, or None for silence. For a batch, nested lists of them."""
        if self.probabilities.ndim == 1:
            return self.best()[0]
        return [replace(self, probabilities=own).label for own in self.probabilities]

    @property
    def confidence(self) -> Any:
        """The probability of `label`. For a batch, nested lists of them."""
        return self.probabilities.amax(-1).tolist()

    @property
    def family(self) -> Any:
        """That of `label`, such as ``brass``, or None if it has none. For a batch, nested lists."""
        if self.probabilities.ndim == 1:
            return FAMILIES.get(self.label)
        return [replace(self, probabilities=own).family for own in self.probabilities]

    def best(self, *index: int) -> tuple[str | None, float]:
        """The likeliest class of the item at `index` of the batch, and its probability."""
        return next(iter(self.ranked(*index)), (None, 0.0))

    def ranked(self, *index: int) -> list[tuple[str, float]]:
        """The same for every class that has any chance, the likeliest first."""
        chances = zip(self.classes, self.probabilities[index].tolist(), strict=True)
        return sorted((own for own in chances if own[1] > 0), key=lambda own: -own[1])


class InstrumentClassifier(Model):
    """A subclass writes `chances`."""

    #: Whether `chances` also takes the `lengths` of a padded batch.
    takes_padding = False

    def __init__(self, classes: Sequence[str], **settings: Any) -> None:
        super().__init__(classes=list(classes), **settings)
        self.classes = tuple(classes)

    @abstractmethod
    def chances(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """``(..., class)`` for ``(..., channel, time)``, at any scale."""

    @entrance("waveform")
    def classify(
        self,
        waveform: Tensor,
        sample_rate: int,
        *,
        unknown: float = 0.5,
        lengths: Sequence[int] | None = None,
    ) -> Labels:
        """Label each recording of ``(..., channel, time)``.

        `unknown` is how readily a network that has this class chooses it, from 0, never, to 1.
        """
        waveform, readiness = as_waveform(waveform), check_number("unknown", unknown, 0, 1)
        chances = self.chances(waveform, sample_rate, **{"lengths": lengths} if lengths else {})
        if UNKNOWN in self.classes:
            odds = [readiness if name == UNKNOWN else 1 - readiness for name in self.classes]
            chances = (chances + 1e-30) * chances.new_tensor(odds)
        if lengths:  # padding is no step away from an offset
            waveform = trimmed(waveform - waveform[..., :1], lengths)
        audible = (waveform.amax(-1) - waveform.amin(-1)).amax(-1) > 2 * _SILENCE
        return Labels(normalize(chances, 1, -1, 1e-35) * audible[..., None], self.classes)
