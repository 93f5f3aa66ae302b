from pathlib import Path

import mir_eval
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchsep
from torchsep.analysis.beats import counted
from torchsep.audio import samba, write
from torchsep.audio.synthesis.tones import taps, tones
from torchsep.labels.notes import Notes
from torchsep.metrics.events import beat_scores

RATE = 16000


def band(times, metre):
    """Drums and a chord that changes with each bar; and the places in the bar."""
    places, length = np.arange(len(times)) % metre + 1, round((times[-1] + 0.3) * RATE)
    strokes = [
        (t, "kick" if n == 1 or (n, metre) == (3, 4) else "snare", 110)
        for t, n in zip(times, places, strict=True)
    ]
    strokes += [
        (t, "hi_hat", 90)
        for t in np.interp(np.arange(2 * len(times) - 1) / 2, range(len(times)), times)
    ]
    bars = times[::metre]
    rows = [
        (a, b, root + up, 90)
        for a, b, root in zip(bars, bars[1:], [48, 53, 55, 45] * 9, strict=False)
        for up in (-12, 7, 12, 16)
    ]
    notes = Notes(*torch.tensor(rows).T)
    return (taps(strokes, length, RATE) + tones(notes, length, RATE)) / 3, places


@pytest.mark.parametrize(("metre", "drift"), [(4, 0), (3, 0), (4, -0.003)])
def test_it_follows_the_tempo_and_counts_the_bars(metre, drift):
    times = np.cumsum(0.55 + drift * np.arange(37)) - 0.3
    audio, places = band(times, metre)
    found = torchsep.beats(audio, RATE)
    scores = beat_scores(found.times.numpy(), found.positions.numpy(), times, places)
    assert min(scores.values()) > 0.9
    assert found.tempo == pytest.approx(60 / np.diff(times).mean(), 0.03)


def test_silence_noise_and_a_held_chord_have_no_beats():
    chord = tones(
        Notes(*torch.tensor([[0, 10, key, 90] for key in (48, 55, 64)]).T), 10 * RATE, RATE
    )
    found = torchsep.beats(torch.stack([0 * chord, torch.randn_like(chord), chord]), RATE)
    assert (len(found), found.tempo.tolist()) == (0, [0, 0, 0])


def test_a_sambas_beat_is_not_its_offbeat_and_keys_fix_tempo_and_metre():
    audio = samba(seconds=12, sample_rate=RATE).sum(0)
    found = torchsep.beats(audio, RATE, metre=2)
    assert ((found.times + 0.25) % 0.6 - 0.3).abs().max() < 0.07
    assert {*found.positions.tolist()} == {1, 2}
    assert torchsep.beats(
        audio, RATE, tempo=[160, 240], overrides=["beat_tracker.threshold=0"]
    ).tempo == pytest.approx(200, 0.02)


def test_long_files_and_batches_give_what_one_call_does_and_score_as_mir_eval(cli):
    times = 0.2 + 0.5 * np.arange(49)
    audio, places = band(times, 4)
    Path("in").mkdir()
    for name, own in {"a": audio, "b": audio[:, : 22 * RATE]}.items():
        write(f"in/{name}.wav", own, RATE)
    Path("a.beats").write_text(
        "".join(f"{t + 0.1 * (t > 20)} {n}\n" for t, n in zip(times, places, strict=True))
    )
    cli("beats", "in")
    cli("beats", "in/a.wav", "-o", "long", "long.seconds=6", "reference=a.beats", "plot=true")
    whole = torchsep.beats(audio, RATE)
    for folder in ("out", "long"):
        found = np.loadtxt(f"{folder}/a.beats.txt")
        np.testing.assert_allclose(
            found, torch.stack([whole.times, whole.positions], 1), atol=0.005
        )
    trimmed = (mir_eval.beat.trim_beats(own[:, 0]) for own in (np.loadtxt("a.beats"), found))
    ours = np.genfromtxt("long/scores.csv", delimiter=",", names=True)["f_measure"]
    assert ours == pytest.approx(mir_eval.beat.f_measure(*trimmed), abs=1e-4)
    assert 0.5 < ours < 0.9


@given(metre=st.sampled_from([3, 4]), first=st.integers(0, 3), doubt=st.integers(0, 23))
def test_one_doubtful_beat_does_not_upset_the_count(metre, first, doubt):
    places = (first + np.arange(24)) % metre + 1
    odds = np.where(places == 1, 2.0, -3.0)
    odds[doubt] *= -1
    assert counted(odds, [3, 4]).tolist() == places.tolist()
