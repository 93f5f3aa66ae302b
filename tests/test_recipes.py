"""The renderer's labels say what its audio holds."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest

import torchsep
from recipes import samples
from recipes.composing import Note, Piece, chorale
from recipes.players import play
from recipes.singers import sing

RATE = samples.RATE
#: The second is held far longer than a sample lasts.
TUNE = [Note(0.1, 0.6, 57), Note(0.6, 3.4, 64), Note(3.4, 3.9, 62)]


def sampled(notes, length, tuning, rng):
    phase = 2 * np.pi * 264 * np.arange(3 * RATE // 2) / RATE  # a sharp middle C
    sample = samples._prepared(
        sum(np.sin(n * phase) / n for n in range(1, 8)).astype("f4"), 60, "oboe"
    )
    return play(samples.Player("oboe", "test", "test", [sample]), notes, length, tuning, rng)


@pytest.mark.parametrize("perform", [sampled, sing])
def test_each_note_sounds_at_its_pitch_to_its_end(perform):
    take = perform(TUNE, 4 * RATE, 0.3, Random(0))
    hertz = torchsep.pitch(take.audio, RATE).hertz[0].numpy()
    for note in take.notes:
        late = hertz[round(100 * note.end) - 30 : round(100 * note.end) - 12]
        assert 69 + 12 * np.log2(np.median(late) / 440) == pytest.approx(note.midi + 0.3, abs=0.4)


def test_the_lines_of_a_chorale_keep_to_their_ranges_and_never_overlap():
    ranges = [(38, 60), (55, 74)]
    for line, (low, high) in zip(chorale(Piece(Random(1), 20), ranges), ranges, strict=True):
        assert all(low <= note.midi <= high for note in line)
        assert all(a.end <= b.start for a, b in pairwise(line))
