"""The dask executor, on a cluster of threads or processes at 127.0.0.1."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchsep
from torchsep.audio import samba, write
from torchsep.batch import cluster

distributed = pytest.importorskip("distributed")

SCHEDULER = """
import distributed, time
options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
own = distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address=None, worker_dashboard_address="127.0.0.1:0", scheduler_kwargs=options,
)
print(own.scheduler_address, flush=True)
time.sleep(600)
"""


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    """Its process and address, and 80 inputs."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for index in range(80):
        write(f"in/{index}.wav", samba(seconds=0.5, sample_rate=8000, seed=index).sum(0), 8000)
    with subprocess.Popen(
        [sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True
    ) as process:
        yield process, process.stdout.readline().strip()
        process.kill()


def test_a_task_carries_its_own_inputs_alone(scheduler, monkeypatch):
    sizes, submit = [], distributed.Client.submit

    def measured(client, function, *arguments, **options):
        plain = [own for own in arguments if not isinstance(own, distributed.Future)]
        sizes.append(len(pickle.dumps(plain)))
        return submit(client, function, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "submit", measured)
    settings = {"method": "hpss", "executor": "dask", "executor.address": scheduler[1]}
    assert len(torchsep.run("separate", "in", "out", **settings).done) == 80
    assert max(sizes[1:]) < 120 * 8 < sizes[0]


def test_a_lost_scheduler_gives_one_line_and_keeps_what_is_finished(scheduler, fork, until, cli):
    words = ["separate", "in", "method=nmf", "method.model.iterations=400"]
    process = fork(
        *words, "executor=dask", f"executor.address={scheduler[1]}", "executor.timeout=8"
    )
    until(lambda: list(Path("out").glob("*/manifest.json")))
    scheduler[0].kill()
    lines = [line for line in process.finish(1)[1].splitlines() if "Separating" not in line]
    assert len(lines) == 1, lines
    assert "was lost" in lines[0]
    done = next(Path("out").glob("*/manifest.json")).parent.name
    assert "1 already done" in cli("separate", f"in/{done}.wav", *words[2:]).err


def test_its_own_cluster_has_a_worker_for_each_gpu(tmp_path, take, monkeypatch):
    devices, start = [], cluster._local_cluster
    in_threads = {"processes": False, "protocol": "tcp"}

    class Worker(cluster.Worker):
        def __init__(self, order, device):
            devices.append((distributed.get_worker().name, device))
            super().__init__(order, torch.device("cpu"))

    def started(workers, size):
        assert workers == 3
        return start(workers, size)

    local = distributed.LocalCluster
    monkeypatch.setattr(distributed, "LocalCluster", lambda **own: local(**own, **in_threads))
    monkeypatch.setattr(cluster, "_local_cluster", started)
    monkeypatch.setattr(cluster, "Worker", Worker)
    monkeypatch.setattr(cluster, "choose_device", lambda name: torch.device("cuda"))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    assert torchsep.run("separate", take, tmp_path / "out", method="hpss", executor="dask").done
    assert devices == [(name, torch.device("cuda", name)) for name, _ in devices[:1]]
    assert {cluster.worker_device("auto", 3, name).index for name in range(3)} == {0, 1, 2}
