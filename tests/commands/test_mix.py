import json
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from torchsep.audio import SimulatedRoom, read, write
from torchsep.audio.mixing.rooms import reverberation_time
from torchsep.metrics import si_sdr


def mixed(*names, folder="out"):
    return [read(f"{folder}/{name}.wav").waveform for name in names]


def test_gains_and_panning(cli, track, duo):
    write("long.wav", 0.01 * torch.randn(2, 32000), 8000)
    cli("mix", track / "surdo.wav", "long.wav", "gains=[0,-6]", "pan=[-1,0]")
    mixture, surdo, noise = mixed("mixture", "surdo", "long")
    assert mixture.shape == (2, 64000)
    assert_close(surdo + noise, mixture)
    assert 20 * (noise.norm() / surdo.norm()).log10() == pytest.approx(-6, abs=0.01)
    assert not surdo[1].any()
    assert_close(noise[0], noise[1])


def test_a_measured_room_gives_each_source_a_channel(cli, track, duo):
    write("sala, média.wav", torch.eye(10)[[3, 7]], 16000)
    cli("mix", track / "surdo.wav", track / "shaker.wav", "room=sala, média.wav")
    for heard, source, delay in zip(mixed("surdo", "shaker"), duo, (3, 7), strict=True):
        assert si_sdr(heard[:, delay:], source[:, :-delay]) > 60


def test_rooms_ring_as_their_size_and_walls_suggest(cli, track):
    times = {}
    for room in ("studio", "living_room", "court"):
        cli("mix", track / "surdo.wav", track / "mixture.wav", f"room={room}", "-o", room)
        times[room] = json.loads(Path(room, "manifest.json").read_text())["reverberation_seconds"][
            0
        ]
    assert 0.05 < times["studio"] < 0.25 < times["living_room"] < 0.8
    assert 2 < times["court"] < 7
    assert Path("court/mixture_source.wav").exists()


def test_each_source_has_its_own_reproducible_position():
    room = SimulatedRoom([4, 5, 2.8], 0.4, 1.5, microphones=2)
    responses = room.responses(2, 16000)
    assert responses.equal(room.responses(2, 16000))
    assert si_sdr(responses[0], responses[1]) < 0


def test_reverberation_time_of_a_known_decay():
    response = torch.randn(32000) * 10 ** (-3 * torch.arange(32000) / 16000 / 0.7)
    assert reverberation_time(response, 16000) == pytest.approx(0.7, rel=0.05)


def test_a_wrong_count_of_gains_is_wrong_usage(cli, track):
    assert (
        "gains must list 1 numbers" in cli("mix", track / "surdo.wav", "gains=[1,2]", status=2).err
    )
