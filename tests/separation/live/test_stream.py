"""What every stream promises."""

from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn.functional import pad

import torchsep
from torchsep.audio import read, samba, write
from torchsep.metrics import si_sdr
from torchsep.networks import load

RATE = 16000
SOURCES = samba(["surdo", "shaker"], seconds=5, sample_rate=RATE)
SOUND = (SOURCES * torch.tensor([[1, 0.6], [0.5, 1]])[..., None]).sum(0)[:, : RATE // 2]
KINDS = {
    "song": {},
    "hpss": {"method": "hpss", "overrides": ["method.margin=2"]},
    "solos": {"learn": dict(zip(["low", "high"], SOURCES[..., :RATE], strict=True))},
    "dictionary": {"instruments": ["surdo", "shaker"]},
}
every_kind = pytest.mark.parametrize("kind", KINDS)


@cache
def made(kind):
    return torchsep.stream(RATE, 2, **KINDS[kind])


def through(live, sound, cuts=()):
    return torch.cat([*map(live, sound.tensor_split(sorted(cuts), -1)), live.flush()], -1)


@every_kind
@settings(max_examples=5)
@given(cuts=st.lists(st.integers(0, RATE // 2), min_size=1, max_size=12))
def test_stems_sum_to_the_late_input_however_it_is_cut(kind, cuts):
    live = made(kind)
    stems = through(live, SOUND, cuts)
    assert len(stems) == len(live.names)
    torch.testing.assert_close(stems.sum(0), pad(SOUND, (live.latency, 0)), atol=1e-5, rtol=0)
    torch.testing.assert_close(stems, through(live, SOUND), atol=1e-4, rtol=0)


def test_small_blocks_give_what_one_large_one_does():
    live = made("song")
    found = through(live, SOUND, range(0, SOUND.shape[-1], 100))
    torch.testing.assert_close(found, through(live, SOUND), atol=1e-4, rtol=0)


@every_kind
@settings(max_examples=4)
@given(place=st.integers(1, RATE // 2 - 1))
def test_no_output_depends_on_later_input(kind, place):
    other = torch.cat([SOUND[:, :place], 100 * torch.randn_like(SOUND[:, place:])], -1)
    first, second = (through(made(kind), own)[..., :place] for own in (SOUND, other))
    torch.testing.assert_close(first, second, atol=1e-5, rtol=0)


@every_kind
def test_leading_axes_are_streams_of_their_own(kind, device):
    live, sounds = made(kind), torch.stack([SOUND, 1e-3 * SOUND.flip(-1)])[:, None]
    stems = through(live, sounds.to(device), [1000])
    assert stems.device.type == device.type
    torch.testing.assert_close(stems[1, 0].cpu(), through(live, sounds[1, 0]), atol=1e-6, rtol=0)


def troubled(live, rate):
    trouble = [torch.full((2, 400), own) for own in (torch.nan, 0.0, torch.inf)]
    for block in (*trouble, 1e30 * torch.randn(2, 400), torch.zeros(2, rate)):
        assert live(block).isfinite().all()
    return 1600 + rate


@pytest.mark.parametrize("kind", ["hpss", "solos", "dictionary"])
def test_nan_silence_and_a_blast_change_nothing_that_follows(kind):
    live = made(kind)
    length, after = troubled(live, RATE), through(live, SOUND)
    live(torch.zeros(2, length))
    torch.testing.assert_close(after, through(live, SOUND), atol=1e-4, rtol=0)


def test_nor_do_they_cost_the_network_its_quality(shared):
    live, folder = torchsep.stream(44100), shared / "band" / "80srock"
    files = (folder / f"{name.replace('other', 'guitar')}.flac" for name in live.names)
    true = torch.stack([read(own).waveform[:, : 7 * 44100].expand(2, -1) for own in files])

    def score():
        stems = through(live, true.sum(0))[..., live.latency :]
        return si_sdr(stems[..., 3 * 44100 :], true[..., 3 * 44100 :]).mean()

    fresh = score()
    troubled(live, 44100)
    assert score() > fresh - 1 > 0


@every_kind
def test_memory_does_not_grow(kind):
    live, sizes = made(kind), []
    for _ in range(3):
        live(SOUND.clone().requires_grad_())
        sizes.append([own.shape for own in live._state])
        assert not any(own.requires_grad for own in live._state)
    live.flush()
    assert sizes[0] == sizes[2]


@pytest.mark.parametrize("rate", [8000, 96000])
def test_latencies(rate):
    for kind, milliseconds in {"song": 100, "hpss": 50, "dictionary": 25}.items():
        assert torchsep.stream(rate, **KINDS[kind]).latency <= rate * milliseconds / 1000


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_the_song_stream_is_its_network(channels):
    sound = samba(seconds=1).sum(0).expand(channels, -1)
    live = torchsep.stream(44100, channels)
    # The network's own frames are centred on multiples of the hop, and begin half a hop earlier.
    stems = through(live, pad(sound, (512, 0)))[..., live.latency + 512 :]
    whole = load("song_live")(sound[:1].expand(1, 2, -1))[0, :, :1]
    assert (stems[:, -1:] - whole).norm() < 0.1 * whole.norm()


def test_a_rehearsal_solos_and_a_dictionary_part_what_comes_later(tmp_path, dictionary):
    (tmp_path / "solos").mkdir()
    for name, own in zip(["surdo", "shaker"], SOURCES, strict=True):
        write(tmp_path / "solos" / f"{name}.flac", own[:, : 2 * RATE], RATE)
    mixture, later = SOURCES.sum(0), SOURCES[..., 2 * RATE :]
    for keys in (
        {"learn": mixture[:, : 2 * RATE].numpy(), "sources": 2},
        {"learn": tmp_path / "solos"},
        {"checkpoint": dictionary, "instruments": ["shaker", "surdo"]},
    ):
        live = torchsep.stream(RATE, 1, **keys)
        stems = through(live, later.sum(0))[..., live.latency :]
        if "sources" in keys:
            assert max(si_sdr(own, later).min() for own in (stems, stems.flip(0))) > 12
        else:
            assert live.names == ("shaker", "surdo")
            assert si_sdr(stems.flip(0), later).min() > 12


def test_keep_remix_and_arrays():
    live = torchsep.stream(RATE, keep=["vocals"], remix={"drums": None})
    assert live.names == ("vocals", "rest", "remix")
    stems, four = live((SOUND.numpy() * 2**15).astype(np.int16)), through(made("song"), SOUND)
    expected = (four.sum(0) - four[made("song").names.index("drums")])[:, : SOUND.shape[-1]]
    torch.testing.assert_close(stems[2], expected, atol=5e-3, rtol=0)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"sources": 3}, "needs a rehearsal"),
        ({"method": "nmf"}, "cannot run live"),
        ({"checkpoint": "song"}, "model.lookahead=1"),
        ({"keep": ["voice"]}, "but the stems are"),
        ({"learn": torch.zeros(RATE)}, "silent"),
        ({"format": "mp3"}, "takes no format"),
    ],
)
def test_what_cannot_stream_is_refused(keys, says):
    with pytest.raises(torchsep.TorchsepError, match=says):
        torchsep.stream(RATE, **keys)


def test_a_block_of_another_shape_is_refused_and_changes_nothing():
    live = made("hpss")
    first = live(SOUND[:, :999])
    with pytest.raises(torchsep.InputError, match=r"\(2, n\), not \(256, 2\)"):
        live(torch.zeros(256, 2))
    found = torch.cat([first, through(live, SOUND[:, 999:])], -1)
    torch.testing.assert_close(found, through(live, SOUND))
