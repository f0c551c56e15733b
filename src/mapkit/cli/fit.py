"""``mapkit fit``"""

import argparse
import inspect
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

from mapkit.cli import count, inputs
from mapkit.cli.inputs import positive, several
from mapkit.cli.output import print_json, print_table
from mapkit.errors import InputError

_METHODS = {
    "auto": "descriptors and queue lengths together; needs no tuning",
    "erlang-hmm": "maximum likelihood: Erlang branches on a hidden Markov chain",
    "mmpp": "maximum likelihood: a Markov-modulated Poisson process",
    "markov-meco": "three moments and one measure of dependence (Johnson)",
    "amap2": "three moments and lag 1, with two phases",
    "map3": "nine descriptors, three phases (Kim); often fails on a trace,\n"
    + " " * 20
    + "as sampled moments are seldom those of any MAP(3)",
    "block-renewal": "the whole marginal and the sum of the autocorrelations",
    "ferng-chang": "two-state MMPP, from three moments and lag 1",
    "gusella": "two-state MMPP, from the scv and the dispersion of counts",
    "heffes": "two-state MMPP, from the moments of the rate",
    "heffes-lucantoni": "two-state MMPP, from the moments of counts",
    "hyper-erlang": "independent intervals: maximum likelihood",
    "two-moments": "independent intervals: mean and scv",
    "aph": "independent intervals: three moments, fewest phases",
    "meco": "independent intervals: three moments, two Erlangs",
    "h2": "independent intervals: three moments, two exponentials",
    "feldmann-whitt": "independent intervals: a heavy tail",
}
_MODEL_VARIABLE = re.compile(r"D\d+|T|alpha|atom|m|marginal|antithetic|max_batch|mapkit_version")
_SWITCH = {"action": "store_const", "const": True}
# Each is passed, under this name, to a method that takes it.
_OPTIONS: dict[str, dict[str, Any]] = {
    "max_order": {"type": count, "metavar": "N", "help": "auto: the most phases (default: 64)"},
    "effort": {"type": positive, "metavar": "X", "help": "auto: scale the work (default: 1)"},
    "order": {
        "type": count,
        "metavar": "N",
        "help": "mmpp, feldmann-whitt: phases; markov-meco, meco: of each Erlang",
    },
    "orders": {
        "type": several(count),
        "metavar": "A,B,C",
        "help": "erlang-hmm, hyper-erlang: the order of each branch, or one number of phases",
    },
    "max_iter": {
        "type": count,
        "metavar": "N",
        "help": "likelihood: most iterations (default: 200)",
    },
    "tol": {"type": positive, "metavar": "X", "help": "likelihood: least gain (default: 1e-7)"},
    "restarts": {"type": count, "metavar": "N", "help": "likelihood: starting points (default: 3)"},
    "match": {
        "metavar": "WHAT",
        "help": "markov-meco: lag1, idi or none; map3: moments, idc_limit, idc or idc_and_limit",
    },
    "raise_order": {**_SWITCH, "help": "markov-meco: add phases until the dependence is met"},
    "t": {"type": positive, "help": "map3: the window of the index of dispersion"},
    "t1": {"type": positive, "metavar": "T", "help": "gusella, heffes-lucantoni: the same"},
    "t2": {"type": positive, "metavar": "T", "help": "heffes-lucantoni: the third moment's window"},
    "window": {"type": positive, "metavar": "T", "help": "heffes: the window of the counts"},
    "m": {"type": count, "metavar": "N", "help": "block-renewal: the length of a block"},
    "beta": {
        "type": positive,
        "metavar": "X",
        "help": "block-renewal: match this, not the trace's",
    },
    "antithetic": {**_SWITCH, "help": "block-renewal: allow negative correlation"},
    "family": {
        "metavar": "NAME",
        "help": "two-moments: hyperexponential, erlang, generalized_erlang or coxian",
    },
    "tolerance": {
        "type": positive,
        "metavar": "X",
        "help": "feldmann-whitt: largest relative error",
    },
}


def _method(text: str) -> str:
    return text.lower().replace("_", "-")


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the trace; - reads standard input")
    parser.add_argument(
        "-o", "--output", metavar="MODEL", help="save the model: JSON, or MATLAB if it ends in .mat"
    )
    parser.add_argument(
        "--report", metavar="HTML", help="write a page that compares it with the trace"
    )
    parser.add_argument(
        "--method",
        type=_method,
        choices=_METHODS,
        default="auto",
        metavar="NAME",
        help="see below (default: auto)",
    )
    parser.add_argument(
        "--seed", type=_seed, default=0, metavar="N", help="of any random search (default: 0)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    group = parser.add_argument_group("options of the methods")
    for name, settings in _OPTIONS.items():
        group.add_argument(inputs.flag(name), **settings)
    inputs.add_reading_options(parser)
    methods = "\n".join(f"  {name:17} {text}" for name, text in _METHODS.items())
    parser.epilog = f"""\
methods:
{methods}

examples:
  mapkit fit requests.csv -o model.json --report report.html
  mapkit fit gaps.txt -o model.mat --max-order 16
  mapkit fit gaps.txt -o model.json --method erlang-hmm --orders 2,2,2,2"""


def run(args: argparse.Namespace) -> int:
    from mapkit import fit
    from mapkit.files import write_atomically
    from mapkit.io.models import save

    _check_outputs(args)
    method = getattr(fit, args.method.replace("-", "_"))
    options = _method_options(method, args)
    with inputs.speaking_of_flags(_OPTIONS):
        trace = inputs.read(args.file, args)
        notes = [*map(inputs.as_flags, trace.notes)]
        if not args.json:
            inputs.print_notes(notes)
            sys.stdout.flush()
        with warnings.catch_warnings(record=True) as caught:
            fitted = method(trace, **options)
    # The model is saved first, so that a slow report cannot lose a long fit.
    if args.output:
        save(fitted.model, args.output)
    doubts = [str(warning.message) for warning in caught]
    remarks = [*fitted.notes, *(d for d in doubts if not any(n in d for n in fitted.notes))]
    remarks = [inputs.as_flags(remark, _OPTIONS) for remark in remarks]
    if not args.json:
        _print(fitted, remarks, args.output)
    if args.report:
        from mapkit.plot.report import report_html

        name = "standard input" if args.file == "-" else Path(args.file).name
        write_atomically(args.report, report_html(name, trace, fitted, notes, remarks))
    if args.json:
        print_json(_summary(fitted, notes + remarks, args))
    elif args.report:
        inputs.print_notes([f"Wrote the report to {args.report}."])
    return 0


def _same_file(a: str, b: str) -> bool:
    if os.path.exists(a) and os.path.exists(b):
        return os.path.samefile(a, b)
    return os.path.realpath(a) == os.path.realpath(b)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2**16)


def _is_model(path: Path) -> bool:
    """A MATLAB workspace that holds a model among other things is not one."""
    if not (head := _head(path)).startswith(b"MATLAB"):
        return bool(re.match(rb'\W*\{[^{]*"format"\s*:\s*"mapkit-model"', head))
    from scipy.io import whosmat

    try:
        names = [name for name, *_ in whosmat(path, appendmat=False)]
    except Exception:  # SciPy raises many kinds of error for a damaged file.
        return False
    return "mapkit_version" in names and all(map(_MODEL_VARIABLE.fullmatch, names))


def _is_report(path: Path) -> bool:
    return b'<meta name="generator" content="mapkit report">' in _head(path)


def _check_outputs(args: argparse.Namespace) -> None:
    """Find a bad path now, and not after the fit."""
    source = "/dev/stdin" if args.file == "-" else os.path.expanduser(args.file)
    args.output, args.report = (p and os.path.expanduser(p) for p in (args.output, args.report))
    if args.output and args.report and _same_file(args.output, args.report):
        raise InputError(f"-o and --report both name {args.report}. Give each its own file.")
    for option, path in (("-o", args.output), ("--report", args.report)):
        if path is None:
            continue
        if _same_file(path, source):
            raise InputError(f"{option} {path} would overwrite the trace. Give another name.")
        target = Path(os.path.realpath(path))
        try:
            if path == "-" or path.endswith(os.sep) or (target.exists() and not target.is_file()):
                raise InputError(f"{option} needs the name of a regular file, and {path!r} is not.")
            if target.suffix.lower() in (".csv", ".tsv", ".log", ".gz", ".xlsx", ".npy"):
                raise InputError(
                    f"{option} {path} looks like the name of a trace. A model is .json or .mat, "
                    "and a report is .html."
                )
            what, replaceable = ("model", _is_model) if option == "-o" else ("report", _is_report)
            if target.exists() and target.stat().st_size and not replaceable(target):
                raise InputError(
                    f"{option} {path} would overwrite a file that is not a {what} written by "
                    "mapkit. Give another name, or remove that file first."
                )
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError(f"Cannot write {path}: it is read-only.")
            tempfile.NamedTemporaryFile(dir=target.parent, prefix=f".{target.name}.draft.").close()
        except FileNotFoundError:
            raise InputError(f"Cannot write {path}: its folder does not exist.") from None
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _method_options(method: Any, args: argparse.Namespace) -> dict[str, Any]:
    takes = inspect.signature(method).parameters
    options = {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}
    for name in options.keys() - takes.keys():
        own = ", ".join(inputs.flag(other) for other in _OPTIONS if other in takes)
        raise InputError(
            f"{inputs.flag(name)} is not an option of the method {args.method}, which takes "
            f"{own or 'none'}."
        )
    if len(options.get("orders", ())) == 1:
        options["orders"] = options["orders"][0]
    general = {"rng": args.seed, "progress": sys.stderr.isatty()}
    return options | {name: value for name, value in general.items() if name in takes}


def _summary(fitted: Any, notes: list[str], args: argparse.Namespace) -> dict[str, Any]:
    return {
        "method": args.method,
        "type": type(fitted.model).__name__,
        "order": getattr(fitted.model, "order", None),
        "converged": fitted.converged,
        "exact": fitted.exact,
        "target": fitted.target,
        "achieved": fitted.achieved,
        "log_likelihood": fitted.parameters.get("log_likelihood"),
        "notes": notes,
        "output": args.output,
        "report": args.report,
    }


def _print(fitted: Any, remarks: list[str], output: str | None) -> None:
    status = "" if fitted.converged else " (not converged)"
    print(f"\nFitted by {_method(fitted.method)}{status}: {fitted.model!r}\n")
    print_table(fitted._rows(), ["descriptor", "trace", "model"])
    print()
    saved = f"Saved the model to {output}." if output else "To keep the model, add -o model.json."
    inputs.print_notes([*(f"Note: {remark}" for remark in remarks), saved])
