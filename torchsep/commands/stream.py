"""Separate live sound, from standard input to standard output.

  ffmpeg -i song.mp3 -f wav - | torchsep stream keep=[vocals] header=true | ffplay -nodisp -
  torchsep stream sample_rate=48000 channels=2 remix={vocals:null} < in.f32 > out.f32
  arecord -f cd | torchsep stream learn=rehearsal.wav sources=3 > stems.f32

It takes WAV or raw samples. It writes the stems in keep, or the remix, or else all stems, with
their channels side by side. The output lines up with the input and is as long.
"""

import io
import math
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, cast

from torch import Tensor

from torchsep import console
from torchsep.audio.files.pipes import ENCODINGS, Samples, wav_header
from torchsep.batch.outcome import Outcome
from torchsep.errors import SettingError, check_choice
from torchsep.separation.live.building import build_stream
from torchsep.separation.live.stream import Stream
from torchsep.separation.naming import Selection


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    if paths or sys.stdin.isatty() or sys.stdout.isatty() or settings["log"] != "text":
        raise SettingError(
            "stream takes no paths and no log, and needs a pipe at both ends; see --help"
        )
    subtype = ENCODINGS[check_choice("encoding", settings["encoding"], ENCODINGS)]
    given, size = Samples(settings["sample_rate"], settings["channels"], subtype), math.inf
    # Where the layout is given, the stream is ready before the first sample comes.
    live = given.sample_rate and build_stream(settings, given.sample_rate, given.channels)
    pipe = cast(io.BufferedReader, sys.stdin.buffer)
    if (start := pipe.read(4)) in (b"RIFF", b"RF64"):
        (given, size), start = wav_header(pipe, start), b""
        if (given.sample_rate, given.channels) != (settings["sample_rate"], settings["channels"]):
            live = build_stream(settings, given.sample_rate, given.channels)
    if not live:
        raise SettingError(
            "standard input is no WAV; for raw samples, give sample_rate and channels"
        )
    selection = Selection.of(settings["keep"], settings["remix"])
    names = live.names[-1:] if selection.remix else selection.keep or live.names
    written = Samples(given.sample_rate, len(names) * given.channels, subtype)
    console.note(
        f"Writing {', '.join(names)} as {written.channels} channel(s) of {settings['encoding']} at "
        f"{given.sample_rate} Hz, {1000 * live.latency / given.sample_rate:.0f} ms late."
    )
    chosen, output = [live.names.index(name) for name in names], sys.stdout.buffer
    try:
        output.write(written.header() if settings["header"] else b"")
        for stems in _lined_up(live, given.blocks(pipe, start, size)):
            output.write(written.encoded(stems[chosen].flatten(0, 1)))
            output.flush()
    except BrokenPipeError:  # Python would report it again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())
    return Outcome()


def _lined_up(live: Stream, blocks: Iterable[Tensor]) -> Iterator[Tensor]:
    """The stems, without the silence that the latency puts before them."""
    early = live.latency
    for block in blocks:
        yield live(block)[..., early:]
        early = max(0, early - block.shape[-1])
    yield live.flush()[..., early:]
