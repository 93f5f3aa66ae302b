"""Files that hold several streams: videos, and the stem files in which MUSDB18 is published.

A path below such a file names one of its audio tracks, by its number from 1 or by its stem, as in
``film.mkv/2`` or ``song.stem.mp4/vocals``. So a stem file reads like a track's folder.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from torchsep.errors import InputError

#: The streams of a stem file, in order.
STEMS = ("mixture", "drums", "bass", "other", "vocals")

_TIMED = {"mov", "matroska", "avi", "asf", "flv", "mpeg", "mpegts"}
_JITTER = 0.04  # seconds by which a timestamp may be late without meaning a gap
_PRIMING = 0.1  # seconds of sound before the picture that are only the codec's run-up
_SPLICE = 10  # seconds; a larger jump in a broadcast stream is a new clock, and no gap
_LONGEST_GAP = 3600


def on_disk(path: Path) -> Path:
    """The file that holds `path`."""
    return path.parent if track_number(path) else path


def track_number(path: Path) -> int | None:
    """Which audio track of its file `path` names, if it names one."""
    if not (path.name in STEMS or path.name.isdecimal()) or not path.parent.is_file():
        return None
    return STEMS.index(path.name) + 1 if path.name in STEMS else int(path.name)


def audio_stream(container: Any, number: int | None) -> Any:
    """The one with this `number`, or else the one that a player would take."""
    streams = container.streams.audio
    if number is None:
        playable = [own for own in streams if own.codec_context]
        return max(playable, key=lambda own: bool(own.disposition & own.disposition.default))
    check_track(number, len(streams))
    if not streams[number - 1].codec_context:
        raise InputError(f"audio track {number} is in a format that cannot be decoded")
    return streams[number - 1]


def check_track(number: int | None, count: int) -> None:
    if number and number > count:
        raise InputError(f"it has {count} audio track(s), so none with the number {number}")


def with_gaps(container: Any, frames: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    """Each decoded frame, after how many samples of silence its timestamp puts it.

    A negative number of them are to be dropped. Only the first frame can have that.
    """
    kind, due = container.format.name.partition(",")[0], None
    for frame in frames:
        time, rate, late = frame.time, frame.sample_rate, 0.0
        if kind in _TIMED and time is not None:
            if due is None:
                late = time - (due := _origin(container, time))
            elif abs(time - due) > _SPLICE and kind.startswith("mpeg"):
                due = time
            elif time - due > _JITTER:
                late = time - due
        if late > _LONGEST_GAP:
            raise InputError("its timestamps jump by over an hour; export it again")
        yield round(late * rate), frame
        if due is not None:
            due += (round(late * rate) + frame.samples) / rate


def _origin(container: Any, first: float) -> float:
    """The timestamp at which the picture begins, unless the sound begins long before."""
    starts = [
        float(own.start_time * own.time_base)
        for own in container.streams.video
        if own.start_time is not None and not own.disposition & own.disposition.attached_pic
    ]
    return min(starts) if starts and min(starts) < first + _PRIMING else first
