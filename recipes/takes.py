"""Which percussion takes each shipped model trains on.

python -m recipes.takes grouping|separator OUT    links that model's training takes into OUT
"""

import csv
import sys
from pathlib import Path

from recipes import DATA

TAKES = sorted(DATA.glob("percussion/*/*.flac"))
_rows = csv.DictReader((DATA / "mixtures.csv").read_text().splitlines())
_in_reference_sets = {take for row in _rows for take in row["takes"].split()}
# One take of each instrument, by another player or on another drum where there is one.
_ONE_EACH = {"0169", "0231", "0248", "0117", "0314", "0150", "0175", "0277", "0129", "0352"}

#: The takes that each model never trains on.
UNSEEN = {
    "grouping": [take for take in TAKES if take.name[:4] in _in_reference_sets],
    "separator": [take for take in TAKES if take.name[:4] in _ONE_EACH],
}


if __name__ == "__main__":
    for take in set(TAKES) - set(UNSEEN[sys.argv[1]]):
        link = Path(sys.argv[2], take.parent.name, take.name)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(take.resolve())
