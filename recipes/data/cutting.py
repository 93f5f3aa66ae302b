"""Make one file of the data from the rows that name it, and from their bytes.

A row of ``recordings.csv`` has a `kind`. Those of ``songs.csv`` have a place, a gain and a pan.
"""

import io
import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np
import scipy.io
import soundfile
import soxr

from torchsep.labels.midi import write_midi
from torchsep.labels.parts import Part

Row = dict[str, str]
Played = list[tuple[float, float, int]]

RATE = 44100
_SECONDS = {
    "solo": 20,
    "track": 20,
    "note": 1.5,
    "tone": 1.5,
    "stroke": 1,
    "clip": 10,
    "room": 3,
    "whole": 60,
}
_LEAD = {"solo": 2205, "tone": 2205, "stroke": 220}  # samples before the first sound
_BACH = "violin", "clarinet", "saxophone", "bassoon"
_PROGRAMS = {
    "violin": 40,
    "viola": 41,
    "clarinet": 71,
    "saxophone": 66,
    "bassoon": 70,
    "horn": 60,
    "trumpet": 56,
    "piano": 0,
}
_FFMPEG, _RAW = ("ffmpeg", "-v", "error", "-y"), ("-f", "f32le", "-ar", str(RATE))


def cut(path: Path, rows: list[Row], blobs: list[bytes]) -> None:
    """Rows of sound are summed."""
    match kind := rows[0].get("kind"):
        case None:
            _summed(path, rows, blobs)
        case "copy":
            path.write_bytes(blobs[0])
        case "labels":
            lines = (line.replace(",", " ").split()[:2] for line in blobs[0].decode().splitlines())
            between = "," if path.suffix == ".csv" else "\t"
            path.write_text(
                "".join(between.join(own) + "\n" for own in lines if own and float(own[0]) < 20)
            )
        case "pv":
            hertz = (key and 440 * 2 ** ((key - 69) / 12) for key in map(float, blobs[0].split()))
            path.write_text(
                "".join(f"{0.02 * n:.2f},{own:.1f}\n" for n, own in enumerate(hertz, 1))
            )
        case "bach-notes" | "trios-notes":
            each = _parts(kind, rows, blobs).items()
            notes = (f"{a:.3f},{b:.3f},{key},{name}\n" for name, own in each for a, b, key in own)
            path.write_text("onset,offset,midi,instrument\n" + "".join(notes))
        case "bach-score" | "trios-score":
            each = _parts(kind, rows, blobs).items()
            write_midi(
                path,
                [Part(n, _PROGRAMS.get(n), [(*x, 80) for x in own]) for n, own in each],
                tempo=120,
            )
        case "stem" | "left" | "right":
            audio, rate = soundfile.read(io.BytesIO(blobs[0]), always_2d=True)
            audio = audio[: 45 * rate, {"left": [0], "right": [1]}.get(kind, slice(None))]
            level = 0.5 if path.suffix == ".ogg" else None
            with soundfile.SoundFile(
                path, "w", rate, audio.shape[1], compression_level=level
            ) as file:
                for start in range(0, len(audio), rate):  # Vorbis crashes on long blocks
                    file.write(audio[start : start + rate])
        case _:
            audio = sum(_trimmed(own, kind) for own in blobs)
            soundfile.write(
                path, 0.9 * audio / abs(audio).max(), RATE, "PCM_24" if kind == "room" else "PCM_16"
            )


def _trimmed(blob: bytes, kind: str) -> np.ndarray:
    audio, rate = soundfile.read(io.BytesIO(blob), always_2d=True)
    if kind != "room":
        audio = audio[:, :1] if kind in ("note", "tone", "stroke") else audio.mean(1, keepdims=True)
    audio = audio[:, :2] if rate == RATE else soxr.resample(audio[:, :2], rate, RATE)
    if kind in _LEAD:  # so that takes line up
        audio = audio[max(0, np.argmax(abs(audio) > 0.15 * abs(audio).max()) - _LEAD[kind]) :]
    return audio[: int(_SECONDS[kind] * RATE)]


def _summed(path: Path, rows: list[Row], blobs: list[bytes]) -> None:
    if path.suffix == ".csv":
        notes = np.loadtxt(blobs[0].decode().splitlines())[:, :3]
        notes = notes[notes[:, 0] < float(rows[0]["seconds"])]
        np.savetxt(path, notes, "%.3f", ",", header="onset,offset,midi", comments="")
        return
    parts = [*map(_placed, rows, blobs)]
    audio = sum(own[: min(map(len, parts))] for own in parts).astype("f")
    source = *_RAW, "-ac", str(audio.shape[1]), "-i", "-"
    quality = ("-c:a", "pcm_f32le") if path.suffix == ".wav" else ("-b:a", f"{rows[0]['kbps']}k")
    subprocess.run(
        [*_FFMPEG, *source, *quality, "-bitexact", path], input=audio.tobytes(), check=True
    )


def _placed(row: Row, blob: bytes) -> np.ndarray:
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(blob)
        raw = subprocess.check_output([*_FFMPEG, "-i", file.name, *_RAW, "-ac", "2", "-"])
    start, length = (round(float(row[key]) * RATE) for key in ("start", "seconds"))
    audio = float(row["gain"]) * np.frombuffer(raw, "f").reshape(-1, 2)[start : start + length]
    if not row["pan"]:
        return audio.mean(1, keepdims=True)
    return audio * (1 + float(row["pan"]) * np.array([-1, 1]))


def _parts(kind: str, rows: list[Row], blobs: list[bytes]) -> dict[str, Played]:
    if kind == "bach-notes":  # each is a row of frames and a row of pitches
        table = scipy.io.loadmat(io.BytesIO(blobs[0]))["GTNotes"][:, 0]
        return {
            name: [
                (0.013 + 0.01 * n[0, 0], 0.023 + 0.01 * n[0, -1], round(np.median(n[1])))
                for n in own[:, 0]
            ]
            for name, own in zip(_BACH, table, strict=True)
        }
    if kind == "bach-score":
        return {name: _notes(blobs[0], channel) for channel, name in enumerate(_BACH)}

    def bent(time: float) -> float:
        """The files of TRIOS follow the performance, as a score does not."""
        return 0.85 * time + 0.5 * np.sin(time / 3) if kind == "trios-score" else time

    return {
        Path(row["path"]).stem: [(bent(a), bent(b), key) for a, b, key in _notes(blob)]
        for row, blob in zip(rows, blobs, strict=True)
    }


def _notes(blob: bytes, channel: int | None = None) -> Played:
    now, held, notes = 0.0, {}, []
    for event in mido.MidiFile(file=io.BytesIO(blob)):
        now += event.time
        if event.type in ("note_on", "note_off") and channel in (None, event.channel):
            if (key := (event.note, event.channel)) in held:
                notes.append((held.pop(key), now, event.note))
            if event.type == "note_on" and event.velocity:
                held[key] = now
    return sorted(notes)
