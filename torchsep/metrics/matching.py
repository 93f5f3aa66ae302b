"""Decide which stem estimates which source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsep.metrics.sisdr import si_sdr

#: The lowest SI-SDR reported, so that one lost source cannot swamp a mean.
FLOOR_DB = -30.0


@dataclass(frozen=True)
class Match:
    """A source, the index of its stem (None if none is left for it) and their SI-SDR."""

    source: str
    stem: int | None
    si_sdr: float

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
    scores = torch.stack([si_sdr(estimates, reference) for reference in references])
    audible = references.flatten(1).any(1)
    return match_scores(
        scores.clamp_min(FLOOR_DB).where(audible[:, None], torch.nan), stems, sources
    )


def match_scores(scores: Tensor, stems: Sequence[str], sources: Sequence[str]) -> list[Match]:
    """`match_stems` for a table ``(source, stem)`` of SI-SDR."""
    from scipy.optimize import linear_sum_assignment

    scores = scores.detach().cpu()
    named = torch.tensor([[a.casefold() == b.casefold() for b in stems] for a in sources])
    rows, columns = linear_sum_assignment(scores.nan_to_num(2 * FLOOR_DB) + 1e4 * named, True)
    chosen = dict(zip(rows.tolist(), columns.tolist(), strict=True))
    lost = torch.where(scores[:, 0].isnan(), torch.nan, FLOOR_DB)
    return [
        Match(name, chosen.get(i), float(scores[i, chosen[i]] if i in chosen else lost[i]))
        for i, name in enumerate(sources)
    ]
