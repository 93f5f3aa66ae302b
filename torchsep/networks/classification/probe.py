"""A classifier of a user's own classes: a linear layer on what the default one hears."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsep.dsp.segments import scaled
from torchsep.features.harmonics import RATE, heard
from torchsep.networks.classification.base import InstrumentClassifier
from torchsep.networks.classification.ensemble import SUMMARY, MLPEnsemble


def cues(ensemble: MLPEnsemble, mono: Tensor, lengths: Sequence[int] | None = None) -> Tensor:
    """The embedding and the softened verdict. The raw summary tells rooms apart, so counts less."""
    summary, hidden = ensemble.embed(mono, lengths).tensor_split([SUMMARY], -1)
    verdict = (ensemble.logits(mono, lengths).mean(0) / 2).softmax(-1).sqrt()
    return torch.cat([summary / 4, hidden, 70 * verdict.view(len(hidden), -1)], -1)


class LinearProbe(InstrumentClassifier):
    """It holds all of the ensemble, so that it does not change when the shipped one does.

    Args:
        classes: Their names.
        ensemble: The settings of the `MLPEnsemble`.
        verdicts: Whether it hears `cues`, or only the ensemble's embedding.
    """

    kind, takes_padding = "probe", True

    def __init__(
        self, classes: Sequence[str], *, ensemble: dict[str, Any], verdicts: bool = False
    ) -> None:
        super().__init__(classes, ensemble=ensemble, **{"verdicts": True} if verdicts else {})
        self.ensemble, self.hear = MLPEnsemble(**ensemble), cues if verdicts else MLPEnsemble.embed
        size = self.ensemble.embedding_size + verdicts * len(self.ensemble.classes)
        self.head = nn.Linear(size, len(classes))

    def chances(
        self, waveform: Tensor, sample_rate: int, lengths: Sequence[int] | None = None
    ) -> Tensor:
        mono = heard(waveform, sample_rate, RATE, lengths)
        logits: Tensor = self.head(
            self.hear(self.ensemble, mono, scaled(lengths, sample_rate, RATE))
        )
        return logits.softmax(-1).view(*mono.shape[:-1], -1)
