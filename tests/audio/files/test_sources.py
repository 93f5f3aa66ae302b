"""A track's sums and copies are known by what they hold."""

import json
import shutil
from pathlib import Path

import pytest
import torch

import torchsep
from torchsep.audio import read, samba, write
from torchsep.audio.files.sources import true_sources

RATE = 16000
A, B, C, D = samba(["surdo", "tamborim", "agogo", "shaker"], seconds=2, sample_rate=RATE) / 2
TRUE = {"bass": A, "drums": B, "vocals": C, "other": D}


def found(folder, signals, mixture):
    for name, x in signals.items():
        write(folder / (name if "." in name else f"{name}.wav"), x, RATE)
    files = {path.stem: path for path in sorted(folder.iterdir())}
    if mixture is not None:
        write(folder / "mixture.wav", mixture, RATE)
    return set(true_sources(files, None if mixture is None else folder / "mixture.wav").files)


@pytest.mark.parametrize("mixture", [None, A + B + C + D], ids=["alone", "beside a mixture"])
@pytest.mark.parametrize(
    "more",
    [
        {"linear_mixture": A + B + C + D, "accompaniment": A + B + D},
        {"mix.flac": (A + B + C + D) / 2, "x": A + B},
        {"mix": (2 * (A + B + C + D)).tanh() / 2},
        {"instrumental.ogg": (A + B + D) / 2},
        {"vocals (1)": C, "vocals loud": 2 * C},
    ],
    ids=["musdbconvert", "quieter", "limited", "lossy", "copies"],
)
def test_sums_and_copies_are_left_out(tmp_path, more, mixture):
    assert found(tmp_path, TRUE | more, mixture) == set(TRUE)


@pytest.mark.parametrize(
    "sources",
    [
        {"mix": A, "accompaniment": B, "instrumental": C},
        {"loud": A, "faint": B / 100},
        {"solo": A, "silent": 0 * B, "mute": 0 * C},
        {"inside": A + B / 5, "outside": A + C / 5, "vocals": D},
        {"first": A, "echo": A.roll(800, -1)},
    ],
    ids=["whatever their names", "drowned", "silent", "two microphones", "alike"],
)
def test_true_sources_stay(tmp_path, sources):
    assert found(tmp_path, sources, sum(sources.values())) == set(sources)


def test_a_sum_changes_no_score(cli, track):
    def scores(out):
        own = torchsep.run("separate", track, out, method="hpss").done
        again = torchsep.run("evaluate", [track, out], f"{out}-scores", metrics=[]).done
        return [record["scores"] for record in (*own.values(), *again.values())]

    before = scores("before")
    shutil.copy(track / "mixture.wav", track / "linear_mixture.wav")
    assert scores("after") == before


@pytest.mark.parametrize("long", [[], ["long.seconds=4", "long.piece=4"]])
def test_a_short_reference_ends_in_silence_and_a_broken_one_costs_no_stems(cli, long):
    Path("song").mkdir()
    both = torch.stack([A, D]).tile(3)
    both[1, :, -4800:] = 0
    for name, x in {"a": both[0], "b": both[1, :, :-4800], "mixture": both.sum(0)}.items():
        write(f"song/{name}.wav", x, RATE)
    assert "b.wav is 0.30 s shorter" in cli("separate", "song", "method=ideal_mask", *long).err
    scores = json.loads(Path("out/song/manifest.json").read_text())["scores"]
    assert min(row["si_sdr"] for row in scores) > 20
    cli("evaluate", "song", "out", "-o", "scores", "metrics=[]")
    Path("song/b.wav").write_bytes(b"RIFF")
    assert "song is not scored" in cli("separate", "song", "method=hpss", "-o", "two", *long).err
    assert read("two/song/harmonic.wav").seconds == 6


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("Slakh", ["metadata.yaml", "mix.wav", "stems/S00.wav", "stems/S01.wav"]),
        ("MoisesDB", ["data.json", *(f"{n}/0123abcd-0000-1111-2222-{n}.wav" for n in "ab")]),
    ],
)
def test_other_layouts_are_refused_by_name(cli, name, files):
    for file, x in zip(files, (A, B, C, D), strict=False):
        (path := Path("set/one", file)).parent.mkdir(parents=True, exist_ok=True)
        write(path, x, RATE) if path.suffix == ".wav" else path.touch()
    for words in ("train set model=stems", "train set model=vocals", "evaluate set set"):
        assert f"is a song of {name}" in cli(*words.split(), status=1).errors[0]
