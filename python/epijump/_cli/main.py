"""Parses the command line, and turns errors into one-line messages."""

import argparse
import importlib
import io
import sys
import warnings
from collections.abc import Sequence

from epijump import __version__
from epijump._cli.fit_outputs import in_options

# Each is a module with add_arguments(parser) and run(arguments). Its docstring is its help.
_COMMANDS = (
    "run",
    "resume",
    "fit",
    "plot",
    "info",
    # Commands that reproduce another program:
    "sirexp",
)
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="epijump", description="Simulates epidemics, and fits them to data."
    )
    parser.add_argument("--version", action="version", version=f"epijump {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"epijump._cli.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(action=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser, words = _parser(), sys.argv[1:] if argv is None else argv
    if any(word.startswith("--") and word.endswith("=--") for word in words):
        parser.error("-- is no value for an option")  # Python 3.11 would pass on an empty list
    arguments = parser.parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    worded = in_options if arguments.command == "fit" else str

    def show_warning(message: Warning | str, *details: object, **more: object) -> None:
        print(f"epijump: warning: {worded(str(message))}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            arguments.action(arguments)
    except KeyboardInterrupt:
        print("epijump: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except (ValueError, TypeError, KeyError, OSError, MemoryError, ImportError) as error:
        message = error.args[0] if isinstance(error, KeyError) and error.args else error
        print(f"epijump: error: {worded(str(message)) or type(error).__name__}", file=sys.stderr)
        return 1
    return 0
