"""The real architecture with seeded weights. Nothing is downloaded."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from torchsep.audio import read
from torchsep.metrics import si_sdr
from torchsep.separation import Demucs
from torchsep.separation.neural.demucs import STEMS

torchaudio = pytest.importorskip("torchaudio", exc_type=OSError)


class Shares(torch.nn.Module):
    """Gives each stem a fixed share, so that any click or fade shows."""

    def __init__(self):
        super().__init__()
        self.shares = torch.nn.Parameter(torch.tensor([0.1, 0.2, 0.3, 0.4])[:, None, None])

    def forward(self, x):
        assert x.shape[1] == 2
        return x[:, None] * self.shares


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    torch.manual_seed(0)
    network, path = (
        torchaudio.models.hdemucs_high(list(STEMS)),
        tmp_path_factory.mktemp("w") / "w.pt",
    )
    torch.save(network.state_dict(), path)
    yield network.eval(), path
    path.unlink()


@pytest.fixture
def hub(monkeypatch, tmp_path):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "hub"))
    yield lambda fetch: monkeypatch.setattr(
        torchaudio.utils.download, "download_url_to_file", fetch
    )
    shutil.rmtree(tmp_path / "hub", ignore_errors=True)


@pytest.mark.parametrize(
    ("channels", "rate", "length"),
    [(2, 44100, 70001), (1, 16000, 20000), (3, 48000, 30000), (1, 44100, 5)],
)
def test_segments_join_without_a_click_or_a_faded_end(channels, rate, length):
    x = torch.sin(torch.arange(length) * torch.linspace(0.02, 0.1, channels)[:, None]).expand(
        2, -1, -1
    )
    stems = Demucs(network := Shares(), seconds=0.5)(x, rate)
    assert stems.names == ("drums", "bass", "other", "vocals")
    assert_close(stems.audio.sum(1), x, rtol=0, atol=1e-5)
    if length > 5:
        assert_close(stems.audio, x[:, None] * network.shares, rtol=0, atol=0.02)


def test_it_is_torchaudios_network_on_the_normalised_mixture(weights):
    x, separator = 0.01 * torch.randn(1, 2, 22050), Demucs(weights[0], seconds=0.5, overlap=0)
    level, separator.consistent = x.square().mean().sqrt(), False
    with torch.no_grad():
        assert si_sdr(separator(x, 44100).audio, weights[0](x / level) * level).min() > 60


def test_the_command_takes_a_file_of_weights(cli, take, weights):
    cli("separate", take, "method=demucs", f"checkpoint={weights[1]}", "method.seconds=2")
    total = sum(read(f"out/take/{name}.wav").waveform for name in STEMS)
    assert_close(total, read(take).waveform, rtol=0, atol=1e-4)
    (error,) = cli("separate", take, "method=demucs", f"checkpoint={take}", status=1).errors
    assert "not the weights of Hybrid Demucs" in error


def test_workers_that_start_together_download_once(hub, weights):
    asked = []

    def fetch(url, path, progress):
        asked.append(url)
        time.sleep(0.5)
        Path(path).symlink_to(weights[1])

    hub(fetch)
    with ThreadPoolExecutor(2) as pool:
        assert len(list(pool.map(lambda _: Demucs().segments.size, range(2)))) == 2
    assert asked == ["https://download.pytorch.org/torchaudio/models/hdemucs_high_trained.pt"]


def test_without_a_network_one_line_says_how_to_supply_the_weights(cli, hub, take):
    def offline(*_, **__):
        raise OSError("no route")

    hub(offline)
    (error,) = cli("separate", take, "method=demucs", status=1).errors
    assert "checkpoint=FILE" in error
