"""The command line as a process that is forked from one which has imported torch and Lightning.

That saves up to eight seconds each time. What happens as Python starts or ends needs `spawn`.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from torchsep.__main__ import run

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["torchsep.__main__", "torchsep.commands.train"])


class Forked(_context.Process):
    """Runs in `folder`, with `more` in its environment, after a call of `first`."""

    def __init__(self, folder, words, more=None, first=None):
        super().__init__()
        self.words, self.folder, self.first = [*map(str, words)], folder, first
        self.environment = os.environ | {key: str(own) for key, own in (more or {}).items()}
        self.said = Path(tempfile.mkdtemp(dir=folder.parent))
        self.start()

    def run(self):
        os.chdir(self.folder)
        os.environ.clear()
        os.environ.update(self.environment)
        multiprocessing.set_start_method(None, force=True)
        for number, name in enumerate(["out", "err"], 1):
            os.dup2(os.open(self.said / name, os.O_WRONLY | os.O_CREAT), number)
        if self.first:
            self.first()
        sys.argv = ["torchsep", *self.words]
        sys.exit(run())

    def finish(self, status=0):
        """What it printed, once it has ended with this status."""
        self.join(300)
        out, err = ((self.said / name).read_text() for name in ("out", "err"))
        assert self.exitcode == status, err
        assert "Traceback" not in err
        return out, err
