"""Build a track from solo recordings, dry or in a room.

Writes OUT/mixture.wav and each source as it sounds in it. room=FILE uses a measured response.

examples:
  torchsep mix surdo.wav agogo.wav -o track room=court
  torchsep mix bass.wav snare.wav -o track pan=[0,0.4] gains=[0,-6]
  torchsep mix surdo.wav agogo.wav -o track room=hall.flac
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome

GROUPS = ("room",)


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.mixing import write_track
    from torchsep.batch.plan import plan

    record = write_track(plan(paths, out), out, settings)
    times = record["reverberation_seconds"] or [None] * len(record["sources"])
    rows = zip(record["sources"], times, strict=True)
    console.table(["source", "RT60 (s)" if any(times) else ""], rows, f"Mixed in {out}")
    return Outcome()
