"""Files as recorders, editors and `cat` leave them give all their audio, or a clear refusal."""

import io
import os
import struct
import threading
import warnings
from contextlib import suppress
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from torchsep import InputError, TorchsepWarning
from torchsep.audio import read, write
from torchsep.audio.files.streams import Recording, measure
from torchsep.audio.files.tags import read_tags
from torchsep.metrics import si_sdr

RATE = 16000
TONE = 0.5 * torch.sin(2 * torch.pi * 220 * torch.arange(2 * RATE) / RATE)[None]
ID3 = b"ID3\x04\0\0\0\0\x01\0" + bytes(128)
SPEAKERS = [300, 400, 500, 60, 700, 800]


def saved(container, subtype=None, x=TONE):
    soundfile.write(file := io.BytesIO(), x.T, RATE, subtype, format=container)
    return file.getvalue()


def encoded(container, codec, x=TONE, layout="mono", rate=RATE, tags=(), **options):
    with av.open(file := io.BytesIO(), "w", format=container, options=options) as output:
        output.metadata.update(tags)
        stream = output.add_stream(codec, rate=rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(x.T.reshape(1, -1).numpy(), "flt", layout)
        frame.sample_rate, frame.pts = rate, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


FILES = {
    **{name: saved(name, "PCM_16") for name in ("WAV", "W64", "RF64", "AIFF", "CAF", "AU", "FLAC")},
    "OGG": saved("OGG"),
    "MP3": encoded("mp3", "libmp3lame"),
}


@pytest.fixture
def heard(tmp_path):
    """Reads bytes as a file, and checks that streaming gives the same."""

    def hear(data):
        (path := tmp_path / "take").write_bytes(data)
        waveform = read(path).waveform
        with warnings.catch_warnings(action="ignore"):
            assert torch.cat([p.samples[0] for p in Recording([path]).pieces(9000)], -1).equal(
                waveform
            )
        return waveform

    return hear


def understated(container):
    """The header of the first second, in front of both."""
    half, whole = saved(container, "PCM_16", TONE[:, :RATE]), FILES[container]
    header = 42 if container == "FLAC" else len(half) - 2 * RATE
    return half[:header] + whole[header:]


@pytest.mark.parametrize("container", ["WAV", "W64", "RF64", "AIFF", "CAF", "AU", "FLAC"])
def test_a_stale_header_costs_no_audio(heard, container):
    with pytest.warns(TorchsepWarning, match="take: its header counts"):
        assert_close(heard(understated(container)), TONE, rtol=0, atol=1e-4)


def test_chunks_and_stray_bytes_after_the_samples_are_no_audio(heard):
    chunk = (
        b"LIST\x10\0\0\0INFOINAM\x04\0\0\0abc\0"
        + b"mine"
        + struct.pack("<I", 999)
        + bytes(range(1, 112)) * 9
    )
    for tail in (chunk, chunk[:-300], b"\r\n", bytes(2000), ID3, b"TAG" + b"x" * 125):
        with warnings.catch_warnings(action="error"):
            assert heard(FILES["WAV"] + tail).shape == TONE.shape
    with pytest.warns(TorchsepWarning):
        assert heard(understated("WAV") + chunk).shape == TONE.shape


def test_a_size_that_wrapped_at_four_gigabytes(tmp_path):
    data = saved("WAV", "DOUBLE", torch.zeros(64, 100))
    with (path := tmp_path / "long.wav").open("wb") as file:
        file.write(data)
        file.truncate(len(data) + 2**32)  # a hole, which takes no space
    with pytest.warns(TorchsepWarning, match="its header counts"):
        assert measure(path).length == 100 + 2**32 // (64 * 8)


@pytest.mark.parametrize("between", [b"", ID3, b"TAG" + bytes(125) + ID3], ids=len)
@pytest.mark.parametrize("container", ["WAV", "AIFF", "FLAC", "OGG", "MP3"])
def test_files_joined_end_to_end_are_all_read(heard, container, between):
    waveform = heard(FILES[container] + between + FILES[container])
    assert si_sdr(waveform, TONE.tile(2)) > 20


@pytest.mark.parametrize("container", FILES)
def test_tags_and_stray_bytes_around_a_file_change_nothing(heard, container):
    plain = heard(FILES[container])
    for data in (
        ID3 + FILES[container],
        FILES[container] + b"\r\n",
        FILES[container] + b"TAG" + bytes(125),
    ):
        assert heard(data).equal(plain)


@pytest.mark.parametrize("container", [*FILES, "webm", "avi"])
def test_every_container_is_refused_when_cut(heard, container):
    data = FILES.get(container) or encoded(
        container, "libopus" if container == "webm" else "pcm_s16le"
    )
    assert heard(data).shape[1] >= 2 * RATE
    with pytest.raises(InputError, match="truncated"):
        heard(data[: len(data) * 4 // 5 + 1])


def test_mp3_in_a_wav(heard):
    waveform = heard(encoded("wav", "libmp3lame"))
    assert si_sdr(waveform[:, 1105 : 1105 + 2 * RATE], TONE) > 20


def test_a_hole_in_an_mp3_is_refused(heard):
    data = encoded("mp3", "libmp3lame", write_xing="0")
    with pytest.raises(InputError, match="damaged"):
        heard(data[:2000] + bytes(500) + data[2500:])


def test_a_flac_that_was_cut_without_encoding_again(heard, tmp_path):
    with av.open(io.BytesIO(FILES["FLAC"])) as source:
        packets = [bytes(packet) for packet in source.demux() if packet.size]
    header = FILES["FLAC"][: -sum(map(len, packets))]
    with pytest.warns(TorchsepWarning, match="its header counts 32000 samples"):
        waveform = heard(header + b"".join(packets[2:5]))
    assert_close(waveform, TONE[:, 2 * 4096 : 5 * 4096], rtol=0, atol=1e-4)


def pitches(waveform, rate=RATE):
    return (torch.fft.rfft(waveform[:, -rate:]).abs().argmax(1)).tolist()


@pytest.mark.parametrize(
    "form", [("ogg", "libopus"), ("ogg", "flac"), ("ipod", "aac"), ("caf", "pcm_s16le")]
)
def test_surround_comes_and_goes_in_wavs_order(heard, tmp_path, form):
    x = 0.3 * torch.sin(
        2 * torch.pi * torch.tensor(SPEAKERS)[:, None] * torch.arange(96000) / 48000
    )
    assert pitches(heard(encoded(*form, x, "5.1", 48000))[:, :60000], 48000) == SPEAKERS
    write(tmp_path / "out.ogg", x, 48000)
    with av.open(str(tmp_path / "out.ogg")) as file:
        decoded = np.concatenate([frame.to_ndarray() for frame in file.decode()], 1)
    assert (
        pitches(torch.from_numpy(decoded), 48000)
        == pitches(read(tmp_path / "out.ogg").waveform, 48000)
        == SPEAKERS
    )


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_is_read_by_the_library_and_named_by_a_command(cli, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    assert "is a pipe" in cli("onsets", pipe, status=1).errors[0]
    assert "pipe" in cli("onsets", "-", status=2).errors[0]
    threading.Thread(target=pipe.write_bytes, args=(FILES["FLAC"],), daemon=True).start()
    assert_close(read(pipe).waveform, TONE, rtol=0, atol=1e-4)


def test_a_folder_gives_all_that_has_sound_and_counts_the_rest(cli, tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "a.webm").write_bytes(encoded("webm", "libopus"))
    (folder / "b.mp4").write_bytes(encoded("mp4", "aac"))
    (folder / "c").write_bytes(FILES["WAV"])
    (folder / "notes.txt").write_text("ID3 tags to mend")
    with av.open(str(folder / "silent.mp4"), "w") as film:
        stream = film.add_stream("mpeg4", rate=25, width=16, height=16)
        film.mux([*stream.encode(av.VideoFrame(16, 16, "yuv420p")), *stream.encode(None)])
    assert "Passed over 2 file(s)" in cli("onsets", folder).err
    assert sorted(path.name[0] for path in Path("out").glob("*.txt")) == ["a", "b", "c"]


@pytest.mark.parametrize("long", [4, 60])
@pytest.mark.parametrize("format", ["wav", "flac", "aiff", "mp3", "ogg"])
def test_stems_keep_the_time_reference_the_tags_and_the_speakers(cli, tmp_path, format, long):
    tags = {"title": "Tomada nº 1 ☃", "artist": "Zé", "time_reference": "576000000"}
    layout = "stereo" if format == "mp3" else "5.1(side)"
    x = TONE.tile(2 if format == "mp3" else 6, 3 if long == 4 else 1)
    (path := tmp_path / "take.wav").write_bytes(
        encoded("wav", "pcm_s16le", x, layout, tags=tags, write_bext="1")
    )
    cli("separate", path, "method=hpss", f"format={format}", f"long.seconds={long}")
    stem = Path(f"out/take/harmonic.{format}")
    with av.open(str(stem)) as file:
        found = {k.lower(): v for k, v in (file.metadata | file.streams.audio[0].metadata).items()}
        assert format not in ("wav", "flac") or file.streams.audio[0].layout.name == layout
    if format == "ogg":
        del tags["time_reference"]
    assert tags.items() <= found.items()
    assert tags == read_tags(stem).text
    with warnings.catch_warnings(action="error"):
        assert read(stem).waveform.shape == x.shape


def test_the_shared_awkward_files(shared):
    seconds = {
        "chained.ogg": 4,
        "stale-header.wav": 2,
        "two-bytes-after.mp3": 2,
        "mp3-in-riff.wav": 2,
        "stream-copied.flac": 1,
    }
    with warnings.catch_warnings(action="ignore"):
        for name, expected in seconds.items():
            assert read(shared / "awkward" / name).seconds == pytest.approx(expected, abs=0.1)
    surround = read(shared / "awkward/surround.ogg")
    assert pitches(surround.waveform, surround.sample_rate) == SPEAKERS
    assert read_tags(shared / "awkward/timecode.wav").text == {
        "title": "Take 1",
        "time_reference": "576000000",
    }
    with pytest.raises(InputError, match="truncated"):
        read(shared / "awkward/cut.w64")


@pytest.mark.filterwarnings("ignore::torchsep.TorchsepWarning")
@pytest.mark.parametrize("container", FILES)
@settings(max_examples=60)
@given(data=st.data())
def test_any_cut_padding_or_changed_byte_gives_audio_or_a_refusal(
    tmp_path_factory, container, data
):
    path, whole = tmp_path_factory.getbasetemp() / "mangled", FILES[container]
    path.write_bytes(whole)
    right, harm = read(path).waveform, data.draw(st.sampled_from(["cut", "pad", "change"]))
    place = data.draw(st.integers(0, 120) | st.integers(0, len(whole) - 1))
    if harm == "change":
        path.write_bytes(
            whole[:place] + bytes([data.draw(st.integers(0, 255))]) + whole[place + 1 :]
        )
    else:
        path.write_bytes(
            whole[:place] if harm == "cut" else whole + data.draw(st.binary(max_size=60))
        )
    with suppress(InputError):
        found = read(path).waveform
        read_tags(path)
        assert found.numel() <= 16 * len(whole) + 4 * right.numel()
        if harm == "pad" or (harm == "change" and container == "FLAC"):
            assert found.equal(right)
        elif harm == "cut":  # between two frames, which is said in a warning
            assert container in ("FLAC", "MP3")
            assert found.equal(right[:, : found.shape[1]])


def test_an_ogg_that_begins_within_a_block_is_not_damaged():
    path = Path("/usr/share/hyperrogue/music/hr-savino-caribbean.ogg")
    if not path.exists():
        pytest.skip("needs Debian's hyperrogue-music")
    assert read(path).seconds == pytest.approx(62.31, abs=0.02)
