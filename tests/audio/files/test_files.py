import av
import numpy as np
import pytest
import soundfile
import torch
from torch.testing import assert_close

from torchsep import InputError
from torchsep.audio import read, write
from torchsep.audio.files.reading import Layout
from torchsep.audio.files.writing import Encoding
from torchsep.metrics import si_sdr

RATE = 44100
LOSSLESS = [
    *[("WAV", subtype, "FILE") for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "DOUBLE")],
    ("WAV", "FLOAT", "BIG"),
    ("WAVEX", "PCM_24", "FILE"),
    ("RF64", "PCM_16", "FILE"),
    ("AIFF", "PCM_16", "FILE"),
    ("FLAC", "PCM_24", "FILE"),
]
LOSSY = {
    "mp3": ("mp3", "libmp3lame", {}),
    "mp3 without a length": ("mp3", "libmp3lame", {"write_xing": "0"}),
    "m4a": ("ipod", "aac", {}),
    "m4a for streaming": ("ipod", "aac", {"movflags": "faststart"}),
    "alac": ("ipod", "alac", {}),
    "opus": ("ogg", "libopus", {}),
}


def tones(channels=2, length=60000):
    hertz = 80 * torch.arange(1, channels + 1)[:, None]
    return 0.5 * torch.sin(2 * torch.pi * hertz * torch.arange(length) / RATE)


def encode(path, kind, x, layout="stereo"):
    container, codec, options = LOSSY[kind]
    rate = 48000 if kind == "opus" else RATE
    with av.open(str(path), "w", format=container, options=options) as file:
        stream = file.add_stream(codec, rate=rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(x.T.reshape(1, -1).numpy(), "flt", layout)
        frame.sample_rate, frame.pts = rate, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


@pytest.mark.parametrize(("container", "subtype", "endian"), LOSSLESS)
def test_lossless_files_are_read_by_content_and_refused_when_cut(
    tmp_path, container, subtype, endian
):
    path, x = tmp_path / "wrong.RAW", tones(8)
    with path.open("wb") as file:
        soundfile.write(file, x.T, 96000, subtype, endian, container)
    audio = read(path)
    assert audio.sample_rate == 96000
    assert_close(audio.waveform, x, rtol=0, atol=1e-2 if "8" in subtype else 1e-4)
    cut(path, 0.97)
    with pytest.raises(InputError, match=r"wrong\.RAW.*truncated"):
        read(path)


@pytest.mark.parametrize("kind", LOSSY)
def test_lossy_files_are_read_by_content_and_refused_when_cut(tmp_path, kind):
    path, x = tmp_path / "wrong.wav", tones()
    encode(path, kind, x)
    waveform = read(path).waveform
    if kind == "mp3 without a length":  # nothing tells the decoder how much is padding
        assert 0 <= waveform.shape[1] - x.shape[1] < 2500
    else:
        assert abs(waveform.shape[1] - x.shape[1]) <= (45 if "m4a" in kind else 0)
        assert si_sdr(waveform[:, :59000], x[:, :59000]) > 20
    cut(path, 0.61)
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_eight_channel_m4a(tmp_path):
    encode(tmp_path / "a.m4a", "m4a", tones(1).expand(8, -1), "7.1")
    waveform = read(tmp_path / "a.m4a").waveform
    assert len(waveform) == 8
    assert si_sdr(waveform[:1, :59000], tones(1, 59000)) > 20


@pytest.mark.parametrize("tag", [b"TAG" + bytes(125), b"APETAGEX" + bytes(200), bytes(700)])
def test_a_tag_after_an_mp3_is_no_damage(tmp_path, tag):
    encode(path := tmp_path / "a.mp3", "mp3", tones())
    path.write_bytes(path.read_bytes() + tag)
    assert read(path).waveform.shape == (2, 60000)


@pytest.mark.parametrize("size", [b"\xff\xff\xff\xff", b"\x00\xf0\xff\x7f", bytes(4)])
def test_a_wav_written_to_a_pipe_is_whole(tmp_path, size):
    soundfile.write(path := tmp_path / "a.wav", tones().T, RATE, "PCM_16")
    data = path.read_bytes()
    path.write_bytes(data[:4] + size + data[8:40] + size + data[44:])
    assert_close(read(path).waveform, tones(), rtol=0, atol=1e-4)


@pytest.mark.parametrize("suffix", ["flac", "ogg"])
def test_damage_in_the_middle_is_refused(tmp_path, suffix):
    write(path := tmp_path / f"a.{suffix}", 0.1 * torch.randn(1, 200_000), RATE)
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 500] = bytes(500)
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_every_shared_format_is_read_and_refused_when_cut(shared, tmp_path):
    for path in (shared / "formats").iterdir():
        waveform = read(path).waveform
        assert 1e-3 < waveform.abs().max() <= 1, path
        if path.suffix == ".wav":
            expected = soundfile.read(path, dtype="float32", always_2d=True)[0].T
            assert waveform.equal(torch.from_numpy(expected))
        (copy := tmp_path / path.name).write_bytes(path.read_bytes())
        cut(copy, 0.7)
        with pytest.raises(InputError, match="truncated"):
            read(copy)


@pytest.mark.parametrize("suffix", ["wav", "mp3", "m4a", "flac"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"dear diary\n" * 50, "not audio|damaged"),
        (np.random.default_rng(0).bytes(50_000), "not audio|damaged"),
        (b"ffconcat version 1.0\nfile other.wav\n", "not audio|damaged"),
    ],
    ids=["empty", "text", "noise", "playlist"],
)
def test_what_is_not_audio_is_named(tmp_path, suffix, content, cause, capfd):
    write(tmp_path / "other.wav", tones(), RATE)
    (path := tmp_path / f"bad.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.{suffix}: .*({cause})"):
        read(path)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(("samples", "cause"), [([0, np.nan], "NaN"), ([], "no samples")])
def test_unusable_samples_are_named(tmp_path, samples, cause):
    soundfile.write(tmp_path / "a.wav", np.array(samples), RATE, "FLOAT")
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.wav")


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "ogg", "mp3"])
def test_what_is_written_reads_back_and_is_never_replaced(tmp_path, suffix):
    write(path := tmp_path / f"a.{suffix}", tones(), RATE)
    with pytest.raises(FileExistsError):
        write(path, tones(1), RATE)
    assert si_sdr(read(path).waveform, tones()) > 20


def test_wav_past_four_gigabytes_is_rf64(tmp_path):
    with Encoding().open(tmp_path / "a.wav", Layout(2, 2**29 + 1, RATE)) as writer:
        writer.write(tones())
    assert soundfile.info(tmp_path / "a.wav").format == "RF64"
