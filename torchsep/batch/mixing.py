"""Mix solo files into a track folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torchsep import config
from torchsep.audio.mixing import mix
from torchsep.audio.reading import RATES, read
from torchsep.audio.rooms import reverberation_time
from torchsep.audio.writing import write
from torchsep.batch.plan import Item
from torchsep.batch.results import Result
from torchsep.dsp.resample import resample
from torchsep.errors import InputError, check_count, check_number


def write_track(items: Sequence[Item], out: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Write ``mixture.wav`` and each source as mixed, and return their record."""
    room = config.instantiate(settings["room"])
    inputs = [*(item.path for item in items), *map(Path, getattr(room, "paths", ()))]
    result = Result(out, settings, inputs)
    if finished := result.finished():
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
