"""Model files: versioned JSON, and MATLAB's .mat for exchange with other tools."""

import io
import json
import os
import re
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mapkit.distributions.marginals import Empirical
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, TooLargeError, UnsupportedError
from mapkit.files import write_atomically
from mapkit.io import checked
from mapkit.io.matfile import Matrices, is_workspace, read_matrices
from mapkit.processes.block_renewal import AntitheticPairs, BlockRenewal
from mapkit.processes.bmap import BMAP
from mapkit.processes.map import MAP

Model: TypeAlias = MAP | PH | BMAP | BlockRenewal | AntitheticPairs

FORMAT, VERSION = "mapkit-model", 1
MAX_BYTES = 500_000_000

_FIELDS = {
    "MAP": ("D0", "D1"),
    "PH": ("alpha", "T"),
    "BMAP": ("D",),
    "BlockRenewal": ("marginal", "m", "alpha"),
    "AntitheticPairs": ("marginal", "alpha"),
}


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model to a file, replacing any earlier version in one step.

    Parameters
    ----------
    model : MAP, PH, BMAP, BlockRenewal, AntitheticPairs or Fit
        Of a fit, the model is saved.
    path : path
        A name that ends in .mat gives a MATLAB file with the variables D0 and D1. Any other
        gives JSON. Both keep every digit.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "model.json"
    >>> mk.save(mk.MAP.poisson(2.0), path)
    >>> mk.load(path)
    MAP(order=1, rate=2, scv=1, lag1=0)
    """
    model = getattr(model, "model", model)
    if not isinstance(model, Model):
        raise InputError(
            f"save(model, path) takes a MAP, a PH, a BMAP, a BlockRenewal or a fit first, not a "
            f"{type(model).__name__}."
        )
    path = checked.as_path(path)
    content = _mat_bytes(model) if path.suffix.lower() == ".mat" else _json_text(model)
    if len(content) > MAX_BYTES:
        raise TooLargeError(f"{path} would exceed {MAX_BYTES / 1e6:.0f} MB, the limit for a model.")
    write_atomically(path, content)


def load(path: str | os.PathLike[str], *, repair: bool = False) -> Model:
    """Read a model from a JSON or MATLAB file. Nothing in the file is ever executed.

    A MATLAB file holds D0 and D1, as variables, as fields of a struct, or as the cell array
    {D0, D1} of KPC-Toolbox; or it holds a PH as alpha and T (or A). With `repair`, the diagonal
    of D0 is recomputed, for matrices that were written with rounding. See `save` for an example.
    """
    path = checked.as_path(path)
    data = checked.read_bytes(path, MAX_BYTES, "a model")
    if _is_matlab(path, data):
        fields = _mat_fields(path, read_matrices(str(path), data, MAX_BYTES))
    else:
        wanted = "a mapkit model. To make one from a trace, fit it: mapkit fit FILE -o model.json"
        fields = checked.json_fields(path, data, FORMAT, VERSION, wanted)
    try:
        return _build(fields, repair)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def holds_model(path: str | os.PathLike[str]) -> bool:
    """Say whether a file looks like a model rather than a trace, without judging it."""
    path = checked.as_path(path)
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(4096).replace(b"\0", b"")
    if _is_matlab(path, head):
        try:
            data = checked.read_bytes(path, MAX_BYTES, "a model")
            return bool(_mat_fields(path, read_matrices(str(path), data, MAX_BYTES)))
        except InputError:
            return False
    return bool(re.match(rb'(?s)\W*\{.*"(mapkit-model|D0|D1|T|D|marginal)"', head))


def _is_matlab(path: Path, head: bytes) -> bool:
    return path.suffix.lower() == ".mat" or is_workspace(path.name, head)


def _fields(model: Model) -> dict[str, Any]:
    if isinstance(model, MAP):
        return {"type": "MAP", "D0": model.D0, "D1": model.D1}
    if isinstance(model, PH):
        atom = {"atom": model.atom} if model.atom else {}
        return {"type": "PH", "alpha": model.alpha, "T": model.T, **atom}
    if isinstance(model, BMAP):
        return {"type": "BMAP", "D": model.D}
    if not isinstance(model.marginal, PH | Empirical):
        raise UnsupportedError(
            "A marginal from scipy.stats cannot be saved. Use a PH, or an array of its values."
        )
    marginal = _fields(model.marginal) if isinstance(model.marginal, PH) else model.marginal.values
    if isinstance(model, AntitheticPairs):
        return {"type": "AntitheticPairs", "alpha": model.alpha, "marginal": marginal}
    return {"type": "BlockRenewal", "m": model.m, "alpha": model.alpha, "marginal": marginal}


def _build(fields: Mapping[str, Any], repair: bool) -> Model:
    kind = fields.get("type")
    if kind is None:
        kind = next((k for k, names in _FIELDS.items() if names[0] in fields), None)
    if not isinstance(kind, str) or kind not in _FIELDS:
        raise InputError(f'"type" is {kind!r:.40}, but it must be one of {", ".join(_FIELDS)}.')
    for name in _FIELDS[kind]:
        if name not in fields:
            raise InputError(f'A {kind} needs "{name}", which is missing.')
    known = {"format", "version", "type", "comment", *_FIELDS[kind], *["atom"] * (kind == "PH")}
    for name in fields.keys() - known:
        raise InputError(f"A {kind} has no {name!r:.40}; it has {', '.join(_FIELDS[kind])}.")
    if kind == "MAP":
        return MAP(fields["D0"], fields["D1"], repair=repair)
    if kind == "PH":
        return PH(fields["alpha"], fields["T"], atom=fields.get("atom", 0.0))
    if kind == "BMAP":
        if not isinstance(fields["D"], list) or len(fields["D"]) < 2:
            raise InputError('"D" must be a list of at least two matrices: D0, D1, D2, …')
        return BMAP(*fields["D"], repair=repair)
    marginal = fields["marginal"]
    if isinstance(marginal, dict):
        marginal = _build({**marginal, "type": "PH"}, repair)
    if kind == "AntitheticPairs":
        return AntitheticPairs(marginal, fields["alpha"])
    return BlockRenewal(marginal, fields["m"], fields["alpha"])


def _json_text(model: Model) -> str:
    """Write one row of a matrix to a line."""

    def text(value: Any, indent: str) -> str:
        inner = indent + "  "
        if isinstance(value, dict):
            items = [f'{inner}"{key}": {text(item, inner)}' for key, item in value.items()]
            return "{\n" + ",\n".join(items) + f"\n{indent}}}"
        if np.ndim(value) > 1:
            return "[\n" + ",\n".join(inner + text(row, inner) for row in value) + f"\n{indent}]"
        return json.dumps((value + 0.0).tolist() if isinstance(value, np.ndarray) else value)

    return text({"format": FORMAT, "version": VERSION, **_fields(model)}, "") + "\n"


def _mat_bytes(model: Model) -> bytes:
    from scipy.io import savemat

    fields = _fields(model)
    del fields["type"]
    if isinstance(model, BMAP):
        fields = {f"D{k}": matrix for k, matrix in enumerate(model.D)}
        fields["max_batch"] = float(len(model.D) - 1)
    elif isinstance(model, PH) and not model.atom:
        renewal = MAP.renewal(model)
        fields.update(D0=renewal.D0, D1=renewal.D1)
    elif isinstance(model, BlockRenewal | AntitheticPairs):
        fields["m"] = float(model.m)
        fields["antithetic"] = float(isinstance(model, AntitheticPairs))
        if isinstance(model.marginal, PH):
            del fields["marginal"]["type"]
    content = io.BytesIO()
    savemat(content, {**fields, "mapkit_version": float(VERSION)}, do_compression=True)
    return content.getvalue()


def _mat_fields(path: Path, found: Matrices) -> dict[str, Any]:
    def scalar(name: str, default: float = 0.0) -> Any:
        value = found.get(name, np.array(default))
        return value.item() if value.size == 1 else value.tolist()

    def ph(prefix: str, rates: str = "T") -> dict[str, Any]:
        alpha, atom = found.get(f"{prefix}alpha"), scalar(f"{prefix}atom")
        return {"type": "PH", "alpha": alpha, "T": found[prefix + rates], "atom": atom}

    checked.check_version(path, scalar("mapkit_version", VERSION), VERSION)
    if {"m", "alpha"} <= found.keys() and {"marginal", "marginal.T"} & found.keys():
        marginal = found["marginal"].ravel() if "marginal" in found else ph("marginal.")
        shared = {"marginal": marginal, "alpha": scalar("alpha")}
        if scalar("antithetic"):
            return {"type": "AntitheticPairs", **shared}
        return {"type": "BlockRenewal", "m": scalar("m"), **shared}
    groups = _matrix_groups(found)
    if len(groups) > 1:
        raise InputError(
            f"{path} holds {len(groups)} models, which start at {', '.join(list(groups)[:4])}. "
            "Save the one that you want in a file of its own."
        )
    rates = next((name for name in ("T", "A") if {"alpha", name} <= found.keys()), None)
    if rates and (not groups or _is_renewal(found, rates)):
        return ph("", rates)
    if not groups:
        raise InputError(
            f"{path} holds no model: it needs the matrices D0 and D1, or alpha and T, but has "
            f"{', '.join(map(repr, list(found)[:8])) or 'no matrices'}."
        )
    (D,) = groups.values()
    if len(D) > 2 or "max_batch" in found:
        return {"type": "BMAP", "D": D}
    return {"type": "MAP", "D0": D[0], "D1": D[1]}


def _is_renewal(found: Matrices, rates: str) -> bool:
    """Say whether D0 and D1 are still the renewal process that `save` wrote beside a PH."""
    try:
        renewal = MAP.renewal(PH(found["alpha"], found[rates]))
        margin = 1e-12 * abs(renewal.D0).max()
        pairs = (renewal.D0, found["D0"]), (renewal.D1, found["D1"])
        return "mapkit_version" in found and all(np.allclose(a, b, 0, margin) for a, b in pairs)
    except (ValueError, KeyError):
        return False


def _matrix_groups(found: Matrices) -> dict[str, list[Any]]:
    """Return each run of matrices D0, D1, … or c{1}, c{2}, …, by the name of its first."""
    groups = {}
    for name, first in found.items():
        if name == "D0" or name.endswith(".D0"):
            names = (f"{name[:-1]}{k}" for k in range(len(found) + 1))
        elif name.endswith("{1}") and first.shape == first.shape[::-1]:
            names = (f"{name[:-3]}{{{k + 1}}}" for k in range(len(found) + 1))
        else:
            continue
        run = [found[key] for key in takewhile(found.__contains__, names)]
        if len(run) > 1:
            groups[name] = run
    return {"D0": groups["D0"]} if "D0" in groups else groups
