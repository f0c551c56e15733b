"""``mapkit copy``"""

import argparse
from pathlib import Path

from mapkit.errors import InputError
from mapkit.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chapter", metavar="CHAPTER", help="'mapkit run' lists the chapters")
    parser.add_argument(
        "target",
        nargs="?",
        type=Path,
        default=Path(),
        metavar="PATH",
        help="a new notebook file, or a folder for it (default: here)",
    )
    parser.epilog = "examples:\n  mapkit copy markov-meco\n  mapkit copy traces my-trace.ipynb"


def run(args: argparse.Namespace) -> None:
    from mapkit.compendium import sources
    from mapkit.compendium.plain_notebook import plain_notebook

    source = sources.notebook_path(args.chapter)
    target = args.target if args.target.suffix == ".ipynb" else args.target / source.name
    if target.exists():
        raise InputError(f"{target} exists, and may hold your edits. Give another name.")
    text = plain_notebook(args.chapter, {})
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, text)
    print(f"Wrote {target}. Open it in Jupyter, with this environment's Python as the kernel.")
