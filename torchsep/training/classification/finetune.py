"""Learn a user's own classes from a few clips, on top of the default classifier."""

import math
from collections import Counter
from dataclasses import dataclass
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, one_hot, pad

from torchsep import console
from torchsep.errors import InputError, check_count, check_number
from torchsep.features.harmonics import RATE
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.ensemble import MLPEnsemble
from torchsep.networks.classification.probe import LinearProbe, cues
from torchsep.training import augment
from torchsep.training.classification.splits import split_keys
from torchsep.training.examples import Example
from torchsep.training.excerpts import prepared, read_at
from torchsep.training.recipe import Recipe, Run, Trained

_SECONDS = 8  # of a clip, in each of its variations
_MOST_FOLDS = 10


@dataclass(frozen=True)
class FinetuneRecipe(Recipe):
    """Ridge regression, which has a closed form, so that every clip can be left out and scored.

    Attributes:
        start: The `MLPEnsemble` to build on.
        variations: How often each clip is also heard at another speed, and half of those in a room.
        ridge: The weight of the penalty.
    """

    start: str
    variations: int
    ridge: float

    def train(self, run: Run) -> Trained:
        examples, ensemble = [*run.examples, *run.extra], load(self.start, MLPEnsemble)
        counts = Counter(example.label for example in examples)
        if len(counts) < 2 or min(counts.values()) < 2:
            raise InputError(
                f"{examples[0].collection}: it needs two classes with two clips or more; "
                f"it has {', '.join(f'{n} of {name}' for name, n in counts.items())}"
            )
        classes, ridge = sorted(counts), check_number("ridge", self.ridge, 1e-6)
        count, ensemble = check_count("variations", self.variations, 0), ensemble.to(run.device)
        clips = (torch.from_numpy(own).to(run.device) for own in prepared(_read, examples))
        rngs = (Random(f"{run.seed} {example.path.name}") for example in examples)
        heard = (embedded(ensemble, x, count, rng) for x, rng in zip(clips, rngs, strict=True))
        inputs = torch.stack([*console.track(heard, len(examples), "Listening")]).cpu()
        labels = torch.tensor([classes.index(example.label) for example in examples])

        digests = [run.digests[example.path] for example in run.examples]
        by, keys = split_keys(run.examples, digests, run.settings["split"])
        order = dict.fromkeys(key for _, key in sorted(zip(labels.tolist(), keys, strict=False)))
        fold_of = {key: place % _MOST_FOLDS for place, key in enumerate(order)}
        folds = torch.tensor([fold_of[key] for key in keys] + [-1] * len(run.extra))
        logits, scored = inputs.new_zeros(len(labels), len(classes)), folds >= 0
        for fold in folds[scored].unique() if len(order) > 1 else ():
            weight, bias = fitted(inputs[folds != fold], labels[folds != fold], len(classes), ridge)
            logits[folds == fold] = inputs[folds == fold, 0] @ weight.T + bias
        # The outputs lie near 0 and 1. This makes log-odds of them that suit the clips left out.
        sharpness = min(
            range(2, 16),
            key=lambda own: cross_entropy(
                own * logits[scored], labels[scored], label_smoothing=0.02
            ),
        )

        network = LinearProbe(classes, ensemble=ensemble.settings, verdicts=True)
        network.ensemble.load_state_dict(ensemble.state_dict())
        weight, bias = fitted(inputs, labels, len(classes), ridge)
        network.head.load_state_dict({"weight": sharpness * weight, "bias": sharpness * bias})
        return Trained(network, _scores(logits[scored].argmax(1), labels[scored], classes, by))


def _read(example: Example) -> Any:
    if not (clip := read_at(example.path, RATE)[0]).any():
        raise InputError(f"{example.path}: it is silent; remove it")
    return clip.numpy()


@torch.no_grad()
def embedded(ensemble: MLPEnsemble, clip: Tensor, variations: int, rng: Random) -> Tensor:
    """``(1 + variations, n)``, with the clip as it is first. The others are one batch."""
    found = cues(ensemble, clip - clip.mean())
    if not variations:
        return found
    length = min(len(clip) + RATE // 4, _SECONDS * RATE)
    speeds = [2 ** (rng.uniform(-3, 3) / 12) for _ in range(variations)]
    # A short clip keeps its attack.
    spare = [(len(clip) - length * speed) * (len(clip) >= 3 * RATE) for speed in speeds]
    starts = [rng.randint(0, max(0, int(own))) for own in spare]
    span = math.ceil(length * max(speeds))
    excerpts = pad(clip, (0, span)).unfold(0, span, 1)[starts]
    varied = augment.speed(excerpts, clip.new_tensor(speeds), length)
    if variations > 1:
        varied[1::2] = augment.rerecord(varied[1::2, None], RATE, rng)[:, 0]
    return torch.cat([found, cues(ensemble, varied)])


def fitted(inputs: Tensor, labels: Tensor, count: int, ridge: float) -> tuple[Tensor, Tensor]:
    """The weight and bias for ``(clip, variation, n)``. Each class counts alike."""
    x, y = (
        inputs.flatten(0, 1),
        one_hot(labels, count).repeat_interleave(inputs.shape[1], 0).float(),
    )
    shares = (y / y.sum(0).clamp_min(1)).sum(1, keepdim=True) / count
    centre, mean = (shares * x).sum(0), (shares * y).sum(0)
    x, y = (x - centre) * shares.sqrt(), (y - mean) * shares.sqrt()
    penalty = ridge * x.square().sum() / x.shape[1] + 1e-6
    if len(x) < x.shape[1]:
        weight = x.T @ torch.linalg.solve(x @ x.T + penalty * torch.eye(len(x)), y)
    else:
        weight = torch.linalg.solve(x.T @ x + penalty * torch.eye(x.shape[1]), x.T @ y)
    return weight.T, mean - centre @ weight


def _scores(said: Tensor, labels: Tensor, classes: list[str], by: str) -> dict[str, Any]:
    """With Wilson's 95% interval of the accuracy."""
    confusion = (len(classes) * labels + said).bincount(minlength=len(classes) ** 2)
    confusion, n, z = confusion.view(len(classes), -1), len(labels), 1.96
    right = int(confusion.trace()) / n
    centre, half = right + z * z / 2 / n, z * math.sqrt(right * (1 - right) / n + z * z / 4 / n / n)
    recall = (confusion.diagonal() / confusion.sum(1)).tolist()
    return {
        "accuracy": right,
        "accuracy_interval": [(centre + side * half) / (1 + z * z / n) for side in (-1, 1)],
        "recall": dict(zip(classes, recall, strict=True)),
        "classes": classes,
        "confusion": confusion.tolist(),
        "files": n,
        "split": by,
    }
