import itertools
from dataclasses import replace
from pathlib import Path

import mir_eval
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import torchsep
from torchsep.analysis import Transcriber
from torchsep.analysis.notes import segments
from torchsep.audio import read, write
from torchsep.audio.synthesis.tones import tones
from torchsep.kernels import use
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import Notes, read_notes
from torchsep.labels.parts import Part
from torchsep.metrics import note_scores


@pytest.mark.parametrize(
    ("rate", "tuning"), [(8000, 0), (44100, 0.45), (96000, -0.45), (22051, 0.2)]
)
def test_notes_are_heard_at_any_rate_and_tuning(chorale, rate, tuning, device):
    x = tones(replace(chorale, tuning=tuning), 3 * rate, rate)
    found = torchsep.transcribe(x.to(device), rate)
    assert note_scores(found, chorale).f_with_offsets == 1
    assert found.tuning == pytest.approx(tuning, abs=0.04)


def test_a_stated_tuning_names_baroque_pitch(chorale):
    x = tones(replace(chorale, tuning=-1.0), 48000, 16000)
    # These bare tones are as much a band as a trio to the classifier, so both routes are tried.
    whole, by_stem = (
        note_scores(torchsep.transcribe(x, 16000, tuning=415, route=route), chorale)
        for route in ("pitched", "song")
    )
    assert whole.f_measure == by_stem.recall == 1


def test_a_result_depends_on_neither_level_nor_polarity_nor_neighbours(chorale):
    x = tones(chorale, 48000, 16000)
    batch = torch.stack(
        [
            torch.cat(pair)
            for pair in [(0 * x, 0 * x), (1e-4 * x, -1e-4 * x), (x.flip(1), x.flip(1))]
        ]
    )
    together, alone = torchsep.transcribe(batch, 16000), torchsep.transcribe(x, 16000)
    assert not len(together.of(0))
    assert together.of(1).midi.equal(alone.midi)
    assert_close(together.of(1).onset, alone.onset, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "x",
    [
        torch.ones(1),
        torch.zeros(16000),
        torch.randn(32000, generator=torch.Generator().manual_seed(0)),
    ],
)
def test_no_notes_in_a_click_silence_or_noise(x):
    assert not len(torchsep.transcribe(x, 16000))


def test_a_louder_note_has_a_higher_velocity():
    notes = Notes(
        torch.tensor([0.1, 0.8]),
        torch.tensor([0.6, 1.3]),
        torch.tensor([60, 64]),
        torch.tensor([120, 60]),
    )
    assert torchsep.transcribe(
        tones(notes, 24000, 16000), 16000
    ).velocity.tolist() == pytest.approx([120, 60], abs=8)


def test_gradients_reach_the_waveform(chorale):
    x = tones(chorale, 8000, 16000).requires_grad_()
    Transcriber().roll(x, 16000).sounding.sigmoid().sum().backward()
    assert x.grad.isfinite().all()
    assert x.grad.any()


@given(st.integers(0, 10**6))
def test_the_segments_are_the_best_of_all(seed):
    gains, starts = torch.randn(2, 1, 6, generator=torch.Generator().manual_seed(seed))
    gain, start = gains[0].tolist(), starts[0].tolist()

    def earned(states):  # 0 is off, 1 goes on, 2 begins
        legal = all(now != 1 or before for before, now in itertools.pairwise((0, *states)))
        return (
            sum(bool(s) * gain[i] + (s == 2) * start[i] for i, s in enumerate(states))
            if legal
            else -99
        )

    found = sum(sum(gain[a:b]) + start[a] for _, a, b in zip(*segments(gains, starts), strict=True))
    assert found == pytest.approx(max(map(earned, itertools.product(range(3), repeat=6))), abs=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 80))
def test_the_kernel_finds_the_same_segments_even_among_ties(seed, frames):
    generator = torch.Generator().manual_seed(seed)
    gains, starts = torch.randint(-3, 3, (2, 5, frames), generator=generator).float()
    with use("torch"):
        plain = segments(gains, starts)
    assert torch.stack(segments(gains, starts)).equal(torch.stack(plain))


@given(st.integers(0, 10**6))
def test_the_scores_equal_mir_evals(seed):
    rng = np.random.default_rng(seed)

    def draw():
        onset = rng.integers(0, 100, 30) / 100
        columns = onset, onset + rng.integers(1, 60, 30) / 100, rng.integers(60, 63, 30)
        return Notes(*map(torch.from_numpy, columns), torch.ones(30))

    found, true = draw(), draw()
    pairs = [x for own in (true, found) for x in (np.c_[own.onset, own.offset], own.hertz.numpy())]
    theirs, scores = mir_eval.transcription.precision_recall_f1_overlap, note_scores(found, true)
    assert (scores.precision, scores.recall, scores.f_measure) == pytest.approx(
        theirs(*pairs, offset_ratio=None)[:3]
    )
    assert scores.f_with_offsets == pytest.approx(theirs(*pairs)[2])
    times = np.arange(200) / 100 + 1e-4
    frames = [
        [own.hertz[(own.onset <= t) & (t < own.offset)].unique().numpy() for t in times]
        for own in (true, found)
    ]
    p, r = mir_eval.multipitch.metrics(times, frames[0], times, frames[1])[:2]
    assert scores.frame_f_measure == pytest.approx(2 * p * r / (p + r))


def test_the_command_writes_scores_plots_and_a_page(cli, chorale):
    write("a.wav", tones(chorale, 48000, 16000), 16000)
    write_midi(Path("played.mid"), [Part("", 0, chorale.rows())])
    cli("transcribe", "a.wav", "reference=played.mid", "plot=true", "report=true")
    assert Path("out/a.notes.csv").read_text().startswith("onset,offset,midi,velocity\n")
    table, midi = (read_notes(Path("out", name), 3) for name in ("a.notes.csv", "a.mid"))
    assert_close(torch.tensor(table.rows()), torch.tensor(midi.rows()), rtol=0, atol=2e-3)
    assert Path("out/scores.csv").read_text().splitlines()[1].startswith("a,1,1,1,1,")
    assert Path("out/a.notes.png").stat().st_size > 10_000
    assert Path("out/a.notes.html").read_text().count('class="lane"') == 3
    assert "a.notes.html" in Path("out/index.html").read_text()


def test_a_long_recording_gives_the_notes_that_it_gives_whole(cli, chorale):
    write("a.wav", tones(replace(chorale, tuning=0.3), 23_000, 8000).tile(6), 8000)
    cli("transcribe", "a.wav", "long.seconds=4")
    pieces, whole = (
        read_notes(Path("out/a.notes.csv"), 18),
        torchsep.transcribe(read("a.wav").waveform, 8000),
    )
    assert len(whole) == 6 * len(chorale)
    assert note_scores(pieces, whole, tolerance=0.005).f_with_offsets == 1


def test_several_voices_are_tracked_to_a_few_cents(chorale):
    found = torchsep.pitch(tones(replace(chorale, tuning=0.2), 48000, 16000), 16000, voices=4)
    hertz = found.hertz[:, 220].sort().values
    assert hertz[0] == 0
    assert (1200 * (hertz[1:] / chorale.hertz[5:]).log2()).tolist() == pytest.approx(
        [20] * 3, abs=4
    )


def test_a_real_quartet(shared):
    piece = shared / "chamber" / "bach10_01"
    x = sum(read(path).waveform[:, : 10 * 44100] for path in piece.glob("*.flac"))
    true = read_notes(piece / "notes.csv", 60)
    true = Notes(
        *(
            own[true.onset < 9.9]
            for own in (true.onset, true.offset.clamp_max(10), true.midi, true.velocity)
        )
    )
    scores = note_scores(torchsep.transcribe(x, 44100), true)
    assert scores.f_measure > 0.73
    assert scores.frame_f_measure > 0.85


@pytest.mark.parametrize("keys", [[60], [42], [60, 66]], ids=["middle", "low", "tremolo"])
def test_24_strokes_at_12_a_second_are_found(shared, keys):
    files = (next(shared.glob(f"instruments/piano/salamander-{key}-*")) for key in keys)
    strokes, x = (
        [torchsep.audio.read(path).waveform[0, :6000] for path in files],
        torch.zeros(2**17),
    )
    for n in range(24):
        damped = torch.exp(-(torch.arange(6000) - 3000).relu() / 600)
        x[9000 + 3675 * n :][:6000] += strokes[n % len(keys)] * damped
    assert 21 <= torch.isin(torchsep.transcribe(x, 44100).midi, torch.tensor(keys)).sum() <= 25


@pytest.mark.parametrize(("cents", "hertz", "lowest"), [(60, 5.5, 60), (45, 5, 67), (60, 7, 48)])
def test_a_vibrato_neither_splits_a_note_nor_sways_the_tuning(cents, hertz, lowest):
    time, keys = torch.arange(3 * 16000) / 16000, lowest + torch.tensor([0, 2, 5])
    pitch = keys[time.long()] + cents / 100 * torch.sin(2 * torch.pi * hertz * time)
    phase = 2 * torch.pi * (440 * 2 ** ((pitch.double() - 69) / 12)).cumsum(0) / 16000
    notes = torchsep.transcribe(sum(torch.sin(n * phase).float() / n for n in range(1, 8)), 16000)
    assert notes.midi.tolist() == keys.tolist()
    assert abs(notes.tuning) < 0.05


def test_so_for_real_singers_and_strings_while_a_pianos_repeats_are_still_heard(shared):
    def heard(name):
        audio = read(shared / name)
        return torchsep.transcribe(audio.waveform, audio.sample_rate)

    assert heard("awkward/vibrato.flac").midi.tolist() == [60, 62, 64, 65, 67]
    assert (heard("singing/gtsinger/fr_tenor_1-2.opus").offset > 6.8).sum() == 1
    for path in sorted(shared.glob("instruments/violin/*"))[::6]:
        assert heard(path).midi.bincount().max() <= 2
    stroke, x = (
        read(shared / "instruments/piano/salamander-72-1.flac").waveform[0, :4200],
        torch.zeros(99000),
    )
    for start in range(4000, 4000 + 24 * 3675, 3675):
        x[start : start + 4200] += stroke * torch.linspace(8, 0, 4200).clamp_max(1)
    assert 22 <= (torchsep.transcribe(x, 44100).midi == 72).sum() <= 24
