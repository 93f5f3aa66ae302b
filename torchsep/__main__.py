import sys

from torchsep import process
from torchsep.cli import main


def run() -> int:
    """The ``torchsep`` program."""
    process.tune()
    return main()


if __name__ == "__main__":
    sys.exit(run())
