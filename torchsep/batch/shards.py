"""Share a run among processes that never talk, such as the tasks of a job array."""

import hashlib
import heapq
import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchsep.batch.plan import Item
from torchsep.batch.results import essentials, to_json
from torchsep.batch.staging import write_atomically
from torchsep.errors import SettingError

_OVERHEAD = 2**16  # what any input costs, as bytes of audio
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Shard:
    """Share number `index`, from 1, of `count`."""

    index: int = 1
    count: int = 1

    @classmethod
    def of(cls, setting: object) -> "Shard":
        """From ``3/16`` or ``slurm``. ``0/16`` is ``16/16``, so counting from 0 works too."""
        if setting is None:
            return cls()
        if setting == "slurm":
            return cls._of_job_array()
        match = re.fullmatch(r"(\d{1,6})/(\d{1,6})", str(setting))
        if not match or int(match[1]) > int(match[2]) or not int(match[2]):
            raise SettingError(f"shard must be slurm or a share such as 3/16, not {setting!r}")
        return cls(int(match[1]) or int(match[2]), int(match[2]))

    @classmethod
    def _of_job_array(cls) -> "Shard":
        try:
            own, first, last = (
                int(os.environ[f"SLURM_ARRAY_TASK_{k}"]) for k in ("ID", "MIN", "MAX")
            )
        except (KeyError, ValueError):
            raise SettingError("shard=slurm needs a job array; use sbatch --array=1-16") from None
        step = int(os.environ.get("SLURM_ARRAY_TASK_STEP") or 1)
        count = (last - first) // step + 1
        if int(os.environ.get("SLURM_ARRAY_TASK_COUNT") or count) != count:
            raise SettingError(
                "this job array has gaps, so its shares cannot be told; give shard=3/16 or the like"
            )
        return cls((own - first) // step + 1, count)

    def share(self, items: Sequence[Item]) -> list[Item]:
        """The largest first, each going to the shard that has least so far.

        Files of similar size are of similar length, so neighbours can share a batch.
        """
        loads, own = [(0, index + 1) for index in range(self.count)], []
        sizes = [item.size for item in items]
        for place in sorted(range(len(items)), key=lambda place: -sizes[place]):
            load, index = loads[0]
            heapq.heapreplace(loads, (load + sizes[place] + _OVERHEAD, index))
            if index == self.index:
                own.append(items[place])
        return own


class Notes:
    """What each shard of one run has done, in a hidden file of its own in `out`."""

    def __init__(
        self, shard: Shard, items: Sequence[Item], out: Path, settings: Mapping[str, Any]
    ) -> None:
        run = json.dumps([essentials(settings), [item.name.as_posix() for item in items]])
        key = hashlib.sha256(run.encode()).hexdigest()[:12]
        self.paths = [
            out / ".shards" / f"{key}-{n + 1}-of-{shard.count}" for n in range(shard.count)
        ]
        self.own = self.paths[shard.index - 1]

    def write(self, entries: Mapping[str, Any]) -> None:
        write_atomically(self.own, to_json({"format_version": _FORMAT_VERSION, "entries": entries}))

    def read(self) -> dict[str, Any]:
        """The entries of all shards, by the name of their input."""
        found: dict[str, Any] = {}
        for path in self.paths:
            with suppress(FileNotFoundError, json.JSONDecodeError):
                found |= json.loads(path.read_bytes())["entries"]
        return found
