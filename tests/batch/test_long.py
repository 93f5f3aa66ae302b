import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchsep.audio import read, samba, write
from torchsep.dsp.pieces import crossfade, pieces
from torchsep.metrics import si_sdr

RATE = 11025
IN_PIECES = ["long.seconds=5", "long.piece=4", "long.learn=12"]


@given(st.integers(1, 300), st.integers(1, 70), st.integers(12, 60), st.integers(2, 6))
def test_pieces_crossfade_back_to_the_whole(length, block, size, overlap):
    x = torch.randn(2, length)
    each = [*pieces(x.split(block, -1), size, overlap)]
    assert_close(torch.cat([*crossfade(each, torch.rand(overlap))], -1), x)
    assert torch.cat([own.samples[:, own.core(overlap)] for own in each], -1).equal(x)


@pytest.fixture
def sources(tmp_path):
    """A track of 30 s in which the agogô rests from 8 to 22 s."""
    both = samba(["surdo", "agogo"], seconds=30, sample_rate=RATE)
    both[1, :, 8 * RATE : 22 * RATE] = 0
    (tmp_path / "long").mkdir()
    for name, audio in zip(["surdo", "agogo", "mixture"], [*both, both.sum(0)], strict=True):
        write(tmp_path / "long" / f"{name}.wav", audio, RATE)
    return both


def stems(out="out"):
    files = json.loads(Path(out, "long/manifest.json").read_text())["stems"].values()
    return torch.stack([read(Path(out, "long", file)).waveform for file in files])


@pytest.mark.parametrize(
    "setting",
    ["method=auto", "long.piece=9", "method=subband_nmfd", "method=recursive", "method=ideal_mask"],
)
def test_an_instrument_keeps_its_stem_through_a_rest(cli, sources, setting):
    cli("separate", "long", *IN_PIECES, setting)  # pieces of 9 s get components of their own
    found, scores = stems(), json.loads(Path("out/long/manifest.json").read_text())["scores"]
    assert_close(found.sum(0), sources.sum(0))
    table = si_sdr(found[:, None], sources)
    assert table.amax(0).min() > 12
    assert sorted(row["si_sdr"] for row in scores) == pytest.approx(
        sorted(table.amax(0).tolist()), abs=0.01
    )
    resting = found[table[:, 1].argmax(), :, 9 * RATE : 21 * RATE]
    assert resting.std() < 0.1 * sources[1, :, : 8 * RATE].std()


@pytest.mark.parametrize("method", ["auto", "vocals"])
def test_two_pieces_at_once_give_what_one_at_a_time_does(cli, sources, method):
    write("long.wav", sources.sum(0)[:, : 15 * RATE] + 0.05, RATE)
    before = torch.get_num_threads()
    try:
        for threads in 1, 2:
            torch.set_num_threads(threads)
            cli("separate", "long.wav", f"method={method}", *IN_PIECES, "-o", str(threads))
    finally:
        torch.set_num_threads(before)
    assert si_sdr(stems("2"), stems("1")).min() > 50


def test_joins_do_not_click(cli, sources):
    cli("separate", "long", *IN_PIECES)
    low = stems()[0, 0]
    roughness = low.diff(2).abs()
    joins = torch.arange(len(roughness)) % (4 * RATE)
    near = (
        ((joins - RATE // 2).abs() < 8)
        | ((joins - 3 * RATE // 2).abs() < 8)
        | (joins % (2 * RATE) < 8)
    )
    assert roughness[near].max() < roughness[~near].quantile(0.999)


@pytest.mark.parametrize("opening", [1, 0.01])  # a quiet one is encoded before the gain is known
def test_pieces_give_what_the_whole_does_and_share_one_gain(cli, sources, opening):
    loud = torch.linspace(opening, 5, 30 * RATE) * sources.sum(0)
    write("long.wav", loud, RATE)
    cli("separate", "long.wav", "method=hpss", "-o", "whole")
    cli("separate", "long.wav", "method=hpss", "format=flac", "save_components=true", *IN_PIECES)
    gain = json.loads(Path("out/long/manifest.json").read_text())["gain"]
    assert gain < 1
    assert_close(stems().sum(0), gain * loud, rtol=0, atol=1e-5)
    assert si_sdr(stems(), stems("whole")).min() > 15  # the frames lie elsewhere


def test_damage_at_the_end_of_a_long_file_leaves_nothing(cli, sources):
    sources[0, 0, -1] = torch.nan
    soundfile.write("bad.wav", sources[0].tile(2).T, RATE, "FLOAT")
    assert "NaN" in cli("separate", "bad.wav", "method=hpss", *IN_PIECES, status=1).err
    assert not Path("out/bad").exists()


@pytest.mark.parametrize(
    ("command", "file"), [("onsets", "agogo.onsets.txt"), ("pitch", "agogo.f0.csv")]
)
def test_analysis_in_pieces_matches_the_whole(cli, sources, command, file):
    cli(command, "long/agogo.wav", "-o", "whole")
    cli(command, "long/agogo.wav", "long.seconds=7")
    ours, whole = (np.loadtxt(Path(out, file), delimiter=",") for out in ("out", "whole"))
    assert ours.shape == whole.shape
    assert np.isclose(ours, whole, rtol=0.01).mean() > 0.98
