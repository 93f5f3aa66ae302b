"""Videos and stem files are read as a player would play them."""

import json
import shutil
from pathlib import Path

import pytest
import torch

import torchsep
from torchsep.audio import read, write

pytestmark = pytest.mark.filterwarnings("ignore:.*audio tracks")
TONES = {"drums": 200, "bass": 300, "other": 500, "vocals": 700}


def strokes(audio):
    loud = (audio.waveform[0].abs() > 0.2 * audio.waveform.abs().max()).nonzero()[:, 0]
    times = loud / audio.sample_rate
    return times[times.diff(prepend=torch.tensor([-1.0])) > 0.3].tolist()


@pytest.mark.parametrize(
    "name",
    [
        "second-track-default.mkv",
        "sound-starts-late.mp4",
        "gap-in-packets.mkv",
        "gap-in-packets.mp4",
    ],
)
def test_strokes_come_where_the_picture_has_them(shared, name):
    audio = read(shared / "awkward" / name)
    assert strokes(audio) == pytest.approx([0.75, 3], abs=0.005)
    assert audio.seconds == pytest.approx(4, abs=0.05)


def test_other_tracks_are_mentioned_and_a_key_chooses(cli, shared):
    path = shared / "awkward" / "second-track-default.mkv"
    assert "of its 2 audio tracks, number 2 was read" in cli("onsets", path).err
    assert "audio tracks" not in cli("separate", path, "method=hpss", "audio_track=1").err
    stems = sum(read(own).waveform for own in Path("out", path.stem).glob("*.wav"))
    assert stems.allclose(read(path, audio_track=1).waveform, atol=1e-5)
    assert not stems.allclose(read(path).waveform, atol=0.01)
    assert "none with the number 3" in cli("pitch", path, "audio_track=3", status=1).errors[0]


def test_a_plain_file_has_one_track(take):
    assert read(take, audio_track=1).waveform.equal(read(take).waveform)
    with pytest.raises(torchsep.InputError, match="1 audio track"):
        read(take, audio_track=2)


def test_a_stem_file_is_a_track_with_references(cli, shared):
    Path("musdb").mkdir()
    for name in ("A - One", "B. Two"):
        shutil.copy(shared / "awkward" / "tones.stem.mp4", f"musdb/{name}.stem.mp4")
    assert "audio tracks" not in cli("separate", "musdb", "method=ideal_mask").err
    for name, hertz in TONES.items():
        audio = read(f"out/B. Two/{name}.wav")
        peak = torch.fft.rfft(audio.waveform[0]).abs().argmax() / audio.seconds
        assert peak == pytest.approx(hertz, abs=2)
    for references in ("musdb", "musdb/A - One.stem.mp4"):
        done = torchsep.run(
            "evaluate", [references, "out"], "scores", metrics=[], overwrite=True
        ).done
        assert len(done) == 1 + (references == "musdb")
        for record in done.values():
            assert [row["stem"] for row in record["scores"]] == [*TONES]
            assert min(row["si_sdr"] for row in record["scores"]) > 10


@pytest.mark.parametrize(("words", "kbps"), [([], 320), (["bitrate=96"], 96)])
def test_an_mp3_has_its_bitrate_and_every_sample(cli, words, kbps):
    write("noise.wav", torch.randn(2, 88201) / 20, 44100)
    cli("separate", "noise.wav", "method=hpss", "format=mp3", *words)
    path = Path("out/noise/harmonic.mp3")
    assert path.stat().st_size * 8 / 2000 == pytest.approx(kbps, rel=0.05)
    assert read(path).waveform.shape == (2, 88201)
    assert json.loads(Path("out/noise/manifest.json").read_text())["length"] == 88201
    assert "takes no bitrate" in cli("separate", "noise.wav", "bitrate=96", status=2).errors[0]
