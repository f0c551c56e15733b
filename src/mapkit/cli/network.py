"""``mapkit network``"""

import argparse
from typing import Any

from mapkit.cli import count, inputs
from mapkit.cli.inputs import percent, positive, several
from mapkit.cli.output import print_json, print_table

_DEFAULT_CUSTOMERS = 5_000_000


def _customers(text: str) -> int:
    if not (value := positive(text.replace("_", ""))).is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of customers")
    return int(value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the network: a YAML file")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--percentile",
        type=several(percent),
        default=[95, 99],
        metavar="P",
        help="the percentiles to print (default: 95,99)",
    )
    parser.add_argument("--draw", metavar="SVG", help="also write a diagram to this .svg file")
    solving = parser.add_argument_group("solving")
    solving.add_argument(
        "--method",
        choices=["decomposition", "qna"],
        default="decomposition",
        help="pass MAPs between stations (default), or only two moments",
    )
    solving.add_argument(
        "--max-states", type=count, metavar="N", help="the most states of a stream (default: 64)"
    )
    solving.add_argument(
        "--max-iter", type=count, metavar="N", help="the most sweeps over a loop (default: 30)"
    )
    checking = parser.add_argument_group("simulating")
    checking.add_argument("--simulate", action="store_true", help="also simulate the network")
    checking.add_argument(
        "--customers",
        type=_customers,
        metavar="N",
        help="how many to simulate (default: 5e6); implies --simulate",
    )
    checking.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")
    parser.epilog = """\
N is the number at a station and T the time of one visit, service included.
The exit status is 1 if a loop did not converge.

a network file:
  version: 1
  sources:
    web: {model: fitted.json}     # or {rate: 8, scv: 4}
  stations:
    app: {mean: 0.1, scv: 0.5}
    db: {mean: 0.125}
  routing:                        # who is not routed leaves
    web: app
    app: {db: 0.5, app: 0.1}

examples:
  mapkit network shop.yaml
  mapkit network shop.yaml --simulate --percentile 99.9
  mapkit network shop.yaml --max-states 128 --json"""


def run(args: argparse.Namespace) -> int:
    from mapkit import checks
    from mapkit.errors import InputError
    from mapkit.files import write_atomically
    from mapkit.networks.reading import read_network

    checks.integer("--seed", args.seed, 0)
    network = read_network(args.file)
    if args.draw:
        if not args.draw.lower().endswith(".svg"):
            raise InputError(f"--draw writes SVG, so {args.draw!r} must end in .svg.")
        write_atomically(args.draw, network._repr_svg_())
    limits = {name: value for name in ("max_states", "max_iter") if (value := vars(args)[name])}
    with inputs.speaking_of_flags(["max_states", "max_iter", "customers"]):
        solution = network.solve(args.method, **limits)
        report = solution._facts() | {"stations": solution._rows(args.percentile)}
        if args.simulate or args.customers:
            simulated = network.simulate(args.customers or _DEFAULT_CUSTOMERS, rng=args.seed)
            report["simulation"] = {
                "customers": simulated.customers,
                "seed": args.seed,
                "mean_time": simulated.mean_time.mean,
                "mean_time_half_width": simulated.mean_time.half_width,
                "stations": simulated._rows(args.percentile),
            }
    if args.json:
        print_json(report)
    else:
        _print(report)
    return 0 if solution.converged else 1


def _print(report: dict[str, Any]) -> None:
    title = "QNA" if report["method"] == "qna" else "Decomposition"
    if report["iterations"] > 1 or not report["converged"]:
        state = "converged in" if report["converged"] else "NOT CONVERGED after"
        title += f", {state} {report['iterations']} sweep" + "s" * (report["iterations"] > 1)
    _print_stations(title, report["stations"], f"{report['mean_time']:.5g}")
    if run := report.get("simulation"):
        print()
        title = f"Simulation of {run['customers']:,} customers, with 95% intervals"
        total = f"{run['mean_time']:.5g} ± {run['mean_time_half_width']:.2g}"
        _print_stations(title, run["stations"], total)


def _print_stations(title: str, stations: dict[str, dict[str, Any]], total: str) -> None:
    columns = [name for name in next(iter(stations.values())) if name != "throughput"]
    rows = [[name, *(_cell(c, row[c]) for c in columns)] for name, row in stations.items()]
    print(f"{title}\n")
    print_table(rows, ["station", *map(_heading, columns)])
    print(f"\nMean time through the network: {total}")


def _cell(column: str, value: float) -> float:
    if column == "states" or column.startswith("number_"):
        return int(value)
    return float(f"{value:.{2 if column.endswith('half_width') else 4}g}")


def _heading(column: str) -> str:
    if column.endswith("half_width"):
        return "±"
    return column.replace("number", "N").replace("sojourn", "T").replace("_", " ")
