"""MIDI files on the grid of a performance."""

from itertools import accumulate

import mido
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from torchsep.labels.grid import Grid
from torchsep.labels.midi import read_midi, write_midi
from torchsep.labels.parts import Part


def timed(track, kind):
    ticks = accumulate(message.time for message in track)
    return [(tick, own) for tick, own in zip(ticks, track, strict=True) if own.type == kind]


@given(
    start=st.floats(0, 5),
    gap=st.floats(0.3, 1.1),
    drift=st.sampled_from([0, 0.004, -0.004]),
    metre=st.integers(2, 4),
    first=st.integers(0, 3),
    pause=st.booleans(),
)
def test_downbeats_lie_on_bar_lines_and_notes_keep_their_times(
    tmp_path_factory, start, gap, drift, metre, first, pause
):
    times = start + np.r_[0, np.cumsum(gap * (1 + drift * np.arange(47)))]
    places = (first + np.arange(48)) % metre + 1
    heard = np.r_[:20, 27:48] if pause else np.r_[:48]
    notes = [
        (t, t + 0.1, 60 + (n == 1), 90) for t, n in zip(times[heard], places[heard], strict=True)
    ]
    path = tmp_path_factory.mktemp("grid") / "a.mid"
    write_midi(path, [Part("a", 0, notes)], tempo=Grid.of(times[heard], places[heard]))
    np.testing.assert_allclose(read_midi(path)[0].notes, notes, atol=1e-3)

    file = mido.MidiFile(path)
    signatures, lines = dict(timed(file.tracks[0], "time_signature")), [0]
    size = signatures[0].numerator
    while lines[-1] < 100 * file.ticks_per_beat:
        size = signatures[lines[-1]].numerator if lines[-1] in signatures else size
        lines.append(lines[-1] + size * file.ticks_per_beat)
    assert size == metre
    assert pause or len(signatures) <= 2
    for tick, note in timed(file.tracks[1], "note_on"):
        off = abs(np.array(lines) - tick).min() / file.ticks_per_beat
        assert off < 0.2 if note.note == 61 else off > 0.2 or tick < file.ticks_per_beat
    tempi = [own.tempo for _, own in timed(file.tracks[0], "set_tempo")]
    assert min(tempi) >= 60_000
    assert drift or len(tempi) <= 2


def test_beats_that_wander_give_no_grid():
    times = np.cumsum(np.random.default_rng(0).uniform(0.4, 0.9, 32))
    assert Grid.of(times, np.arange(32) % 4 + 1) is None
    assert Grid.of([], []) is None


@pytest.mark.parametrize("tempo", [120, Grid.of(0.5 * np.arange(16), np.arange(16) % 4 + 1)])
def test_quantised_notes_lie_on_sixteenths_and_never_overlap_on_a_key(tmp_path, tempo):
    notes = [(0.02, 0.03, 60, 90), (0.04, 0.4, 60, 90), (0.27, 0.52, 60, 90), (0.49, 0.5, 62, 90)]
    write_midi(tmp_path / "a.mid", [Part("", 0, notes)], tempo=tempo, quantise=16)
    spans = [own[:2] for own in read_midi(tmp_path / "a.mid")[0].notes]
    np.testing.assert_allclose(spans, [(0, 0.25), (0.25, 0.5), (0.5, 0.625)], atol=1e-4)
