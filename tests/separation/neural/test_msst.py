"""Configs and weights in the form of Music-Source-Separation-Training.

benchmarks/published_weights.py compares with that project's own classes, on its own configs.
"""

from pathlib import Path

import pytest
import torch
from torch import nn

from torchsep.audio import read, write
from torchsep.separation import Pretrained

core = pytest.importorskip("pymss_core")

HEAD = """
audio: {chunk_size: 4032, sample_rate: 16000, num_channels: 2,
  n_fft: 128, hop_length: 64, dim_f: 64}
inference: {num_overlap: 2}
training: {instruments: [Vocals, Band], lr: 1e-4, target_instrument: %s}
model:
"""
ROFORMER = (
    "dim: 8, depth: 1, heads: 1, dim_head: 8, stereo: true, "
    "stft_n_fft: 128, stft_win_length: 128, stft_hop_length: 64"
)
MODELS = {
    "bs_roformer": ("Vocals", ROFORMER + ", freqs_per_bands: !!python/tuple [32, 33]"),
    "mel_band_roformer": (
        "null",
        ROFORMER + ", num_bands: 4, num_stems: 2, mask_estimator_depth: 2",
    ),
    "scnet": (
        "null",
        "sources: [a, b], dims: [4, 8, 16, 32], num_dplayer: 2, "
        "nfft: 512, win_size: 512, hop_size: 128",
    ),
    "mdx23c": (
        "Vocals",
        "act: gelu, norm: InstanceNorm, scale: [2, 2], num_scales: 1, num_subbands: 2, "
        "num_channels: 4, growth: 4, num_blocks_per_scale: 1, bottleneck_factor: 2",
    ),
}
WORDS = "method=msst", "method.config=theirs.yaml", "checkpoint=theirs.ckpt"


def published(kind):
    target, sizes = MODELS[kind]
    Path("theirs.yaml").write_text(HEAD % target + "  {" + sizes + "}")
    theirs = {"mel_band_roformer": {"mlp_hidden_layers": 2}, "bs_roformer": {"zero_dc": True}}
    network = core.get_model_from_config(kind, "theirs.yaml", theirs.get(kind))[0].eval()
    torch.save({"model_state_dict": network.state_dict(), "epoch": 3}, "theirs.ckpt")
    return network


@pytest.mark.parametrize("kind", MODELS)
@torch.no_grad()
def test_each_architecture_gives_its_networks_stems(cli, kind):
    network, sound = published(kind), torch.randn(2, 4 * 4032) / 8
    write("song.wav", sound, 16000)
    cli("separate", "song.wav", *WORDS, "method.overlaps=1")
    expected = network(sound[None, :, 4032:8064]).reshape(-1, 2, 4032)[0]
    torch.testing.assert_close(
        read("out/song/Vocals.wav").waveform[:, 4032:8064], expected, atol=1e-5, rtol=0
    )
    assert Path("out/song/Band.wav").exists()


def test_a_long_recording_gives_the_same_and_another_config_is_another_result(cli):
    published("bs_roformer")
    write("song.wav", torch.randn(2, 150_000) / 8, 16000)
    cli("separate", "song.wav", *WORDS)
    cli("separate", "song.wav", *WORDS, "-o", "long", "long.seconds=4", "long.piece=4")
    stems = (read(f"{own}/song/Vocals.wav").waveform for own in ("out", "long"))
    torch.testing.assert_close(*stems, atol=1e-5, rtol=0)
    Path("theirs.yaml").write_text(
        Path("theirs.yaml").read_text().replace("overlap: 2", "overlap: 4")
    )
    assert "other settings" in cli("separate", "song.wav", *WORDS, status=1).err


def test_neither_file_runs_code_and_onnx_is_named(cli, take):
    class Payload:
        def __reduce__(self):
            return Path.touch, (Path("ran"),)

    published("bs_roformer")
    torch.save({"model_state_dict": Payload()}, "theirs.ckpt")
    assert "is a pickle" in cli("separate", take, *WORDS, status=1).err
    Path("theirs.ckpt").write_bytes(b"\x08\x0a\x12\x07pytorch")
    assert "is ONNX" in cli("separate", take, *WORDS, status=1).err
    Path("theirs.yaml").write_text("model: !!python/object/apply:os.mkdir [ran]")
    assert "theirs.yaml is no config" in cli("separate", take, *WORDS, status=1).err
    assert not Path("ran").exists()


def test_asteroids_shape():
    network, sound = nn.Conv1d(1, 3, 1, bias=False), torch.randn(2, 8000)
    stems = Pretrained(network, ["a", "b", "c"], 8000, 1, consistent=False)(sound, 8000)
    torch.testing.assert_close(stems.audio, network(sound[:, None]).transpose(0, 1))
