"""Synthesise a samba, separate it and print its scores.

Writes the mixture and its true sources to OUT/sources/samba, and the stems to OUT/samba.

examples:
  torchsep demo -o out
  torchsep demo -o out method=nmfd sources=3
"""

from pathlib import Path
from typing import Any

from torchsep.audio import samba, write
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.commands import separate
from torchsep.errors import SettingError, check_count, check_number

_BAND = ("surdo", "tamborim", "agogo", "shaker")
_RATE = 44100


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    if paths:
        raise SettingError(f"demo takes no input; for {paths[0]} use torchsep separate")
    players = _BAND[: check_count("sources", settings["sources"], 2, len(_BAND))]
    seconds = check_number("seconds", settings["seconds"], 1, 60)
    groove = {key: settings[key] for key in ("sources", "seconds", "seed", "overwrite")}
    track = Result(out / "sources" / "samba", groove)
    if not track.finished():
        sources = samba(players, seconds=seconds, sample_rate=_RATE, seed=settings["seed"])
        with track.writing():
            for name, audio in zip([*players, "mixture"], [*sources, sources.sum(0)], strict=True):
                write(track.path(f"{name}.wav"), audio, _RATE)
    return separate.run([track.folder], out, settings)
