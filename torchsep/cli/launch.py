"""Run a command under Hydra, once or as a sweep."""

import math
import os
import sys
import tempfile
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig

from torchsep import config, console
from torchsep.batch import sweep
from torchsep.batch.links import check_inside
from torchsep.batch.outcome import Outcome
from torchsep.cli.arguments import Arguments
from torchsep.commands import execute
from torchsep.errors import TorchsepError
from torchsep.urls import is_url


@dataclass
class _Call:
    """A command and its arguments. A launcher may send it to another process."""

    command: str
    arguments: Arguments
    sweep_id: str
    status: int = 0

    @property
    def dry(self) -> bool:
        return "dry_run=true" in map(str.lower, self.arguments.overrides)

    def once(self, settings: Any, overrides: Sequence[str], out: Path) -> Outcome:
        console.show_library_messages()
        try:
            resolved = config.for_command(self.command, settings, {}, overrides)
            outcome = execute(self.command, self.arguments.paths, out, resolved)
        except TorchsepError as error:
            self.status = console.report(error)
            return Outcome()
        self.status = int(bool(outcome.failed))
        return outcome

    def job(self, settings: Any) -> float:
        """Returns the score for a sweeper to maximise; −∞ if there is none or an input failed."""
        overrides = HydraConfig.get().overrides.task
        chosen = sweep.swept(overrides, self.arguments.overrides)
        folder = sweep.job_folder(self.arguments.out, chosen)
        check_inside(self.arguments.out, folder)
        console.note(f"Job {folder.name}", "bold")
        try:
            outcome = self.once(settings, overrides, folder)
        except Exception as error:  # not even an unforeseen failure may stop the other jobs
            console.fail(f"{folder.name}: {type(error).__name__}: {error}")
            outcome, self.status = Outcome(), 1
        if not self.dry:
            scoring = outcome.score, outcome.measure, outcome.scores
            sweep.Trial(self.sweep_id, chosen, self.status, *scoring).save(folder)
        score = math.nan if outcome.score is None or self.status else outcome.score
        return -math.inf if math.isnan(score) else score


def launch(name: str, arguments: Arguments) -> int:
    """Run the command called `name` with its config, and return the exit status."""
    arguments.overrides = [config.override(word) for word in arguments.overrides]
    if any("_target_" in word for word in arguments.overrides):
        sys.path.append(str(Path.cwd()))  # where the user's own module is likely to lie
    call = _Call(name, arguments, uuid.uuid4().hex)
    if not arguments.flags and not any("hydra" in word for word in arguments.overrides):
        # Hydra's own entry point would compose the config twice.
        call.once(config.compose(name, {}, arguments.overrides), arguments.overrides, arguments.out)
        return call.status

    def task(settings: Any) -> float | None:
        if arguments.sweep:
            return call.job(settings)
        return call.once(settings, arguments.overrides, arguments.out).score

    with (
        tempfile.TemporaryDirectory() as scratch,  # for Hydra's own notes, if they cannot go to -o
        patch.object(sys, "argv", ["torchsep", *arguments.overrides, *arguments.flags]),
        patch.dict(
            os.environ,
            HYDRA_FULL_ERROR="1",
            TORCHSEP_OUT=scratch if call.dry or is_url(arguments.out) else str(arguments.out),
        ),
        config.setting_errors(),
    ):
        hydra.main(str(config.bundled("conf")), name, version_base="1.3")(task)()
    if (
        arguments.sweep
        and not call.dry
        and not {"--cfg", "-c", "--info", "-i"} & set(arguments.flags)
    ):
        return min(sweep.conclude(arguments.out, call.sweep_id), 1)
    return call.status
