"""Plucked and struck strings as they sound alone: with the noise of the pick, or in a hall."""

import numpy as np
from scipy.signal import butter, fftconvolve, resample_poly, sosfilt

from recipes.composing import Note
from recipes.ensembles import Stage
from recipes.players import play
from recipes.practice import in_hall
from recipes.samples import RATE, Player
from recipes.shaping import STFT, body, shaded

_SHAPES = [0], [0], [0, 7], [0, 7], [0, 7, 12], [0, 5], [0, 7, 12, 16, 19, 24]


def picking(player: Player, stage: Stage) -> np.ndarray:
    """Riffs or broken chords on a guitar that is plugged straight in.

    The pick stops the string and clicks just before each note. The pickup takes off the highs.
    """
    rng, time, strokes = stage.rng, 0.05, []
    low, step, damping = rng.randint(36, 50), rng.uniform(0.09, 0.3), rng.choice([0, rng.random()])
    shape, broken, lead = rng.choice(_SHAPES), rng.random() < 0.3, rng.uniform(0.01, 0.05)
    audio, clicks = np.zeros((2, stage.length), np.float32)
    notes: tuple[list[Note], list[Note]] = [], []
    while time < stage.seconds - 0.05:
        span, root = step * rng.choice([1, 1, 1, 2, 2, 4]), low + rng.choice([0, 0, 0, 2, 3, 5, 7])
        ups = [rng.choice([0, 7, 12, 14, 15, 19])] if broken else shape
        end = time + span * (rng.uniform(1, 4) if broken else rng.uniform(0.7, 1)) - lead
        notes[rng.random() < damping].extend(
            Note(time + 0.004 * i, end, root + up, rng.uniform(0.7, 1)) for i, up in enumerate(ups)
        )
        strokes += [time - lead * rng.uniform(0.6, 1), time]
        time += span
    for damped, own in enumerate(notes):
        if own:
            played = play(player, own, stage.length, stage.tuning, rng).audio
            audio += shaded(
                played, own, rng.uniform(-0.7, 0.5), 0, rng, damped * rng.uniform(2, 12)
            )
    pickup = butter(rng.choice([2, 4]), 2 ** rng.uniform(10.3, 12.3), fs=RATE, output="sos")
    noise = np.random.default_rng(rng.getrandbits(32))
    clicks[(np.array(strokes) * RATE).astype(int)] = noise.uniform(0.2, 1, len(strokes))
    decay = np.exp(-np.arange(RATE // 20) / RATE / rng.uniform(0.002, 0.012))
    clicks = fftconvolve(clicks, decay)[: stage.length] * noise.normal(size=stage.length)
    clicks = sosfilt(butter(1, rng.uniform(300, 2000), fs=RATE, output="sos"), clicks)
    size = audio.std() / clicks.std() * 10 ** rng.uniform(-1.6, -0.6)
    return sosfilt(pickup, audio) + size * clicks


def bassist_on_guitar(bass: np.ndarray, stage: Stage) -> np.ndarray:
    """A real bassist's line about an octave up, which gives a guitar real fingers."""
    rng = stage.rng
    speed = round(100 * 2 ** (rng.uniform(9, 17) / 12))
    start = rng.randrange(len(bass) - (length := stage.length * speed // 100 + 1))
    audio = resample_poly(bass[start : start + length], 100, speed)[: stage.length]
    gains = (STFT.f[:, None] / 200).clip(1, 10) ** rng.uniform(0, 1.2)
    return STFT.istft(STFT.stft(audio) * gains, k1=len(audio))


def pizzicato(player: Player, stage: Stage) -> np.ndarray:
    """A bowed violin's notes, made to die away as plucked ones do, their high partials first."""
    rng, time, notes = stage.rng, stage.rng.uniform(0, 0.3), []
    key, step = rng.randint(57, 76), 2 ** rng.uniform(-2.5, -0.8)
    while time < stage.seconds:
        span = step * rng.choice([1, 1, 2, 3])
        notes.append(Note(time, time + span, key, rng.uniform(0.7, 1)))
        key, time = max(55, min(84, key + rng.randint(-5, 5))), time + span
    audio, ring = np.zeros(stage.length + RATE), rng.uniform(0.03, 0.15)
    for note in notes:
        held = play(player, [Note(0, 2, note.midi, 1)], 2 * RATE, stage.tuning, rng).audio
        held = held[RATE // 2 : 3 * RATE // 2]
        orders = (STFT.f[:, None] / (440 * 2 ** ((note.midi - 69) / 12))).clip(1)
        decay = np.exp(-STFT.t(RATE).clip(0) * orders**0.7 / ring / rng.uniform(0.6, 1.6))
        pluck = STFT.istft(STFT.stft(held) * decay / orders ** rng.uniform(0.3, 1.3), k1=RATE)
        start = round(note.start * RATE)
        audio[start : start + RATE] += note.force**2 * pluck / abs(pluck).max()
    return in_hall(STFT.istft(STFT.stft(audio) * body(rng), k1=stage.length), stage)


def pedalled(player: Player, stage: Stage) -> np.ndarray:
    """A pianist's slow, soft notes and chords, which ring on into one another."""
    rng, time, notes = stage.rng, stage.rng.uniform(-1, 0.3), []
    centre, step, force = rng.randint(50, 88), 2 ** rng.uniform(-2.5, 0), rng.uniform(0.3, 0.8)
    while time < stage.seconds:
        top = centre + rng.randint(-7, 7)
        for down in [0, *rng.sample([3, 5, 8, 12, 17, 24], rng.choice([0, 0, 1, 2, 3]))]:
            end = time + rng.uniform(1, 4)
            notes.append(Note(time, end, top - down, force + rng.uniform(-0.15, 0.15)))
        time += step * rng.choice([1, 1, 2, 4])
    return in_hall(play(player, notes, stage.length, stage.tuning, rng).audio, stage)
