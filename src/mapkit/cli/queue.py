"""``mapkit queue``"""

import argparse
import warnings
from typing import Any

from mapkit.cli import count, inputs
from mapkit.cli.inputs import percent, positive, several
from mapkit.cli.output import print_json, print_table
from mapkit.errors import InputError, MapkitWarning, UnsupportedError

_MEASURES = {"number": "number in system", "waiting": "waiting time", "sojourn": "sojourn time"}
_LEAST_SCV = 0.01


def _scv(text: str) -> float:
    if text.strip("0.") == "" or positive(text) < _LEAST_SCV:
        raise argparse.ArgumentTypeError(
            f"the least is {_LEAST_SCV}; for constant service times, 0.02 is close enough"
        )
    return float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="the arrivals: a .json or .mat model file")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--repair", action="store_true", help="recompute a model's rounded diagonal"
    )
    speed = parser.add_argument_group("how fast the service is (give one; a list as a,b,c)")
    one = speed.add_mutually_exclusive_group(required=True)
    for name, metavar, text in [
        ("--load", "RHO", "the arrival rate over the rate of all servers"),
        ("--service-time", "T", "the mean service time, in the model's unit of time"),
        ("--service-rate", "MU", "the rate of each server"),
        ("--target", "T", "find the rate at which a percentile of the sojourn time is T"),
        ("--target-waiting", "T", "the same for the waiting time, before service"),
    ]:
        one.add_argument(name, type=several(positive), metavar=metavar, help=text)
    queue = parser.add_argument_group("the queue")
    queue.add_argument(
        "--service-scv",
        type=_scv,
        default=1.0,
        metavar="C2",
        help="variance / mean² of the service time (default: 1, exponential)",
    )
    queue.add_argument("--servers", type=count, default=1, metavar="N", help="default: 1")
    queue.add_argument(
        "--capacity", type=count, metavar="K", help="the most in the system; the rest are lost"
    )
    queue.add_argument(
        "--arrival-rate",
        type=positive,
        metavar="RATE",
        help="speed the arrivals up or down to this",
    )
    queue.add_argument(
        "--percentile",
        type=several(percent),
        metavar="P",
        help="the percentiles to print (default: 50,90,99), or that of a target (default: 99)",
    )
    queue.add_argument(
        "--replay", metavar="TRACE", help="also feed this trace to the queue, to check the model"
    )
    inputs.add_reading_options(parser)
    parser.epilog = """\
Service is first come, first served. The sojourn time is waiting plus service.
Several servers need exponential service.

examples:
  mapkit queue model.json --load 0.5,0.7,0.9
  mapkit queue model.json --service-time 0.02 --service-scv 0.25 --capacity 50
  mapkit queue model.json --load 0.8 --replay requests.csv
  mapkit queue model.json --target 0.5 --percentile 99.9 --servers 4"""


def run(args: argparse.Namespace) -> int:
    from mapkit.fit.moments.renewal import two_moments
    from mapkit.fit.target import Descriptors
    from mapkit.queues.queue import Queue

    if args.servers > 1 and args.service_scv != 1:
        raise UnsupportedError(
            "Several servers can be solved only with exponential service. Leave out --service-scv "
            "or --servers; in Python, mapkit.replay simulates the two together."
        )
    if (given := inputs.reading_options(args)) and not args.replay:
        raise InputError(f"{inputs.flag(next(iter(given)))} applies to the trace of --replay.")
    with inputs.speaking_of_flags(["servers", "capacity"]):
        arrivals = _arrivals(args)
        trace = inputs.read(args.replay, args) if args.replay else None
        if trace and args.arrival_rate:
            trace = trace.rescale(rate=args.arrival_rate)
        if trace:
            _compare_rates(arrivals.rate, trace.rate, args)
        shape = two_moments(Descriptors(mean=1, scv=args.service_scv)).model
        rates, notes = _service_rates(args, arrivals, shape)
        percents = args.percentile or [50, 90, 99]
        if args.target or args.target_waiting:
            percents = sorted({50, 90, 99, *percents})
        results = []
        for rate in rates:
            setting = shape.rescale(mean=1 / rate), args.servers, args.capacity
            results.append(_measures(Queue(arrivals, *setting), rate, percents))
            if trace:
                from mapkit.simulation.replay import replay

                results[-1]["replay"] = _measures(replay(trace, *setting, rng=1), rate, percents)
    fixed = {name: getattr(args, name) for name in ("servers", "capacity", "service_scv")}
    fixed = {"arrival_rate": arrivals.rate, **fixed}
    if args.json:
        answers = [fixed | result for result in results]
        print_json(answers[0] if len(answers) == 1 else answers)
    else:
        _print(fixed, results, [*notes, *map(inputs.as_flags, trace.notes if trace else ())])
    return 0


def _arrivals(args: argparse.Namespace) -> Any:
    from mapkit.io.models import load
    from mapkit.processes.block_renewal import BlockProcess
    from mapkit.processes.bmap import BMAP
    from mapkit.processes.map import as_map

    model = load(args.model, repair=args.repair)
    if isinstance(model, BMAP):
        if model.D[2:].any():
            raise UnsupportedError(f"{args.model} has batch arrivals, which no queue here takes.")
        model = model.events
    if isinstance(model, BlockProcess):
        if args.arrival_rate:
            raise UnsupportedError(f"--arrival-rate needs a MAP or a PH, not {model!r}.")
        return model
    process = as_map(args.model, model)
    return process.rescale(rate=args.arrival_rate) if args.arrival_rate else process


def _compare_rates(model: float, trace: float, args: argparse.Namespace) -> None:
    if (ratio := max(model / trace, trace / model)) > 2:
        warnings.warn(
            f"The arrival rate is {model:.4g} in {args.model} but {trace:.4g} in {args.replay}, a "
            f"factor of {ratio:,.1f}, so the two queues have different loads. If their units of "
            "time differ, give the trace's with --unit, as when the model was fitted.",
            MapkitWarning,
            stacklevel=2,
        )


def _service_rates(
    args: argparse.Namespace, arrivals: Any, shape: Any
) -> tuple[list[float], list[str]]:
    """Return the rate of a server for each value asked for, and the answers to any targets."""
    from mapkit.queues.sizing import required_rate

    if args.load:
        return [arrivals.rate / (load * args.servers) for load in args.load], []
    if args.service_time or args.service_rate:
        return args.service_rate or [1 / time for time in args.service_time], []
    percent, *others = args.percentile or [99]
    if others:
        raise InputError("A target needs one --percentile, not a list.")
    measure, delays = ("sojourn", args.target) if args.target else ("waiting", args.target_waiting)
    queue = {"service": shape, "servers": args.servers, "capacity": args.capacity}
    rates = [
        required_rate(arrivals, delay, quantile=percent / 100, measure=measure, **queue)
        for delay in delays
    ]
    return rates, [
        f"For {percent:g}% of {measure} times to be at most {delay:g}, each server needs a rate of "
        f"{rate:.6g}: a mean service time of {1 / rate:.6g}."
        for delay, rate in zip(delays, rates, strict=True)
    ]


def _measures(queue: Any, rate: float, percents: list[float]) -> dict[str, Any]:
    """Return the results of a solved queue or of a replay, which share their names."""
    result: dict[str, Any] = {"load": queue.load, "service_time": 1 / rate, "service_rate": rate}
    names = ["utilization", "loss_probability", *(f"mean_{name}" for name in _MEASURES)]
    result |= {name: float(getattr(queue, name)) for name in names}
    result["waiting_probability"] = queue.waiting.sf(0)
    for name in filter(lambda name: hasattr(queue, name), _MEASURES):
        quantiles = getattr(queue, name).ppf([percent / 100 for percent in percents])
        values = quantiles.astype(int if name == "number" else float).tolist()
        result[f"{name}_percentiles"] = {f"{p:g}": x for p, x in zip(percents, values, strict=True)}
    return result


def _print(fixed: dict[str, Any], results: list[dict[str, Any]], notes: list[str]) -> None:
    servers = f"{fixed['servers']} server" + "s" * (fixed["servers"] > 1)
    room = f"capacity {fixed['capacity']}" if fixed["capacity"] else "unlimited room"
    title = f"Arrival rate {fixed['arrival_rate']:.6g}, {servers}, {room}"
    inputs.print_notes([f"{title}, service scv {fixed['service_scv']:g}.", *notes])
    print()
    columns = [column for r in results for column in (r, r.get("replay")) if column]
    names = ["load", "service_time", "service_rate", "utilization", "waiting_probability"]
    rows = [
        [name.replace("_", " "), *(c[name] for c in columns)]
        for name in [*names, "loss_probability"]
    ]
    for name, label in _MEASURES.items():
        rows.append([f"{label}, mean", *(c[f"mean_{name}"] for c in columns)])
        percentiles = [column.get(f"{name}_percentiles", {}) for column in columns]
        rows += [[f"  {p}% at most", *(c.get(p) for c in percentiles)] for p in percentiles[0]]
    print_table(rows, ["", *["model", "replay"] * len(results)] if "replay" in results[0] else [])
