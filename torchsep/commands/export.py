"""Write a live network as ONNX, for plug-ins and browsers.

  torchsep export -o out
  torchsep export checkpoint=run -o out sample_rate=48000

The graph takes one hop of samples and its state, and gives a hop of each stem and the next state.
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.arrays import MAX_CHANNELS
from torchsep.audio.files.reading import RATES
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.errors import SettingError, check_count
from torchsep.networks.checkpoint import load, locate
from torchsep.networks.live import LiveNetwork
from torchsep.separation.live.exporting import to_onnx
from torchsep.separation.live.splitters import Neural


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    if paths:
        raise SettingError(f"export takes no paths; write checkpoint={paths[0]}")
    rate = check_count("sample_rate", settings["sample_rate"], *RATES)
    channels = check_count("channels", settings["channels"], 1, MAX_CHANNELS)
    source = locate(str(settings["checkpoint"]))
    splitter, name = Neural(load(source, LiveNetwork), rate), f"{source.stem}.onnx"
    result = Result(out, settings, [source], record=f".{source.stem}.export.json")
    if not result.finished():
        result.check_free(name)
        graph = to_onnx(splitter, rate, channels)
        with result.writing():
            result.path(name).write_bytes(graph)
    console.say(
        f"{out / name} takes {splitter.hop} samples at a time, and gives "
        f"{', '.join(splitter.names)} {splitter.delay} samples late."
    )
    return Outcome({source: result.latest()})
