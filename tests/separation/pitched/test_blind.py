"""Blind separation of pitched players, and who plays which note."""

import csv
import json
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep.audio import chorale, read, samba, write
from torchsep.labels.midi import read_midi
from torchsep.labels.notes import read_notes
from torchsep.metrics import si_sdr

RATE = 16000


@pytest.fixture(scope="module")
def trio():
    return chorale(["bassoon", "clarinet", "violin"], seconds=6, sample_rate=RATE)


def test_players_come_apart_from_the_lowest_up_and_are_counted(trio, device):
    stems = torchsep.separate(trio.sum(0).to(device), RATE, sources="auto")
    assert stems.names == ("source_1", "source_2", "source_3")
    assert_close(stems.audio.sum(0).cpu(), trio.sum(0), rtol=0, atol=1e-5)
    factorised = torchsep.separate(trio.sum(0), RATE, sources=3, overrides=["method.pitched=null"])
    best = si_sdr(factorised.audio[:, None], trio).amax(0)
    assert (si_sdr(stems.audio.cpu(), trio) > best + 2).all()


@pytest.mark.parametrize("drums", [["tamborim"], ["tamborim", "shaker"]])
def test_percussion_gets_the_stems_after_the_players(trio, drums):
    sources = torch.cat([trio[[0, 2]], samba(drums, seconds=6, sample_rate=RATE)])
    sources = sources / sources.std(-1, keepdim=True) / 30
    stems = torchsep.separate(sources.sum(0), RATE, sources=len(sources)).audio
    assert_close(stems.sum(0), sources.sum(0), rtol=0, atol=1e-5)
    assert (si_sdr(stems, sources) > si_sdr(sources.sum(0), sources) + 6).all()


def test_each_item_of_a_batch_goes_its_own_way_at_any_level(trio, duo):
    pan = torch.tensor([[1.0, 0.4], [0.3, 1.0]])[..., None]
    duet, drums = (trio[[0, 2], :, : duo.shape[-1]] * pan).sum(0), (duo * pan).sum(0)
    together = torchsep.separate(torch.stack([1e-4 * duet, drums, 0 * duet]), RATE, sources=2).audio
    assert_close(1e4 * together[0], torchsep.separate(duet, RATE).audio, rtol=0, atol=2e-3)
    factorised = torchsep.separate(drums, RATE, overrides=["method.pitched=null"])
    assert_close(together[1], factorised.audio, rtol=0, atol=2e-3)
    assert not together[2].any()


@pytest.mark.parametrize(("rate", "sources"), [(8000, 1), (96000, 9)])
def test_any_rate_and_number_of_stems(rate, sources):
    x = chorale(seconds=2, sample_rate=rate).sum(0).double()
    stems = torchsep.separate(x, rate, sources=sources)
    assert stems.parts.notes is not None
    assert stems.audio.shape == (sources, *x.shape)
    assert_close(stems.audio.sum(0), x, rtol=0, atol=1e-6)


def test_gradients_reach_the_waveform(trio):
    x = torch.cat([trio.sum(0)[:, : 2 * RATE], torch.zeros(1, 8000)], 1).requires_grad_()
    stems = torchsep.separate(x, RATE)
    stems.audio[0].square().sum().backward()
    assert stems.parts.notes is not None
    assert x.grad.isfinite().all()
    assert x.grad.any()


def test_components_are_still_those_of_the_factorisation(trio):
    x = trio.sum(0)[:, : 2 * RATE]
    components = torchsep.separate(x, RATE).components()
    assert components.names == tuple(map(str, range(1, 73)))
    plain = ["method.pitched=null"]
    assert_close(
        *(torchsep.separate(x, RATE, groups=[[5]], overrides=o).audio for o in ([], plain))
    )


def test_in_a_long_recording_a_player_keeps_their_stem_through_a_rest(cli):
    sources = chorale(seconds=24, sample_rate=RATE)
    sources[0, :, 8 * RATE : 14 * RATE] = sources[1, :, 15 * RATE : 20 * RATE] = 0
    write("long.wav", sources.sum(0), RATE)
    cli("separate", "long.wav", "long.seconds=8", "long.piece=4", "long.learn=12", "report=true")
    stems = torch.stack([read(f"out/long/source_{n}.wav").waveform for n in (1, 2)])
    assert_close(stems.sum(0), sources.sum(0), rtol=0, atol=1e-5)
    assert si_sdr(stems, sources).min() > 8
    assert "The notes of each stem" in Path("out/long/report.html").read_text()


@pytest.mark.parametrize("long", [[], ["long.seconds=4"]])
def test_transcribe_writes_a_track_for_each_player(cli, trio, long):
    write("duet.wav", trio[[0, 2]].sum(0), RATE)
    cli("transcribe", "duet.wav", "sources=2", "plot=true", *long)
    low, high = read_midi(Path("out/duet.mid"))
    assert max(note[2] for note in low.notes) < min(note[2] for note in high.notes)
    rows = list(csv.DictReader(Path("out/duet.notes.csv").read_text().splitlines()))
    assert [row["part"] for row in rows].count(low.name) == len(low.notes) >= 6
    assert set(read_notes(Path("out/duet.notes.csv"), 6).players) == {low.name, high.name}


def test_silence_has_no_players_and_a_batch_is_refused():
    assert torchsep.transcribe(torch.zeros(RATE), RATE, sources=2).players == ()
    with pytest.raises(torchsep.SettingError, match="one recording at a time"):
        torchsep.transcribe(torch.zeros(2, 1, RATE), RATE, sources=2)


def test_the_demo_has_a_chorale(cli):
    cli("demo", "piece=chorale", "seconds=4", "report=false")
    scores = json.loads(Path("out/chorale/manifest.json").read_text())["scores"]
    assert {row["source"]: row["stem"] for row in scores} == {
        "bassoon": "source_1",
        "violin": "source_2",
    }


def test_real_players_are_told_apart_and_named(shared):
    names = "bassoon", "violin"
    takes = [read(shared / "chamber" / "bach10_02" / f"{name}.flac") for name in names]
    sources = torch.stack(
        [take.waveform[:, : 8 * 44100] / take.waveform.std() / 30 for take in takes]
    )
    stems = torchsep.separate(sources.sum(0), 44100, label=True)
    assert stems.names == names
    assert si_sdr(stems.audio, sources).mean() > 7.3  # the best baseline's mean on such duets
    notes = torchsep.transcribe(sources.sum(0), 44100, sources=2)
    assert [(part.name, part.program) for part in notes.parts()] == [
        ("bassoon", 70),
        ("violin", 40),
    ]
    assert set(torchsep.classify(sources.sum(0), 44100, mixture=True).label) == set(names)


def test_no_more_players_are_counted_than_notes_sound_at_once(shared):
    for name in ("medley10-3", "medley2-1"):
        solo = torchsep.audio.read(shared / "phrases" / "clarinet" / f"{name}.opus")
        x = solo.waveform[:, : 15 * solo.sample_rate]
        assert torchsep.separate(x, solo.sample_rate).names == ("source_1",)


def test_a_player_who_enters_briefly_is_counted(shared):
    piece = shared / "chamber" / "bach10_01"
    violin, bassoon, clarinet = (
        read(piece / f"{name}.flac").waveform for name in ("violin", "bassoon", "clarinet")
    )
    clarinet[:, : 14 * 44100] = clarinet[:, 18 * 44100 :] = 0
    stems = torchsep.separate(violin + bassoon + clarinet, 44100).audio
    assert len(stems) == 3
    assert si_sdr(stems, clarinet).max() > 3
