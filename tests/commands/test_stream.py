import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import soundfile
import torch

import torchsep
from torchsep.audio import samba
from torchsep.cli import main


@pytest.fixture
def piped(monkeypatch, capsysbinary):
    def run(data, *words, status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
        assert main(["stream", "method=hpss", *words]) == status
        return capsysbinary.readouterr()

    return run


def test_raw_samples_give_all_stems_as_channels_lined_up_with_the_input(piped, duo):
    sound = duo[:, 0].T.numpy()
    said = piped(sound.tobytes() + b"\0", "sample_rate=16000")
    stems = np.frombuffer(said.out, "<f4").reshape(-1, 2, 2)
    np.testing.assert_allclose(stems.sum(1), sound, atol=1e-5)
    assert b"harmonic, percussive as 4 channel(s)" in said.err
    kept = piped(sound.tobytes(), "sample_rate=16000", "keep=[percussive]").out
    np.testing.assert_allclose(np.frombuffer(kept, "<f4").reshape(-1, 2), stems[:, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "subtype"), [("WAV", "PCM_16"), ("WAVEX", "PCM_24"), ("WAV", "FLOAT")]
)
def test_wav_in_and_a_remix_out(piped, duo, kind, subtype):
    file, sound = io.BytesIO(), duo.sum(0)[0].numpy()
    soundfile.write(file, sound, 16000, subtype, format=kind)
    words = "remix={harmonic:-20,percussive:-20}", "header=true", "encoding=s24le"
    found, rate = soundfile.read(
        io.BytesIO(piped(file.getvalue() + b"LIST\4\0\0\0INFO", *words).out)
    )
    assert rate == 16000
    np.testing.assert_allclose(found, sound / 10, atol=1e-5)


def test_what_is_no_sound_gets_one_line(piped):
    assert b"give sample_rate" in piped(b"ID3 and so on", status=2).err
    assert b"header is damaged" in piped(b"RIFF\0\0\0\0WAVEfmt ", status=1).err


def test_stems_come_while_the_input_is_open_and_a_closed_pipe_ends_it_quietly(spawn):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    child = spawn("stream", "method=hpss", "sample_rate=16000", "channels=1", **pipes)
    child.stdin.buffer.write(bytes(8000))
    child.stdin.flush()
    assert child.stdout.buffer.read(4000) == bytes(4000)
    child.stdout.close()
    child.stdin.buffer.write(bytes(8000))
    child.stdin.flush()
    assert child.wait(60) == 0
    assert len(child.stderr.read().splitlines()) == 1


def test_a_dash_is_no_folder(cli, take):
    assert "torchsep stream" in cli("separate", take, "-o", "-", status=2).err
    assert not Path("-").exists()


def test_the_exported_network_equals_the_stream(cli):
    cli("export")
    assert (
        str(Path(torchsep.__file__).parent).encode() not in Path("out/song_live.onnx").read_bytes()
    )
    session, live = onnxruntime.InferenceSession("out/song_live.onnx"), torchsep.stream(44100)
    facts = session.get_modelmeta().custom_metadata_map
    assert tuple(json.loads(facts["stems"])) == live.names
    sound = torch.cat(
        [torch.zeros(2, 4096), samba(["surdo", "agogo"], seconds=3)[:, 0, :122880]], -1
    )
    state, found = {i.name: np.zeros(i.shape, "f") for i in session.get_inputs()[1:]}, []
    for hop in sound.split(1024, -1):
        stems, *following = session.run(None, {"samples": hop[None].numpy(), **state})
        state = dict(zip(state, following, strict=True))
        found.append(torch.from_numpy(stems[0]))
    ours = torch.cat([live(sound), live.flush()], -1)[..., live.latency - int(facts["delay"]) :]
    assert (torch.cat(found, -1) - ours[..., : sound.shape[-1]]).norm() < 1e-3 * ours.norm()
    assert "kind stems" in cli("export", "checkpoint=song", status=1).err
