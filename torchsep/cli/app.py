"""Find the command, hand its settings to Hydra and turn what happens into an exit status."""

import io
import sys
from collections.abc import Sequence

from torchsep import __version__, console
from torchsep.cli.arguments import parse
from torchsep.commands import COMMANDS, default_out, description
from torchsep.errors import TorchsepError, check_choice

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
    for stream in (sys.stdout, sys.stderr):  # a Windows console may lack a file name's script
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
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
        arguments = parse(words[1:], default_out(name))

        from torchsep.cli.launch import launch

        return launch(name, arguments)
    except TorchsepError as error:
        return console.report(error)
    except KeyboardInterrupt:
        console.note("Interrupted. The same command resumes.")
        return 130


def _overview() -> str:
    lines = [f"  {name:<10} {description(name).splitlines()[0]}" for name in COMMANDS]
    closing = "torchsep COMMAND --help gives examples and choices."
    return "\n".join([_USAGE.format("COMMAND"), "", "commands:", *lines, "", closing])


def _help(name: str) -> str:
    from torchsep.config import choices, options

    groups = [f"  {group}={'|'.join(choices(group))}" for group in options(name)]
    sections = [_USAGE.format(name), description(name), _OPTIONS]
    return "\n\n".join(sections + ["\n".join(["config groups:", *groups])] * bool(groups))
