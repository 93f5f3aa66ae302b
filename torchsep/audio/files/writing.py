"""Write audio files."""

import os
import shutil
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from torch import Tensor

from torchsep.arrays import entrance
from torchsep.audio.files.channels import to_vorbis
from torchsep.audio.files.reading import Audio, Layout
from torchsep.audio.files.tags import Tags, write_tags
from torchsep.audio.waveforms import check_waveform
from torchsep.errors import InputError, SettingError, check_choice, check_count

_PCM: dict[int | None, str] = {16: "PCM_16", 24: "PCM_24"}
#: libsndfile's subtype for each format and bit depth. None is the format's default.
_SUBTYPES: dict[str, dict[int | None, str]] = {
    "wav": {None: "FLOAT", 8: "PCM_U8", **_PCM, 32: "PCM_32"},
    "aiff": {None: "PCM_24", 8: "PCM_S8", **_PCM, 32: "PCM_32"},
    "flac": {None: "PCM_24", 8: "PCM_S8", **_PCM},
    "ogg": {None: "VORBIS"},
    "mp3": {None: "MPEG_LAYER_III"},
}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_VORBIS_KBPS = (64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 500)  # of stereo, by quality
_RIFF_BYTES = 2**32 - 2**22  # what a 32-bit size can count, less room for the header and tags
_BLOCK = 2**16  # the Vorbis encoder overflows its stack on long blocks


@dataclass(frozen=True)
class Encoding:
    """A file format, with a bit depth or, if it is lossy, a `bitrate` in kbit/s.

    By default WAV is 32-bit float, FLAC is 24-bit, and the lossy formats have 320 kbit/s.
    """

    format: str = "wav"
    bits: int | None = None
    bitrate: int | None = None

    def __post_init__(self) -> None:
        depths = _SUBTYPES[check_choice("format", self.format, _SUBTYPES)]
        if self.bits not in list(depths):
            choices = ", ".join(str(depth or "null") for depth in depths)
            raise SettingError(f"format={self.format} takes bits={choices}, not {self.bits}")
        if self.bitrate is not None:
            check_count("bitrate", self.bitrate, 32, 320)
            if self.format not in ("mp3", "ogg"):
                raise SettingError(f"format={self.format} takes no bitrate; use format=mp3 or ogg")

    @property
    def subtype(self) -> str:
        return _SUBTYPES[self.format][self.bits]

    def gain(self, peak: float) -> float:
        """The gain that keeps a signal with this peak from clipping."""
        ceiling = 1 - 2.0 ** (1 - (self.bits or 24))
        return 1.0 if self.subtype == "FLOAT" or peak <= ceiling else ceiling / peak

    def check(self, layout: Layout) -> None:
        """Refuse audio that the format cannot hold."""
        channels, length, sample_rate = astuple(layout)
        fits = {
            "aiff": self._bytes(layout) < _RIFF_BYTES // 2,
            "flac": channels <= 8 and sample_rate <= 655_350,
            "ogg": 8000 <= sample_rate <= 192_000,
            "mp3": channels <= 2 and sample_rate in _MP3_RATES,
        }
        if not fits.get(self.format, True):
            raise InputError(
                f"{self.format} cannot hold {channels} channel(s) of {length / sample_rate:.0f} s "
                f"at {sample_rate} Hz; use format=wav"
            )

    def open(self, path: Path, layout: Layout, tags: Tags | None = None) -> "Writer":
        """A new file for audio of this size. WAV past 4 GB becomes RF64."""
        self.check(layout)
        large = self.format == "wav" and self._bytes(layout) >= _RIFF_BYTES
        container = "RF64" if large else self.format.upper()
        tags = tags or Tags()
        container = "WAVEX" if container == "WAV" and tags.mask else container
        options = {"format": container, "subtype": self.subtype, **self._compression(layout)}
        return Writer(path, layout, options, tags)

    def _compression(self, layout: Layout) -> dict[str, Any]:
        """libsndfile takes no bit rate, but a level from 0, the best, to 1."""
        wanted, rate = self.bitrate or 320, layout.sample_rate
        if self.format == "ogg":
            return {"compression_level": np.interp(wanted, _VORBIS_KBPS, np.linspace(1, 0, 11))}
        if self.format != "mp3":
            return {}
        span = (32, 320) if rate >= 32000 else (8, 160) if rate >= 16000 else (8, 64)
        return {
            "compression_level": np.interp(wanted, span, (0.999, 0)),
            "bitrate_mode": "CONSTANT",
        }

    def size(self, layout: Layout) -> int:
        """About how many bytes a file takes."""
        if self.format in ("mp3", "ogg"):
            return (self.bitrate or 320) * 125 * layout.length // layout.sample_rate
        bits = 32 if self.subtype == "FLOAT" else self.bits or 24
        return round(
            layout.channels * layout.length * bits / 8 * (0.7 if self.format == "flac" else 1)
        )

    def _bytes(self, layout: Layout) -> int:
        return layout.channels * layout.length * (self.bits or 32) // 8


class Writer:
    """A file being written block by block. A failed write raises `OSError`."""

    def __init__(self, path: Path, layout: Layout, options: dict[str, Any], tags: Tags) -> None:
        container = options["format"]
        self.path, self.container, self.tags = path, container, tags
        self.order = to_vorbis(layout.channels) if container == "OGG" else slice(None)
        descriptor = os.open(
            path, os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o666
        )
        try:
            self.sound = soundfile.SoundFile(
                descriptor, "w", layout.sample_rate, layout.channels, **options
            )
            for name, value in tags.comments.items() if container == "OGG" else ():
                setattr(self.sound, name, value)
        except soundfile.LibsndfileError:
            raise self._failure() from None

    def write(self, waveform: Tensor) -> None:
        """Append ``(channel, time)``."""
        try:
            for block in waveform.detach().cpu()[self.order].T.split(_BLOCK):
                self.sound.write(block.numpy())
        except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts on a short write
            raise self._failure() from None

    def _failure(self) -> OSError:
        return OSError(0, "the write failed, as on a full disk", str(self.path))

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.sound.close()
        # Compressed formats write as they close, and libsndfile does not say if that fails.
        if failure is None and shutil.disk_usage(self.path).free == 0:
            raise self._failure()
        if failure is None:
            write_tags(self.path, self.container, self.tags)


@entrance("waveform")
def write(
    path: str | os.PathLike[str],
    waveform: Tensor,
    sample_rate: int,
    *,
    bits: int | None = None,
    bitrate: int | None = None,
) -> None:
    """Write ``(channel, time)`` to a new file in the format of its suffix.

    Raises:
        FileExistsError: The file exists.
        InputError: The format would clip the samples, or they are not finite.
    """
    path, waveform = Path(path), check_waveform(waveform.detach().cpu(), sample_rate)
    if waveform.ndim > 2:
        raise InputError(f"{path}: a file holds (channel, time), not {tuple(waveform.shape)}")
    encoding = Encoding(path.suffix[1:].lower(), bits, bitrate)
    if encoding.subtype != "FLOAT" and waveform.abs().max() > 1:
        raise InputError(f"{path}: samples above 1 would clip; scale them or write a float WAV")
    with encoding.open(path, Audio(waveform, sample_rate).layout) as writer:
        writer.write(waveform)
