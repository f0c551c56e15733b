"""``mapkit describe``"""

import argparse
import math
from typing import Any

from mapkit.cli import inputs
from mapkit.cli.output import print_json, print_table
from mapkit.errors import InputError

_PERCENTILES = (50, 90, 99)
_MEANINGS = {
    "intervals": "",
    "duration": "from the first arrival to the last",
    "order": "phases",
    "m": "intervals in a block",
    "alpha": "chance that a block is tied",
    "batch_mean": "arrivals in a batch; the rows below the rate describe the batches' times",
    "rate": "arrivals per unit of time",
    "mean": "of an interval",
    "scv": "variance / mean²; 1 for Poisson arrivals",
    "skewness": "2 for Poisson arrivals",
    "idc_limit": "variance / mean of the count in a long window; 1 for Poisson arrivals",
    "beta": "sum of the autocorrelations from lag 0; 1 for independent intervals",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a trace or a model; - reads standard input")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument(
        "--repair", action="store_true", help="recompute a model's rounded diagonal"
    )
    inputs.add_reading_options(parser)
    parser.epilog = """\
A trace holds intervals or timestamps, as text, CSV, a log, .xlsx, .npy or .mat,
and may be compressed. A model is a .json or .mat file from 'mapkit fit'.

examples:
  mapkit describe access.log.gz
  mapkit describe calls.csv --column start --timezone Europe/Berlin
  mapkit describe model.json --json"""


def run(args: argparse.Namespace) -> int:
    from mapkit.io.models import holds_model, load

    with inputs.speaking_of_flags():
        if args.column or not holds_model(args.file):
            facts = _of_trace(inputs.read(args.file, args))
        elif given := inputs.reading_options(args):
            raise InputError(f"{args.file} is a model; {inputs.flag(min(given))} is for traces.")
        else:
            facts = _of_model(load(args.file, repair=args.repair))
    if args.json:
        print_json(facts)
    else:
        _print(facts, args.file)
    return 0


def _of_trace(trace: Any) -> dict[str, Any]:
    import numpy as np

    from mapkit.traces.stationarity import strongest_cycle, trend

    notes = [*map(inputs.as_flags, trace.notes)]
    if change := trend(trace):
        notes.append(
            f"The rate has a trend: in the last third it is {change:.2f} times that in the first."
        )
    if cycle := strongest_cycle(trace):
        notes.append(f"The rate swings by ±{cycle.swing:.0%} with a period of {cycle.period:.3g}.")
    if not trace._limit[1] or len(trace) < 200:
        notes.append(
            "The trace is too short for its index of dispersion to level off, so idc_limit and "
            "beta are rough; if it is still rising, they are too low."
        )
    scales = [10**k for k in range(6) if k == 0 or 10**k <= len(trace) / 20]
    return {
        "type": "Trace",
        "intervals": len(trace),
        "duration": trace.duration,
        **_descriptors(trace, np.percentile(trace.intervals, _PERCENTILES), scales),
        "notes": notes,
    }


def _of_model(model: Any) -> dict[str, Any]:
    from mapkit.distributions.ph import PH
    from mapkit.processes.map import MAP

    names = ("order", "m", "alpha", "batch_mean") if not isinstance(model, PH) else ("order",)
    facts = {"type": type(model).__name__}
    facts |= {name: getattr(model, name) for name in names if hasattr(model, name)}
    if isinstance(model, PH) and model.atom:
        shape = {"mean": model.mean(), "scv": model.scv, "skewness": model.skewness}
        return {**facts, **shape, "percentiles": _by_percent(model.ppf(_levels()))}
    process = MAP.renewal(model) if isinstance(model, PH) else getattr(model, "events", model)
    facts |= _descriptors(process, process.marginal.ppf(_levels()), [1, 10, 100, 1000])
    return {**facts, "rate": getattr(model, "rate", process.rate)}


def _levels() -> list[float]:
    return [percent / 100 for percent in _PERCENTILES]


def _by_percent(quantiles: Any) -> dict[int, float]:
    return dict(zip(_PERCENTILES, quantiles.tolist(), strict=True))


def _descriptors(process: Any, quantiles: Any, scales: list[int]) -> dict[str, Any]:
    limit = process.idi(math.inf)
    facts = {name: getattr(process, name) for name in ("rate", "mean", "scv", "skewness")}
    facts |= {
        "idc_limit": limit,
        "beta": (1 + limit / process.scv) / 2 if process.scv else math.nan,
    }
    curves = {"acf": process.acf(scales).round(14) + 0.0, "idi": process.idi(scales)}
    if hasattr(process, "idc"):
        curves["idc"] = process.idc([n * process.mean for n in scales])
    facts["percentiles"] = _by_percent(quantiles)
    return facts | {name: dict(zip(scales, v.tolist(), strict=True)) for name, v in curves.items()}


def _print(facts: dict[str, Any], file: str) -> None:
    inputs.print_notes(facts.get("notes") or [f"{file} holds a model of type {facts['type']}."])
    if facts["scv"] == 0:
        inputs.print_notes(["All intervals are equal, so what is left blank is undefined."])
    print()

    def shown(value: Any) -> Any:
        """Equal intervals have no skewness and no correlation."""
        return None if facts["scv"] == 0 and math.isnan(value) else value

    rows = [(k, shown(facts[k]), meaning) for k, meaning in _MEANINGS.items() if k in facts]
    rows += [(f"p{p}", x, "percentile of an interval") for p, x in facts["percentiles"].items()]
    print_table(rows)
    if "acf" in facts:
        titles = {"acf": "autocorrelation at lag n", "idi": "IDI(n)", "idc": "IDC(n × mean)"}
        curves = [name for name in titles if name in facts]
        print()
        print_table(
            ([n, *(shown(facts[name][n]) for name in curves)] for n in facts["acf"]),
            ["n", *map(titles.__getitem__, curves)],
        )
