"""Separators that know the instruments against blind `auto`, on takes they have not seen.

python benchmarks/informed.py [CHECKPOINT ...]
"""

import sys
from statistics import fmean

from common import RATE, mean_si_sdr, table
from takes import UNSEEN, random_mixtures

import torchsep

if __name__ == "__main__":
    mixtures = [sources for _, sources in random_mixtures(UNSEEN["separator"], 54, [2, 3, 4])]
    rows = []
    for model in sys.argv[1:] or ["blind", "guided", "percussion_dictionary", "percussion_masker"]:
        scores = {2: [], 3: [], 4: []}
        for sources in mixtures:
            told = (
                {}
                if model == "blind"
                else {
                    "instruments": list(sources),
                    "checkpoint": None if model == "guided" else model,
                }
            )
            stems = torchsep.separate(sum(sources.values()), RATE, sources=len(sources), **told)
            scores[len(sources)].append(mean_si_sdr(stems, sources))
        rows.append([model, *(f"{fmean(own):.1f}" for own in scores.values())])
        print(*rows[-1], file=sys.stderr)
    print(table(["Model", "Two instruments", "Three", "Four"], rows))
