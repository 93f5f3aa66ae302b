"""A classifier of a user's own classes: a linear layer on what the default one hears."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from torchsep.dsp.segments import scaled
from torchsep.features.harmonics import RATE, heard
from torchsep.networks.classification.base import InstrumentClassifier
from torchsep.networks.classification.ensemble import MLPEnsemble


class LinearProbe(InstrumentClassifier):
    """It holds all of the ensemble, so that it does not change when the shipped one does.

    Args:
        classes: Their names.
        ensemble: The settings of the `MLPEnsemble`.
    """

    kind, takes_padding = "probe", True

    def __init__(self, classes: Sequence[str], *, ensemble: dict[str, Any]) -> None:
        super().__init__(classes, ensemble=ensemble)
        self.ensemble = MLPEnsemble(**ensemble)
        self.head = nn.Linear(self.ensemble.embedding_size, len(classes))

    def chances(
        self, waveform: Tensor, sample_rate: int, lengths: Sequence[int] | None = None
    ) -> Tensor:
        mono = heard(waveform, sample_rate, RATE, lengths)
        logits: Tensor = self.head(self.ensemble.embed(mono, scaled(lengths, sample_rate, RATE)))
        return logits.softmax(-1).view(*mono.shape[:-1], -1)
