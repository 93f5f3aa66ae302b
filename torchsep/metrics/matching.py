"""Decide which stem estimates which source."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

#: The lowest SI-SDR reported, so that one lost source cannot swamp a mean.
FLOOR_DB = -30.0

_REST = re.compile(
    r"\b(?:(?:no|non|minus|without) (\w+)$|novocals?|"
    r"accompaniment|instrumental|backing track|karaoke$)"
)
_VOICE = re.compile(r"\b(vocals?|voice|vox|singer|singing)\b")


@dataclass(frozen=True)
class Match:
    """A source, the index of its stem (None if none is left for it) their SI-SDR and their uSDR."""

    source: str
    stem: int | None
    si_sdr: float
    usdr: float

    def row(self, stems: Sequence[str]) -> dict[str, Any]:
        """As plain values, with the stem by name."""
        return {**vars(self), "stem": None if self.stem is None else stems[self.stem]}


def match_stems(
    estimates: Tensor, stems: Sequence[str], references: Tensor, sources: Sequence[str]
) -> list[Match]:
    """Pair stems with sources of the same name, and the rest so that mean SI-SDR is highest.

    Both tensors are ``(source, channel, time)``. A source left without a stem scores `FLOOR_DB`,
    and a silent one NaN.
    """
    running = RunningMatch()
    for blocks in zip(
        estimates.detach().split(2**18, -1), references.split(2**18, -1), strict=True
    ):
        running.add(*blocks)
    return running.matches(stems, sources)


def pooled(stems: Sequence[str], sources: Sequence[str]) -> dict[str, list[int]]:
    """What to score against, by name: each a list of indices of `sources`, to be added up.

    A stem such as ``no_vocals`` or ``accompaniment`` stands for all the sources but that one and
    those that have stems of their own. So does ``rest``, beside stems that are all named.
    """
    single = {name: [index] for index, name in enumerate(sources)}
    spelt = [_words(name) for name in sources]
    others = [i for i, name in enumerate(spelt) if name not in map(_words, stems)]
    if "rest" in stems and len(others) > 1 and len(sources) - len(others) == len(stems) - 1:
        return {n: own for n, own in single.items() if own[0] not in others} | {"rest": others}
    for stem in stems:
        match = _REST.search(_words(stem))
        if not match or _words(stem) in spelt:
            continue
        missing = (
            _VOICE
            if not match[1] or _VOICE.fullmatch(match[1])
            else re.compile(re.escape(match[1]))
        )
        absent = [i for i, name in enumerate(spelt) if missing.search(name)]
        rest = [
            i for i, name in enumerate(spelt) if i not in absent and name not in map(_words, stems)
        ]
        if absent and len(rest) > 1:
            return {name: own for name, own in single.items() if own[0] not in rest} | {stem: rest}
    return single


def summed(references: Tensor, groups: Mapping[str, list[int]]) -> Tensor:
    """``(source, channel, time)`` as `pooled` groups them."""
    if len(groups) == len(references):
        return references
    return torch.stack([references[own].sum(0) for own in groups.values()])


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def _assign(
    scores: Tensor, plain: Tensor, stems: Sequence[str], sources: Sequence[str]
) -> list[Match]:
    from scipy.optimize import linear_sum_assignment

    named = torch.tensor([[a.casefold() == b.casefold() for b in stems] for a in sources])
    rows, columns = linear_sum_assignment(scores.nan_to_num(2 * FLOOR_DB) + 1e4 * named, True)
    chosen = dict(zip(rows.tolist(), columns.tolist(), strict=True))
    lost = torch.where(scores[:, 0].isnan(), torch.nan, FLOOR_DB)
    return [
        Match(name, chosen[i], float(scores[i, chosen[i]]), float(plain[i, chosen[i]]))
        if i in chosen
        else Match(name, None, float(lost[i]), float(0 * lost[i].abs()))
        for i, name in enumerate(sources)
    ]


class RunningMatch:
    """`match_stems` for signals that arrive in blocks."""

    def __init__(self) -> None:
        self.products: Tensor | int = 0

    def add(self, estimates: Tensor, references: Tensor) -> None:
        """Take the next block of each, ``(source, channel, time)``."""
        signals = torch.cat([references.cpu(), estimates.cpu()]).flatten(1).double()
        self.products = self.products + signals @ signals.T

    def matches(self, stems: Sequence[str], sources: Sequence[str]) -> list[Match]:
        products, count = torch.as_tensor(self.products), len(sources)
        energies = products.diagonal()
        cosines = products[:count, count:].square() / energies[:count, None] / energies[count:]
        scores = 10 * (cosines / (1 - cosines).clamp_min(1e-14)).log10()
        scores = scores.nan_to_num(FLOOR_DB).clamp_min(FLOOR_DB)
        true = energies[:count, None]
        errors = true - 2 * products[:count, count:] + energies[count:]
        plain = 10 * (true / errors.maximum(1e-14 * true)).log10()
        scores, plain = (own.where(true > 0, torch.nan) for own in (scores, plain))
        return _assign(scores, plain, stems, sources)
