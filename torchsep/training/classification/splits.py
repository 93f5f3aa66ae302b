"""Split examples so that nothing of a test example is seen in training."""

from collections import Counter
from collections.abc import Sequence
from random import Random

from torchsep.errors import InputError, SettingError, check_choice, check_count
from torchsep.training.examples import Example


def split_keys(
    examples: Sequence[Example], digests: Sequence[str], by: str
) -> tuple[str, list[str]]:
    """What the split goes by, and a key for each example. Equal keys stay on one side."""
    if check_choice("split", by, ("auto", "recording", "pitch", "collection")) == "auto":
        by = "pitch" if all(example.pitch for example in examples) else "recording"
    if by == "pitch" and not all(example.pitch for example in examples):
        raise SettingError("split=pitch needs a table with a midi or pitch column")
    # Copies of a file, and cuts of one recording, are tied together whatever the split.
    parent: dict[str, str] = {}

    def root(key: str) -> str:
        while parent.setdefault(key, key) != key:
            key = parent[key]
        return key

    for example, digest in zip(examples, digests, strict=True):
        for name in sorted({by, "recording"}):
            if value := getattr(example, name):
                parent[root(digest)] = root(f"{name} {value}")
    return by, [root(digest) for digest in digests]


def check_classes(examples: Sequence[Example], keys: Sequence[str], least: int, by: str) -> None:
    """Refuse data with one class, or with classes that have fewer than `least` keys."""
    counts = Counter(
        label for label, _ in {(e.label, k) for e, k in zip(examples, keys, strict=True)}
    )
    if len(counts) < 2:
        raise InputError(
            f"{examples[0].path.parent}: {examples[0].label} is the only class; add another"
        )
    if few := [f"{label} has {count}" for label, count in sorted(counts.items()) if count < least]:
        raise InputError(
            f"too few files: each class needs {least} that differ in {by}, but {', '.join(few)}; "
            "add files or lower folds"
        )


def balanced_folds(
    labels: Sequence[str], keys: Sequence[str], count: int, seed: int
) -> list[list[int]]:
    """The indices in each of `count` folds, with every class spread as evenly as the keys allow."""
    groups: dict[str, list[int]] = {}
    for index, key in enumerate(keys):
        groups.setdefault(key, []).append(index)
    order = list(groups.values())
    Random(seed).shuffle(order)
    totals = Counter(labels)
    folds: list[list[int]] = [[] for _ in range(check_count("folds", count))]
    held = [Counter[str]() for _ in folds]
    for group in sorted(order, key=len, reverse=True):
        crowding = [sum(own[labels[i]] / totals[labels[i]] ** 2 for i in group) for own in held]
        _, _, best = min(zip(crowding, map(len, folds), range(count), strict=True))
        folds[best] += group
        held[best].update(labels[index] for index in group)
    return [sorted(fold) for fold in folds if fold]
