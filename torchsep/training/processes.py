"""Who trains together: one process, those that it starts, or the tasks of srun or torchrun."""

import os
import socket
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.strategies import DDPStrategy

from torchsep.errors import SettingError


def rank(trainer: Mapping[str, Any]) -> int:
    """This process's number among the tasks that run the same command. Only 0 writes."""
    cluster = _cluster(trainer)
    return cluster.global_rank() if cluster else 0


def arranged(trainer: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options of Lightning's trainer for where it runs. Local processes meet in `folder`."""
    options, cluster = dict(trainer), _cluster(trainer)
    if cluster is None:
        if options.get("num_nodes", 1) != 1:
            raise SettingError("trainer.num_nodes needs trainer=ddp, started by srun or torchrun")
        if options.get("strategy") == "ddp":
            options["strategy"] = _LocalDDP(folder / f"meeting-{uuid.uuid4().hex}")
        # Or Lightning would take this process for one task of the Slurm job that it runs in.
        return {"plugins": [LightningEnvironment()], **options}

    tasks = cluster.world_size()
    if isinstance(cluster, SLURMEnvironment):
        options.setdefault("num_nodes", int(os.environ.get("SLURM_NNODES", 1)))
    else:
        options.setdefault("num_nodes", tasks // int(os.environ.get("LOCAL_WORLD_SIZE", tasks)))
    if options.get("devices", -1) in (-1, "auto"):
        options["devices"] = tasks // options["num_nodes"]
    each = options["devices"]
    if (len(each) if isinstance(each, list) else each) * options["num_nodes"] != tasks:
        raise SettingError(
            f"{tasks} tasks were started, but trainer.devices={each} on {options['num_nodes']} "
            "node(s); start one task for each device"
        )
    return {"plugins": [cluster], **options}


def wait_for_all() -> None:
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.barrier()


def _cluster(trainer: Mapping[str, Any]) -> ClusterEnvironment | None:
    if not str(trainer.get("strategy")).startswith("ddp"):
        return None
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    if SLURMEnvironment.detect() and int(os.environ["SLURM_NTASKS"]) > 1:
        return SLURMEnvironment(auto_requeue=False)  # the same command resumes by itself
    return None


class _LocalDDP(DDPStrategy):
    """Processes on this machine, which meet through a file and talk over loopback alone."""

    def __init__(self, meeting: Path) -> None:
        super().__init__(start_method="spawn")
        self.meeting = meeting.absolute()

    def setup_distributed(self) -> None:
        loopback = next((name for _, name in socket.if_nameindex() if name.startswith("lo")), "")
        for backend in ("GLOO", "NCCL"):
            os.environ.setdefault(f"{backend}_SOCKET_IFNAME", loopback)
        self.set_world_ranks()
        # A store, since torch does not decode the path in a file:// address.
        torch.distributed.init_process_group(
            self._get_process_group_backend(),
            store=torch.distributed.FileStore(str(self.meeting), self.world_size),
            rank=self.global_rank,
            world_size=self.world_size,
        )
        super().setup_distributed()
