"""The command line. Nothing here imports torch until a command runs."""

from torchsep.cli.app import main

__all__ = ["main"]
