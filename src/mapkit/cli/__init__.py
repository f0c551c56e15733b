"""The ``mapkit`` command. Each subcommand is a module with ``add_arguments`` and ``run``."""

import argparse
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from mapkit import __version__
from mapkit.errors import MapkitError, MapkitWarning

COMMANDS = {
    "reproduce": "run the chapters, compare their results and build the book",
    "run": "run one chapter with your own parameters, or a grid of them",
    "copy": "copy a chapter's notebook out, to edit it in Jupyter",
    "describe": "summarise a trace or a model",
    "fit": "fit a model to a trace",
    "queue": "predict a queue fed by a model, or find the service rate it needs",
    "network": "solve or simulate a network of queues",
}


def count(text: str) -> int:
    """Read an option that is a whole number of at least one."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def build_parser(
    chosen: str, width: int | None = None
) -> tuple[argparse.ArgumentParser, argparse.ArgumentParser]:
    """Return the main parser and the `chosen` command's. No other command is loaded."""
    parser = result = argparse.ArgumentParser(
        prog="mapkit",
        description="Markovian arrival processes: describe, fit, queue, and reproduce the book.",
        epilog="Run 'mapkit COMMAND --help' for a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"mapkit {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            formatter_class=partial(argparse.RawDescriptionHelpFormatter, width=width),
            allow_abbrev=False,
        )
        if name == chosen:
            module = importlib.import_module(f"mapkit.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
            result = command
    return parser, result


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 for success, 1 for a failed run and 2 for bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if argv is None:
        # Being told to stop is like Ctrl-C: kernels are ended and drafts removed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if os.path.expanduser("~") == "~":
            # Jupyter can do without a home folder, but not without a name for one.
            os.environ["HOME"] = "/nonexistent"
    try:
        parser = build_parser(words[0] if words else "")[0]
        args = parser.parse_args(words)
        if "run" not in args:
            parser.print_help()
            return 2
        with warnings.catch_warnings():
            warnings.simplefilter("always", MapkitWarning)
            warnings.showwarning = _show_warning
            status = args.run(args) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (MapkitError, OSError) as error:
        print(f"mapkit: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ValueError | OSError) else 1
    except KeyboardInterrupt:
        print("mapkit: interrupted; earlier output is unchanged.", file=sys.stderr)
        return 130


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mapkit: warning: {message}", file=sys.stderr)
