"""Separation by a score, as people download it."""

import json
import struct
import warnings
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep import InputError
from torchsep.analysis.alignment import align
from torchsep.analysis.notes import Roll, Transcriber
from torchsep.audio import read, write
from torchsep.audio.synthesis.tones import tones
from torchsep.labels.midi import read_midi, write_midi
from torchsep.labels.notes import Notes
from torchsep.labels.parts import Part
from torchsep.metrics import si_sdr
from torchsep.separation import Scored

RATE = 8000


def duet(seed, count=16):
    """Two lines in even time, as written."""
    rng = Random(seed)
    return [
        Part(
            name,
            program,
            [(0.5 * i, 0.5 * i + 0.45, low + rng.randrange(12), 90) for i in range(count)],
        )
        for name, program, low in (("flûte", 73, 67), ("cello", 42, 48))
    ]


def played(parts, shift=0):
    """After a second of silence, more slowly, and with rubato."""

    def when(time):
        return 1 + 1.2 * time + 0.3 * np.sin(time)

    return [
        replace(p, notes=[(when(a), when(b), key + shift, v) for a, b, key, v in p.notes])
        for p in parts
    ]


def sounded(parts):
    length = round((max(p.notes[-1][1] for p in parts) + 1) * RATE)
    return torch.stack(
        [tones(Notes(*torch.tensor(p.notes, dtype=torch.float64).T), length, RATE) for p in parts]
    )


def heard(parts):
    """The roll that a perfect network would give."""
    frames = round((max(p.notes[-1][1] for p in parts) + 1) / 0.02)
    sounding, starting = torch.full((2, 88, frames), -8.0)
    for onset, offset, key, _ in (note for part in parts for note in part.notes):
        sounding[key - 21, round(onset / 0.02) : round(offset / 0.02)] = 8
        starting[key - 21, round(onset / 0.02)] = 8
    return Roll(sounding, starting, sounding, torch.zeros(frames))


@pytest.mark.parametrize("long", [4, 60])
def test_each_part_of_a_transposed_score_gets_its_stem(cli, long):
    truth = played(duet(0), 3)
    sources = sounded(truth)
    write("a.wav", sources.sum(0), RATE)
    write_midi(Path("Dvořák, op. 1.mid"), duet(0))
    cli(
        "separate",
        "a.wav",
        "score=Dvořák, op. 1.mid",
        f"long.seconds={long}",
        "long.piece=4",
        "report=true",
    )
    stems = torch.stack([read(f"out/a/{name}.wav").waveform for name in ("flûte", "cello")])
    assert si_sdr(stems, sources).min() > 12
    assert_close(stems.sum(0), sources.sum(0))
    for found, true in zip(read_midi(Path("out/a/aligned.mid")), truth, strict=True):
        assert np.array(found.notes)[:, [0, 2]] == pytest.approx(
            np.array(true.notes)[:, [0, 2]], abs=0.05
        )
    assert json.loads(Path("out/a/manifest.json").read_text())["alignment"]["transposition"] == 3


def test_each_input_takes_its_own_score_and_a_wrong_one_is_named(cli):
    for name in "abc":
        write(f"{name}.wav", sounded(played(duet(0))).sum(0), RATE)
    write_midi(Path("a.mid"), duet(0))
    write_midi(Path("b.mid"), duet(1))
    errors = sorted(cli("separate", "a.wav", "b.wav", "c.wav", "score=true", status=1).errors)
    assert "b.mid: the score does not fit" in errors[0]
    assert "put c.mid beside it" in errors[1]
    assert Path("out/a/cello.wav").exists()
    assert (
        "takes no score" in cli("separate", "a.wav", "score=true", "method=nmf", status=2).errors[0]
    )


def test_drums_and_applause_stay_out_of_the_way_and_gradients_flow(tmp_path):
    score = [*duet(0), Part("", None, [(0.25 + i, 0.3 + i, 38, 90) for i in range(8)])]
    write_midi(tmp_path / "a.mid", score)
    sources = sounded(played(score)[:2])
    drums = torch.zeros_like(sources[0])
    for onset, *_ in played(score)[2].notes:
        drums[0, round(onset * RATE) :][:1200] = (
            0.4 * torch.randn(1200) * torch.linspace(1, 0, 1200) ** 3
        )
    sources = torch.cat([sources, drums[None]])
    x = torch.cat([sources.sum(0), 0.1 * torch.randn(1, 3 * RATE)], 1).requires_grad_()
    stems = torchsep.separate(x, RATE, score=tmp_path / "a.mid")
    assert stems.names == ("flûte", "cello", "drums")
    assert si_sdr(stems.audio[..., : sources.shape[-1]], sources).min() > 5
    assert torch.autograd.grad(stems.audio[0].square().sum(), x)[0].isfinite().all()


def test_a_long_score_is_aligned_from_coarse_to_fine_and_an_octave_is_mended():
    score, truth = duet(2, 400), played(duet(2, 400))
    score[1] = replace(score[1], notes=[(a, b, key + 12, v) for a, b, key, v in score[1].notes])
    for found, true in zip(align(score, heard(truth)).parts, truth, strict=True):
        assert np.array(found.notes)[:, [0, 2]] == pytest.approx(
            np.array(true.notes)[:, [0, 2]], abs=0.03
        )


def test_a_passage_that_is_not_in_the_score_is_pointed_out():
    score = duet(3, 160)
    cadenza = [
        replace(p, notes=p.notes[:80] + q.notes[80:110] + p.notes[110:])
        for p, q in zip(score, duet(4, 160), strict=True)
    ]
    assert 46 < align(score, heard(played(cadenza))).misfits[0] < 60
    with pytest.raises(InputError, match="no notes are heard"):
        align(score, replace(heard(score), sounding=heard(score).sounding - 20))


def test_parts_are_found_and_named_in_any_file(tmp_path):
    def names(*tracks):
        chunks = b"".join(b"MTrk" + struct.pack(">I", len(track)) + track for track in tracks)
        (tmp_path / "a.mid").write_bytes(
            b"MThd" + struct.pack(">IHHH", 6, 1, len(tracks), 96) + chunks
        )
        return [part.name for part in read_midi(tmp_path / "a.mid")]

    def track(name, *programs):
        notes = (bytes([0, 0xC0 + c, p, 0, 0x90 + c, 60, 80, 9, 60, 0]) for c, p in programs)
        return b"\0\xff\x03" + bytes([len(name)]) + name + b"".join(notes)

    assert names(track(b"Trio", (0, 40), (1, 40), (2, 42), (9, 0))) == [
        "violin_1",
        "violin_2",
        "cello",
        "drums",
    ]
    spelt = ["Flûte".encode("cp1252"), "ピアノ".encode("cp932"), b"../x", b"", b"Horn", b"horn "]
    tracks = [track(b"conductor"), *(track(name, (0, 71), (1, 71)) for name in spelt)]
    assert names(*tracks) == ["Flûte", "ピアノ", "_x", "clarinet", "Horn_1", "horn_2"]


def excerpts(parts, *spans):
    """The notes of these spans of the score, one after another."""
    found, start = [[] for _ in parts], 0
    for first, end in spans:
        for own, part in zip(found, parts, strict=True):
            chosen = (note for note in part.notes if first <= note[0] < end)
            own += [(a - first + start, b - first + start, *rest) for a, b, *rest in chosen]
        start += end - first
    return [replace(part, notes=own) for part, own in zip(parts, found, strict=True)]


def assert_aligned(found, truth):
    for own, true in zip(found.parts, truth, strict=True):
        assert np.array(own.notes)[:, [0, 2]] == pytest.approx(
            np.array(true.notes)[:, [0, 2]], abs=0.03
        )


@pytest.mark.parametrize(
    ("spans", "jumps"),
    [
        ([(0, 12), (0, 30)], [12, 0]),
        ([(0, 10), (20, 30)], [10, 20]),
        ([(8, 14)], [None, 8, 14, None]),
        ([(0, 10), (0, 20), (10, 30), (0, 10)], [10, 0, 20, 10, 30, 0, 10, None]),
    ],
    ids=["repeat", "cut", "excerpt", "da capo"],
)
def test_repeats_cuts_and_excerpts_are_followed_and_listed(spans, jumps):
    truth = played(excerpts(score := duet(5, 60), *spans))
    found = align(score, heard(truth))
    assert_aligned(found, truth)
    listed = [time for jump in found.jumps for time in (jump.leaves, jump.enters)]
    assert listed == pytest.approx(jumps, abs=0.5)


def test_each_parts_transposition_is_found_and_a_stray_note_does_no_harm():
    truth, score = played(duet(6, 40)), duet(6, 40)
    score = [
        replace(part, notes=[(a, b, key + shift, v) for a, b, key, v in part.notes])
        for part, shift in zip(score, (2, 21), strict=True)
    ]
    score[0].notes.append((900, 901, 70, 80))
    found = align(score, heard(truth))
    assert list(found.shifts) == [-2, -21]
    assert_aligned(
        replace(found, parts=[replace(p, notes=p.notes[:40]) for p in found.parts]), truth
    )


@pytest.fixture(scope="module")
def chorale(shared):
    folder = shared / "chamber" / "bach10_01"
    x = sum(read(path).waveform for path in folder.glob("*.flac"))
    roll = Transcriber().roll(x, 44100)
    return roll, align(read_midi(folder / "score.mid"), roll)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("clarinet-in-b-flat", "clarinet sounds -2 semitones"),
        ("no-bassoon", r"leaves [23]\d% of the pitched sound unexplained"),
        ("stray-note", None),
        ("melody-on-channel-10", None),
        ("track-shorter-than-it-says", None),
        ("one-track-uncounted", None),
    ],
)
def test_a_flawed_score_gives_the_notes_of_the_exact_one(shared, chorale, name, warning):
    roll, exact = chorale
    with pytest.warns(match=warning) if warning else warnings.catch_warnings(action="error"):
        found = Scored().aligned(shared / "awkward" / "scores" / f"{name}.mid", roll)
    assert len(found.parts) == 4 - (name == "no-bassoon")
    for own, right in zip(found.parts, exact.parts, strict=False):
        errors = abs(np.array(own.notes)[: len(right.notes)] - right.notes)
        assert not errors[:, 2].any()
        assert np.mean(errors[:, 0] < 0.05) > 0.9
