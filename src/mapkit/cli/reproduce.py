"""``mapkit reproduce``"""

import argparse
from pathlib import Path

from mapkit.cli import COMMANDS, build_parser, count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chapters", nargs="*", metavar="CHAPTER", help="default: the whole book")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("_build"),
        metavar="DIR",
        help="the book goes to DIR/html/index.html (default: _build)",
    )
    parser.add_argument(
        "--expected", type=Path, metavar="DIR", help="compare with the expectations in DIR"
    )
    parser.add_argument(
        "--update", action="store_true", help="store this run's results as the expectations"
    )
    parser.add_argument(
        "--jobs", type=count, metavar="N", help="chapters at a time (default: one per core)"
    )
    parser.epilog = """\
The exit status is 1 if a chapter fails or a result differs from its expectation.

examples:
  mapkit reproduce
  mapkit reproduce markov-meco --out meco"""


def run(args: argparse.Namespace) -> int:
    from mapkit.compendium.reproduction import reproduce

    pages = {} if args.chapters else {"manual/_commands.md": _command_reference()}
    options = {"update": args.update, "jobs": args.jobs, "pages": pages}
    return 0 if reproduce(args.chapters, args.out, args.expected, **options) else 1


def _command_reference() -> str:
    """Return each command's own help, so that the manual cannot fall behind it."""
    return "\n".join(
        f"## mapkit {name}\n\n```text\n{build_parser(name, width=84)[1].format_help()}```\n"
        for name in COMMANDS
    )
