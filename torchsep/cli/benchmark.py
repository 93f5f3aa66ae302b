"""Check and time every device and kernel of this machine, and say which to use.

examples:
  torchsep benchmark
  torchsep benchmark device=cuda seconds=120
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome
from torchsep.errors import SettingError, check_count, check_number

GROUPS = ()


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.benchmarking import WORK, choices, time_choices
    from torchsep.batch.devices import choose_device

    if paths:
        raise SettingError(f"benchmark takes no input, so leave out {paths[0]}")
    seconds = check_number("seconds", settings["seconds"], 1, 600)
    options = choices(None if settings["device"] == "auto" else choose_device(settings["device"]))
    timing = time_choices(
        options, seconds, check_count("repeats", settings["repeats"]), settings["seed"]
    )
    timings = list(console.track(timing, len(options), "Timing"))
    blank: list[Any] = [None] * len(WORK)
    rows = [
        [t.device, t.kernels, *(t.milliseconds or blank), t.problem or "right"] for t in timings
    ]
    title = f"Milliseconds for {seconds:g} s of audio; the factorisations run 30 iterations:"
    console.table(["device", "kernels", *WORK, "answers"], rows, title, decimals=0)
    sound = [timing for timing in timings if not timing.problem]
    if not sound:
        return Outcome(len(timings))
    best = min(sound, key=lambda timing: sum(timing.milliseconds))
    console.say(f"Use device={best.device} kernels={best.kernels}")
    return Outcome(
        len(timings) - len(sound), 1000 * seconds / sum(best.milliseconds), "× real time"
    )
