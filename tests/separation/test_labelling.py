from unittest.mock import Mock

import torch

from torchsep.networks.classification.base import Labels
from torchsep.separation.labelling import label_stems


def names(*probabilities):
    classifier = Mock(classes=("surdo", "tanta"))
    classifier.to().classify.return_value = Labels(torch.tensor(probabilities), classifier.classes)
    return label_stems(classifier, torch.zeros(len(probabilities), 1, 8), 8000)


def test_a_stem_in_doubt_takes_the_name_that_is_free():
    assert names([0.6, 0.4], [0.9, 0.1]) == ("tanta", "surdo")


def test_stems_that_are_surely_alike_are_numbered_and_silence_takes_no_name():
    assert names([0.0, 0.0], [0.99, 0.01], [0.98, 0.02]) == ("silence", "surdo", "surdo_2")
    assert names([0.0, 0.0], [0.4, 0.6], [0.9, 0.1]) == ("silence", "tanta", "surdo")
