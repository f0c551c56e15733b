"""``mapkit run``"""

import argparse
import textwrap
from pathlib import Path

from mapkit.cli import count
from mapkit.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "chapter", nargs="?", metavar="CHAPTER", help="leave out to list the chapters"
    )
    parser.add_argument(
        "--list", action="store_true", help="list the chapter's parameters and stop"
    )
    parser.add_argument(
        "-p",
        "--parameter",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter; write a list as a,b,c",
    )
    parser.add_argument(
        "-f",
        "--file",
        type=Path,
        metavar="FILE",
        help="read parameters from YAML or JSON; -p overrides",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: _build/runs/CHAPTER, or _build/sweeps/CHAPTER",
    )
    sweep = parser.add_argument_group("sweeps")
    sweep.add_argument(
        "--grid",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=a,b,c",
        help="run every combination and gather DIR/sweep.csv; repeat the command to resume",
    )
    where = sweep.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=count, metavar="N", help="points at a time (default: one per core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run the points on this Dask cluster")
    parser.epilog = """\
The stored expectations are neither read nor changed.

examples:
  mapkit run markov-meco --list
  mapkit run markov-meco -p loads=0.5,0.95
  mapkit run markov-meco --grid loads=0.5,0.7,0.9 orders=4,8"""


def run(args: argparse.Namespace) -> int:
    from mapkit.cli.output import print_table
    from mapkit.compendium import parameters, sources

    if args.chapter is None:
        if args.parameter or args.grid or args.file:
            raise InputError("Name the chapter first: mapkit run CHAPTER -p NAME=VALUE.")
        print_table((name, sources.title(sources.notebook(name))) for name in sources.chapters())
        return 0
    known = parameters.declared(sources.notebook(args.chapter))
    if args.list:
        for name, parameter in known.items():
            print(f"{name} = {parameter.default!r}")
            print(textwrap.indent(textwrap.fill(parameter.description, 76), "    "))
        return 0
    values = parameters.from_file(known, args.file) if args.file else {}
    assigned = parameters.from_assignments(known, args.parameter)
    grid = parameters.from_grid(known, args.grid)
    if both := assigned.keys() & grid.keys():
        raise InputError(f"{both.pop()} is set by both -p and --grid. Keep one.")
    if grid:
        from mapkit.compendium.sweep import sweep

        out = args.out or Path("_build/sweeps", args.chapter)
        return (
            0 if sweep(args.chapter, values | assigned, grid, out, args.jobs, args.scheduler) else 1
        )
    if args.scheduler or args.jobs:
        raise InputError("--jobs and --scheduler apply to a sweep. Add --grid NAME=a,b,c.")
    from mapkit.compendium.rerun import rerun

    rerun(args.chapter, values | assigned, args.out or Path("_build/runs", args.chapter))
    return 0
