"""Build a track from solo recordings, dry or in a room.

Writes OUT/mixture.wav and each source as it sounds in it. room=FILE uses a measured response.

examples:
  torchsep mix surdo.wav agogo.wav -o track room=court
  torchsep mix bass.wav snare.wav -o track pan=[0,0.4] gains=[0,-6]
  torchsep mix surdo.wav agogo.wav -o track room=hall.flac
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torchsep import config, console
from torchsep.audio.files.reading import RATES, read
from torchsep.audio.files.writing import write
from torchsep.audio.mixing.mixdown import mix
from torchsep.audio.mixing.rooms import reverberation_time
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item, plan
from torchsep.batch.results import Result
from torchsep.batch.upgrades import announce
from torchsep.dsp.resample import resample
from torchsep.errors import InputError, check_count, check_number
from torchsep.urls import as_path


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    record = write_track(plan(paths, out), out, settings)
    times = record["reverberation_seconds"] or [None] * len(record["sources"])
    rows = zip(record["sources"], times, strict=True)
    console.table(["source", "RT60 (s)" if any(times) else ""], rows, f"Mixed in {out}")
    return Outcome(dict.fromkeys(paths, record))


def write_track(items: Sequence[Item], out: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Write ``mixture.wav`` and each source as mixed, and return their record."""
    room = config.instantiate(settings["room"])
    inputs = [*(item.path for item in items), *map(as_path, getattr(room, "paths", ()))]
    result = Result(out, settings, inputs)
    if finished := result.finished():
        announce(result.inherited, out)
        return finished

    recordings = [read(item.path) for item in items]
    rate = settings["sample_rate"] or max(audio.sample_rate for audio in recordings)
    rate, length = check_count("sample_rate", rate, *RATES), None
    if settings["seconds"] is not None:
        length = round(check_number("seconds", settings["seconds"], 0.01) * rate)
    solos = [resample(audio.waveform, audio.sample_rate, rate)[:, :length] for audio in recordings]
    responses = room and room.responses(len(solos), rate)
    try:
        options = {key: settings[key] for key in ("gains", "equal_power", "pan")}
        sources = mix(solos, responses=responses, **options)
    except InputError as error:
        raise InputError(f"{', '.join(str(item.path) for item in items)}: {error}") from None

    names = ["mixture"]
    for item in items:
        name = "_".join(item.name.parts).lstrip(".")
        while name.casefold() in map(str.casefold, names):
            name += "_source"
        names.append(name)
    with result.writing() as record:
        for name, audio in zip(names, [sources.sum(0), *sources], strict=True):
            write(result.path(f"{name}.wav"), audio, rate)
        record["sources"] = names[1:]
        record["reverberation_seconds"] = (
            room and reverberation_time(responses, rate).mean(1).tolist()
        )
    return record
