"""Real processes are interrupted, killed and starved, and no work may be lost."""

import json
import os
import resource
import signal
import time
from functools import partial
from pathlib import Path

import psutil
import pytest
from torch.testing import assert_close

from torchsep.audio import read, samba, write

COUNT = 36
COMMAND = ["separate", "in", "method=nmf", "executor.memory=0"]


@pytest.fixture
def expected(cli, tmp_path):
    """Writes the inputs, and returns a check that `out` holds what an undisturbed run gives."""
    (tmp_path / "in").mkdir()
    groove = samba(seconds=2, sample_rate=8000).sum(0)
    for index in range(COUNT):
        write(f"in/{index}.wav", groove.roll(200 * index, -1), 8000)

    def check():
        assert len(list(Path("out").rglob("*"))) == 4 * COUNT + 1  # with results.csv
        for index in range(COUNT):
            total = sum(read(f"out/{index}/source_{n}.wav").waveform for n in (1, 2))
            assert_close(total, read(f"in/{index}.wav").waveform)
        cli("separate", "in/0.wav", f"in/{COUNT - 1}.wav", "method=nmf", "-o", "alone")
        for path in Path("alone").rglob("*.wav"):
            assert_close(
                read(Path("out", *path.parts[1:])).waveform, read(path).waveform, rtol=0, atol=1e-4
            )

    return check


def finished():
    return {path: path.stat().st_mtime_ns for path in Path("out").glob("*/manifest.json")}


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_resumes(cli, fork, until, expected, blow):
    # A shell's background job ignores Ctrl-C, and would pass that on.
    process = fork(
        *COMMAND,
        "executor.workers=2",
        first=partial(signal.signal, signal.SIGINT, signal.default_int_handler),
    )
    until(lambda: len(finished()) >= 3)
    helpers = psutil.Process(process.pid).children()
    os.kill(process.pid, blow)
    process.finish(-blow if blow == signal.SIGKILL else 130)
    until(lambda: helpers and all(map(gone, helpers)))

    before = finished()
    assert len(before) < COUNT
    for path in before:
        assert all(read(path.with_name(name)) for name in json.loads(path.read_text())["files"])
    assert "already done" in cli(*COMMAND, "executor.workers=1").err
    assert before.items() <= finished().items()
    expected()


def test_a_run_resumes_after_writes_failed(cli, fork, expected):
    process = fork(
        *COMMAND,
        "executor.workers=1",
        first=partial(resource.setrlimit, resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert "free space" in process.finish(1)[1]
    assert not list(Path("out").rglob("*.wav"))
    cli(*COMMAND, "executor.workers=1")
    expected()


def test_a_killed_helper_gives_its_inputs_back(fork, until, expected):
    process = fork(*COMMAND, "executor.workers=2", "method.model.iterations=600")
    main = psutil.Process(process.pid)

    def working_helpers():
        if children := main.children():  # held back, or it may finish before a helper has started
            main.suspend()
            time.sleep(0.5)
            main.resume()
        stem = Path("in/0.wav").stat().st_size
        return [child for child in children if child.io_counters().write_chars > stem]

    helpers = []
    until(lambda: helpers.extend(working_helpers()) or helpers)
    helpers[0].kill()
    process.finish()
    assert len(finished()) == COUNT


def test_dask_completes_every_file_once_when_a_worker_is_killed(fork, until, expected):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        process = fork(*COMMAND, "executor=dask", f"executor.address={cluster.scheduler_address}")
        until(lambda: len(finished()) >= 4)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        before = finished()
        assert len(before) < COUNT
        process.finish()
    assert before.items() <= finished().items()
    expected()
