"""Track the fundamental frequency.

Writes OUT/<name>.f0.csv: seconds,hertz with 0 where nothing pitched sounds.

examples:
  torchsep pitch voice.wav -o out plot=true
  torchsep pitch voice.wav -o out reference=voice.f0.csv
  torchsep pitch duet.wav -o out voices=2 representation=fanchirp
"""

from pathlib import Path
from typing import Any

from torchsep.cli.analysing import analyse
from torchsep.cli.outcome import Outcome

GROUPS = ("tracker", "representation", "executor")


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.analysing import PitchJob

    return analyse(PitchJob, paths, out, settings, "raw_pitch_accuracy")
