import signal
import sys

from torchsep import process
from torchsep.cli import main


def run() -> int:
    """The ``torchsep`` program."""
    process.tune()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a job's time limit is a Ctrl-C
    return main()


if __name__ == "__main__":
    sys.exit(run())
