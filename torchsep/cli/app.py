"""Find the command, hand its settings to Hydra and turn what happens into an exit status."""

import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from torchsep import __version__, console
from torchsep.cli.arguments import parse
from torchsep.cli.outcome import report
from torchsep.errors import TorchsepError, check_choice

#: Each is a module here, with its help as its docstring and ``run(paths, out, settings)``.
COMMANDS = (
    "demo",
    "separate",
    "evaluate",
    "mix",
    "onsets",
    "pitch",
    "train",
    "classify",
    "benchmark",
)

_USAGE = "usage: torchsep {} [PATH...] [-o OUT] [key=value...] [-m]"
_OPTIONS = """\
options:
  -o OUT            the folder to write to
  key=value         a Hydra override
  --cfg job         print the settings and stop
  --config-dir DIR  also look for configs in DIR
  -m                sweep over comma-separated values"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``torchsep``. Returns 0 if all is done, 1 if an input failed and 2 on wrong usage."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        if not words or words[0] in ("-h", "--help"):
            print(_overview())
            return 0 if words else 2
        if words[0] == "--version":
            print(f"torchsep {__version__}")
            return 0
        name = check_choice("the command", words[0], COMMANDS)
        if {"-h", "--help"} & set(words):
            print(_help(name))
            return 0
        arguments = parse(words[1:], getattr(_command(name), "OUT", "out"))

        from torchsep.cli.launch import launch

        return launch(name, _command(name).run, arguments)
    except TorchsepError as error:
        return report(error)
    except KeyboardInterrupt:
        console.note("Interrupted. The same command resumes.")
        return 130


def _command(name: str) -> ModuleType:
    return import_module(f"torchsep.cli.{name}")


def _overview() -> str:
    lines = [f"  {name:<10} {str(_command(name).__doc__).splitlines()[0]}" for name in COMMANDS]
    closing = "torchsep COMMAND --help gives examples and choices."
    return "\n".join([_USAGE.format("COMMAND"), "", "commands:", *lines, "", closing])


def _help(name: str) -> str:
    from torchsep.config import choices

    command = _command(name)
    groups = [f"  {group}={'|'.join(choices(group))}" for group in command.GROUPS]
    sections = [_USAGE.format(name), str(command.__doc__).strip(), _OPTIONS]
    return "\n\n".join(sections + ["\n".join(["config groups:", *groups])] * bool(groups))
