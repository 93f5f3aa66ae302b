"""Synthesise a samba or a chorale, separate it and print its scores.

Writes the mixture and its true sources to OUT/sources/<piece>, and the stems to OUT/<piece>.

examples:
  torchsep demo -o out
  torchsep demo -o out piece=chorale sources=4
  torchsep demo -o out method=nmfd sources=3
"""

from pathlib import Path
from typing import Any

from torchsep.audio import chorale, samba, write
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.commands import separate
from torchsep.errors import SettingError, check_choice, check_count, check_number

#: The players of each piece, in the order in which they join.
_PIECES = {
    "samba": (samba, ("surdo", "tamborim", "agogo", "shaker")),
    "chorale": (chorale, ("bassoon", "violin", "clarinet", "horn")),
}
_RATE = 44100


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    if paths:
        raise SettingError(f"demo takes no input; for {paths[0]} use torchsep separate")
    if settings["dry_run"]:
        raise SettingError("demo has no inputs to count; leave out dry_run")
    play, band = _PIECES[check_choice("piece", settings["piece"], _PIECES)]
    players = band[: check_count("sources", settings["sources"], 2, len(band))]
    seconds = check_number("seconds", settings["seconds"], 1, 60)
    groove = {key: settings[key] for key in ("sources", "seconds", "seed", "overwrite")}
    track = Result(out / "sources" / settings["piece"], groove, root=out)
    if not track.finished():
        sources = play(players, seconds=seconds, sample_rate=_RATE, seed=settings["seed"])
        with track.writing():
            for name, audio in zip([*players, "mixture"], [*sources, sources.sum(0)], strict=True):
                write(track.path(f"{name}.wav"), audio, _RATE)
    return separate.run([track.folder], out, settings)
