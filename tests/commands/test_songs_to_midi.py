"""From a song to a DAW."""

import csv
from itertools import pairwise
from pathlib import Path

import mido
import numpy as np
import pytest
import torch

import torchsep
from torchsep.audio import chorale, mix, read, write
from torchsep.labels.midi import read_midi
from torchsep.labels.strokes import read_strokes
from torchsep.metrics.events import stroke_scores


@pytest.fixture(scope="module")
def song(shared):
    folder = shared / "band" / "80srock"
    return folder, mix([read(path).waveform for path in sorted(folder.glob("*.flac"))]).sum(0)


@pytest.mark.parametrize("words", [[], ["long.seconds=7"]])
def test_a_song_gives_a_track_for_each_stem_on_the_grid(cli, song, words):
    write("song.wav", song[1], 44100)
    cli("transcribe", "song.wav", *words)
    parts = {own.name: own for own in read_midi(Path("out/song.mid"))}
    assert {name: own.program for name, own in parts.items()} == {
        "vocals": 53,
        "bass": 33,
        "other": 0,
        "drums": None,
    }
    for name in ("vocals", "bass"):
        assert all(a[1] <= b[0] + 1e-3 for a, b in pairwise(parts[name].notes))
    assert any(own.type == "time_signature" for own in mido.MidiFile("out/song.mid").tracks[0])
    header, *rows = csv.reader(Path("out/song.notes.csv").read_text().splitlines())
    assert header == ["onset", "offset", "midi", "velocity"]
    onsets = sorted(note[0] for name in ("vocals", "bass", "other") for note in parts[name].notes)
    np.testing.assert_allclose([float(row[0]) for row in rows], onsets, atol=2e-3)
    found, true = (
        read_strokes(own, 99) for own in (Path("out/song.drums.csv"), song[0] / "drums.onsets.tsv")
    )
    assert len(found) == len(parts["drums"].notes)
    assert stroke_scores(found, true).f_measure > 0.7


def test_drums_alone_give_strokes_and_no_notes_and_a_tempo_gives_no_map(cli, song):
    cli("transcribe", song[0] / "drums.flac", "tempo=120", "report=true")
    assert Path("out/drums.drums.csv").read_text().startswith("onset,piece,velocity\n")
    assert Path("out/drums.notes.csv").read_text() == "onset,offset,midi,velocity\n"
    (part,) = read_midi(Path("out/drums.mid"))
    assert (part.program, {36, 38} <= {own[2] for own in part.notes}) == (None, True)
    events = [
        own for own in mido.MidiFile("out/drums.mid") if own.type in ("set_tempo", "time_signature")
    ]
    assert [own.tempo for own in events] == [500_000]


def test_a_batch_of_a_song_and_a_chorale_gives_each_its_own(song):
    batch = torch.stack([song[1][:, : 4 * 44100], chorale(seconds=4).sum(0)])
    found = torchsep.transcribe(batch, 44100)
    for index, own in enumerate(batch):
        alone = torchsep.transcribe(own, 44100)
        assert found.of(index).midi.tolist() == alone.midi.tolist()
        assert bool(found.of(index).drums) == bool(alone.drums) == (not index)


def test_stems_that_do_not_play_stay_empty(shared):
    voice = read(shared / "voice" / "vocadito_1.flac").waveform[:, : 8 * 44100]
    found = torchsep.transcribe(voice, 44100, route="song")
    assert found.drums is None
    assert len(found.by_player()["vocals"]) > 0.9 * len(found) > 5
