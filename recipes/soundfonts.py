"""Render training material from General MIDI soundfonts with FluidSynth.

    python -m recipes.soundfonts grooves|notes|reeds OUT

It needs Debian's fluidsynth, fluid-soundfont-gm, musescore-general-soundfont-lossless and
timgm6mb-soundfont, and for ``recipes.solos`` also csound-soundfont, minuet-data, timidity and
freepats.
"""

import random
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

RATE = 44100
FONTS = {
    "fluid": Path("/usr/share/sounds/sf2/FluidR3_GM.sf2"),
    "musescore": Path("/usr/share/sounds/sf2/MuseScore_General_Full.sf2"),
}
#: MuseScore's winds and solo bass are Fluid's, so another font stands in as a further player.
NOTE_FONTS = {
    "fluid": FONTS["fluid"],
    "timgm": Path("/usr/share/sounds/sf2/TimGM6mb.sf2"),
}
ALL_FONTS = (
    FONTS
    | NOTE_FONTS
    | {
        "gmbank": Path("/usr/share/sounds/sf2/sf_GMbank.sf2"),
        "generaluser": Path("/usr/share/minuet/soundfonts/GeneralUser-v1.47.sf2"),
        "patches": Path("/etc/timidity/freepats.cfg"),
    }
)
PROGRAMS = {
    "contrabass": 43,
    "soprano_sax": 64,
    "alto_sax": 65,
    "tenor_sax": 66,
    "baritone_sax": 67,
    "oboe": 68,
    "english_horn": 69,
    "bassoon": 70,
    "clarinet": 71,
    "flute": 73,
}
RANGES = {
    "contrabass": (28, 62),
    "soprano_sax": (56, 88),
    "alto_sax": (49, 81),
    "tenor_sax": (44, 79),
    "baritone_sax": (36, 69),
    "oboe": (58, 91),
    "clarinet": (50, 91),
    "flute": (60, 96),
}
DRUM_CHANNEL = 9
GAP = 3  # seconds between two clips, for the first to die away

#: The keys of each drum's strokes, and how many of a bar's sixteenths it plays at most.
DRUMS = {
    "kick": ([36], 6),
    "soft_kick": ([35], 6),
    "snare": ([38], 5),
    "march_snare": ([40, 38, 37], 16),
    "hi_hat": ([42, 42, 46, 44], 16),
    "ride": ([51, 51, 53], 12),
    "ride_2": ([59], 12),
    "floor_tom": ([41], 8),
    "tom": ([47], 10),
    "tambourine": ([54], 16),
    "cowbell": ([56], 9),
    "bongos": ([60, 61], 14),
    "congas": ([62, 63, 64], 14),
    "timbales": ([65, 66], 12),
    "agogo": ([67, 68], 10),
    "cabasa": ([69], 16),
    "maracas": ([70], 16),
    "guiro": ([73, 73, 74], 12),
    "claves": ([75], 7),
    "wood_blocks": ([76, 77], 10),
    "cuica": ([78, 79], 10),
    "triangle": ([80, 80, 81], 16),
    "shaker": ([82], 16),
    "surdo": ([86, 87], 7),
    "clap": ([39], 7),
}
KITS = (0, 0, 8, 16, 32, 40)
#: Programs, the lowest root, and how many notes sound at once.
PITCHED = {
    "bass": ([32, 33, 34, 35, 36], 28, 1),
    "guitar": ([24, 25, 26, 27, 28, 29, 30], 43, 4),
    "keys": ([0, 4, 16, 21], 50, 3),
    "lead": ([11, 40, 56, 65, 71, 73, 105], 58, 1),
}
TEMPI = (72, 84, 96, 104, 116, 128, 140, 160)
SECONDS = 12


def render(font, clips, seconds, *, rate=RATE, gap=GAP):
    """Each clip is (channel, program, [(start, length, key, velocity)]). Returns mono arrays."""
    events = []
    for index, (channel, program, notes) in enumerate(clips):
        zero = 1 + index * (seconds + gap)
        events += [(zero - 0.5, [0xB0 | channel, 120, 0]), (zero - 0.4, [0xC0 | channel, program])]
        for start, length, key, velocity in notes:
            events.append((zero + start, [0x90 | channel, key, velocity]))
            events.append((zero + start + length, [0x80 | channel, key, 0]))
    events.append((1 + len(clips) * (seconds + gap), [0xFF, 0x2F, 0]))
    track, now = b"", 0
    for time, message in sorted(events):
        ticks = round(2000 * time) - now  # 1000 ticks a beat, at MIDI's default 120 beats a minute
        track += bytes(
            [0x80 | ticks >> 14 & 0x7F, 0x80 | ticks >> 7 & 0x7F, ticks & 0x7F, *message]
        )
        now += ticks
    with tempfile.TemporaryDirectory() as folder:
        midi, wav = Path(folder, "in.mid"), Path(folder, "out.wav")
        midi.write_bytes(
            struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, 1000, b"MTrk", len(track)) + track
        )
        command = ["fluidsynth", *f"-niq -R 0 -C 0 -r {rate} -O float -F".split(), wav, font, midi]
        if font.suffix == ".cfg":  # Gravis patches
            options = f"--preserve-silence -EFreverb=0 -EFchorus=0 -s {rate} -Ow2 -o".split()
            command = ["timidity", "-c", font, *options, wav, midi]
        subprocess.run(command, check=True, capture_output=True)
        starts = (rate * (1 + index * (seconds + gap)) for index in range(len(clips)))
        return [soundfile.read(wav, seconds * rate, start)[0].mean(1) for start in starts]


def has(font, program):
    """Whether a font has this program. TiMidity would play a piano in its place."""
    return font.suffix != ".cfg" or f"Tone_000/{program:03}" in font.read_text()


def single_notes(out, fonts, keys_of, velocities):
    """Notes of 1.5 s in OUT/<instrument>/, and an index with their collection and pitch."""
    lines = ["file,instrument,collection,midi"]
    for name, font in fonts.items():
        notes = [(instrument, key) for instrument, keys in keys_of.items() for key in keys]
        clips = [
            (0, PROGRAMS[instrument], [(0, 1.7, key, velocities[key % len(velocities)])])
            for instrument, key in notes
        ]
        for (instrument, key), audio in zip(notes, render(font, clips, 2), strict=True):
            file = f"{instrument}/{name}-{key}.flac"
            save(out / file, audio[: RATE * 3 // 2])
            lines += [f"{file},{instrument},{name},{key}"] * (out / file).exists()
    (out / "index.csv").write_text("\n".join(lines) + "\n")


def notes(out):
    """The eight instruments of the shipped classifier, over their ranges, from each soundfont."""
    keys = {instrument: range(low, high + 1) for instrument, (low, high) in RANGES.items()}
    single_notes(out, NOTE_FONTS, keys, (105, 60, 85))


def reeds(out):
    """The eight reeds of dos Santos, Calôba and Biscainho: 36 notes each, from 130 to 1000 Hz."""
    keys = {name: range(48, 84) for name in PROGRAMS if name not in ("flute", "contrabass")}
    single_notes(out, {"fluid": FONTS["fluid"]}, keys, (100,))


def save(path, audio):
    if np.abs(audio).max() > 1e-5:  # a key outside the instrument's range is silent
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, 0.9 * audio / np.abs(audio).max(), RATE)


def rhythm(rng, tempo, most):
    """(time, place in the bar, velocity) of a repeating bar, played as unevenly as by a person."""
    count = rng.randint(max(2, most // 2), most)
    bar = sorted(
        range(16), key=lambda step: rng.random() + 0.4 * (step % 2) + 0.25 * (step % 4 > 0)
    )
    accents = {step: rng.randint(65, 120) for step in bar[:count]}
    lateness, jitter = rng.gauss(0, 0.006), rng.uniform(0.003, 0.012)
    for step in range(int(SECONDS * tempo / 15)):
        if (step % 16 in accents) != (rng.random() < 0.04):
            time = 0.05 + step * 15 / tempo + lateness + rng.gauss(0, jitter)
            yield max(0, time), step, min(127, accents.get(step % 16, 70) + rng.randint(-12, 12))


def drum_part(rng, tempo, keys, most):
    strokes = [rng.choice(keys) for _ in range(16)]
    notes = [(time, 0.08, strokes[step % 16], v) for time, step, v in rhythm(rng, tempo, most)]
    return DRUM_CHANNEL, rng.choice(KITS), notes


def pitched_part(rng, tempo, roots, programs, lowest, voices):
    hits, notes = list(rhythm(rng, tempo, rng.choice([4, 8, 10]))), []
    legato, strum = rng.choice([0.5, 0.9, 0.97]), rng.uniform(0, 0.012)
    melody = [rng.choice([0, 0, 0, 4, 7, 7, 9, 12]) for _ in range(16)]
    for (time, step, velocity), (end, _, _) in zip(hits, [*hits[1:], (SECONDS, 0, 0)], strict=True):
        root = lowest + (roots[step // 16 % len(roots)] - lowest) % 12
        chord = [melody[step % 16]] if voices == 1 else [0, 7, 12, 16][:voices]
        length = max(0.03, legato * (end - time) - strum * voices)
        notes += [(time + strum * i, length, root + key, velocity) for i, key in enumerate(chord)]
    return 0, rng.choice(programs), notes


def grooves(out):
    """Solos in OUT/<instrument>/. Those whose names end in the same tempo share beat and key."""
    for name, font in FONTS.items():
        for tempo in TEMPI:
            roots = random.Random(tempo).sample(range(12), 4)
            rng = random.Random(f"{name}{tempo}")
            parts = {(drum, 0): drum_part(rng, tempo, *kind) for drum, kind in DRUMS.items()}
            for instrument, kind in PITCHED.items():
                parts |= {(instrument, i): pitched_part(rng, tempo, roots, *kind) for i in range(3)}
            for (instrument, i), audio in zip(
                parts, render(font, parts.values(), SECONDS), strict=True
            ):
                save(out / f"gm_{instrument}" / f"{name}{i}-{tempo}.flac", audio)


if __name__ == "__main__":
    {"grooves": grooves, "notes": notes, "reeds": reeds}[sys.argv[1]](Path(sys.argv[2]))
