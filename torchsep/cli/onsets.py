"""Find where notes and strokes begin.

Writes OUT/<name>.onsets.txt, a time in seconds on each line.

examples:
  torchsep onsets drums.wav -o out plot=true
  torchsep onsets takes/ -o out reference=labels/
  torchsep onsets drums.wav -o out detector=published median=20 representation=cqt
"""

from pathlib import Path
from typing import Any

from torchsep.cli.analysing import analyse
from torchsep.cli.outcome import Outcome

GROUPS = ("detector", "representation", "executor")


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.analysing import OnsetJob

    return analyse(OnsetJob, paths, out, settings, "f_measure")
