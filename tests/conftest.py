import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from tests.forked import Forked
from torchsep import process
from torchsep.audio import samba, write
from torchsep.cli import main

process.tune()

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

SHARED = Path(os.environ.get("TORCHSEP_DATA", Path(__file__).resolve().parents[2] / "shared/data"))


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(params=["cpu", *["cuda"] * torch.cuda.is_available()])
def device(request):
    return torch.device(request.param)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "awkward").is_dir():
        pytest.skip("the recordings of docs/data.md are absent")
    return SHARED


@pytest.fixture(scope="session")
def duo():
    """Surdo and shaker, three seconds at 16 kHz, as (source, channel, time)."""
    return samba(["surdo", "shaker"], seconds=3, sample_rate=16000)


@pytest.fixture
def track(tmp_path, duo):
    """The duo as a folder with a mixture and its sources."""
    folder = tmp_path / "tracks" / "duo"
    folder.mkdir(parents=True)
    for name, audio in {"surdo": duo[0], "shaker": duo[1], "mixture": duo.sum(0)}.items():
        write(folder / f"{name}.wav", audio, 16000)
    return folder


@pytest.fixture
def take(tmp_path, duo):
    write(tmp_path / "take.wav", duo.sum(0), 16000)
    return tmp_path / "take.wav"


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def errors(self):
        return [line for line in self.err.splitlines() if line.startswith("error: ")]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, inside the test's folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        result = Run(main([str(word) for word in words]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture(scope="session")
def solos(tmp_path_factory):
    """A folder per instrument, with takes of several lengths and rates."""
    root = tmp_path_factory.mktemp("solos")
    for name in ("surdo", "tamborim", "agogo", "shaker"):
        (root / name).mkdir()
        for seed, rate in enumerate((22050, 22050, 32000)):
            audio = samba([name], seconds=2 + len(name) / 5, sample_rate=rate, seed=seed)[0]
            write(root / name / f"{seed}.flac", audio, rate)
    return root


@pytest.fixture(scope="session")
def dictionary(solos, tmp_path_factory):
    run = tmp_path_factory.mktemp("dictionary")
    assert main(["train", str(solos), "-o", str(run), "model=dictionary"]) == 0
    return run / "model.ckpt"


@pytest.fixture
def spawn(tmp_path):
    """Starts the command line as a real process, and ends what is left of it afterwards."""
    started = []

    def start(*words, **options):
        command = [sys.executable, "-m", "torchsep", *map(str, words)]
        started.append(
            subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, **options)
        )
        return started[-1]

    yield start
    for child in started:
        child.kill()
        child.wait()


@pytest.fixture
def fork(tmp_path):
    """As `spawn`, but quicker; see `Forked`."""
    started = []

    def start(*words, **options):
        started.append(Forked(tmp_path, words, **options))
        return started[-1]

    yield start
    for child in started:
        child.kill()
        child.join()


@pytest.fixture
def until():
    def wait(condition, seconds=180):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait


@pytest.fixture(scope="module")
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)
