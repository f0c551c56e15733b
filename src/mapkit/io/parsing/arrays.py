"""Read a column from NumPy and MATLAB files."""

import math
import tokenize
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mapkit.errors import InputError
from mapkit.io.matfile import read_matrices
from mapkit.io.parsing import sources
from mapkit.io.parsing.column import Column
from mapkit.io.parsing.columns import choose
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.values import Values
from mapkit.shared_settings import ignoring_warnings
from mapkit.traces.timestamps import count_of, to_ticks

Arrays = dict[str, NDArray[Any]]

_MOST_COLUMNS = 1000


def read_npy(name: str, file: IO[bytes]) -> Arrays:
    """Return the array of a .npy file, having checked its size first. Nothing is unpickled."""
    try:
        with ignoring_warnings(r"numpy|<unknown>|mapkit\.io\.parsing"):
            old = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                file
            )
            sources.check_size(name, math.prod(shape) * dtype.itemsize, max(shape, default=0))
            if dtype.hasobject:
                raise InputError(
                    f"{name} holds pickled objects, which mapkit never loads. Save it again as "
                    "numbers or datetime64."
                )
            file.seek(0)
            return {"": npy.read_array(_Stream(file), allow_pickle=False)}
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError):
        raise InputError(f"{name} is damaged or cut short. Copy or save it again.") from None


class _Stream:
    """Hides a file's descriptor, through which NumPy would read past any decompression."""

    def __init__(self, file: IO[bytes]) -> None:
        self.read = file.read


def read_npz(name: str, archive: zipfile.ZipFile) -> Arrays:
    """Return the arrays of an .npz file by name."""
    arrays = {}
    for member in archive.namelist()[:_MOST_COLUMNS]:
        with archive.open(member) as file:
            arrays[member.removesuffix(".npy")] = read_npy(name, file)[""]
    return arrays


def read_mat(name: str, file: IO[bytes]) -> Arrays:
    """Return the real matrices of a MATLAB file by name."""
    data = bytearray()
    while block := file.read(sources.BLOCK):
        data += block
        sources.check_size(name, len(data))
    arrays = read_matrices(name, bytes(data), sources.MAX_BYTES)
    if {"D0", "D1"} <= arrays.keys() and max(map(np.size, arrays.values())) == arrays["D0"].size:
        raise InputError(f"{name} holds a model, D0 and D1, and not a trace. Read it with load.")
    return arrays


def _vectors(arrays: Arrays) -> list[tuple[str, NDArray[Any]]]:
    """Return every column of every array. The longer side of a matrix runs through time."""
    vectors = []
    for label, array in arrays.items():
        array = np.squeeze(array)
        if array.dtype.names:
            vectors += _vectors({field: array[field] for field in array.dtype.names})
        elif array.dtype.kind in "fiumM" and array.ndim == 1:
            vectors.append((label, array))
        elif array.dtype.kind in "fiumM" and array.ndim == 2 and array.size:
            parts = array.T if len(array) >= array.shape[1] else array
            for i, part in enumerate(parts[:_MOST_COLUMNS], start=1):
                vectors.append((f"{label}({i})" if label and len(arrays) > 1 else "", part))
    return vectors


def choose_vector(name: str, arrays: Arrays, options: Options) -> Values:
    """Return the values of the column that the options name, or of the only plausible one."""
    vectors = _vectors(arrays)[:_MOST_COLUMNS]
    if not vectors:
        found = ", ".join(f"{k} {a.dtype} {a.shape}".strip() for k, a in list(arrays.items())[:6])
        raise InputError(f"{name} holds no vector of real numbers; it has {found or 'no numbers'}.")
    if len(options.columns) > 1:
        raise InputError(f"Only a text file or a sheet can join columns; {name} is neither.")
    columns = [Column([i], label, _as_text(v[:400])) for i, (label, v) in enumerate(vectors)]
    alone = len(columns) == 1 and not options.columns
    column, notes = (columns[0], []) if alone else choose(name, columns, options)
    if column.parts:
        raise InputError(
            f"{name} has a time in parts, in {column.label}. Only a text file or a sheet can join "
            "columns: save it as one of those, or choose one with column=."
        )
    vector = vectors[column.fields[0]][1]
    sources.check_size(name, rows=len(vector))
    label = column.label if len(columns) > 1 else repr(column.name) * bool(column.name)
    form = {"M": "date", "m": "duration"}.get(vector.dtype.kind, "number")
    if options.unit and form == "duration":
        raise InputError(f"unit= is for plain numbers, but {name} holds durations.")
    values = Values(name, form, vector, column.name, label, noun="value", notes=notes)
    values.heading = column.heading
    if not (good := np.isfinite(vector)).all():
        if not options.skip_bad:
            raise values.error(
                good.argmin(),
                f"{vector[good.argmin()]} is not a time. Correct it, or pass skip_bad=True.",
            )
        notes.append(f"Left out {count_of(int((~good).sum()), 'missing value')}.")
        values.data, values.lines = vector[good], (1 + np.flatnonzero(good)).astype(np.int32)
    vector = values.data.astype(vector.dtype.newbyteorder("="), copy=False)
    if form == "date":
        values.data = vector
    elif form == "duration":
        values.exact = to_ticks(vector)
        values.data = np.divide(*values.exact)
    else:
        with np.errstate(over="ignore"):
            values.data = vector.astype(float, copy=False)
        if np.abs(values.data).max(initial=0) < 9e18 and (
            vector.dtype.kind != "f" or not (vector % 1).any()
        ):
            values.exact = vector.astype(np.int64), 1.0
    return values


def _as_text(sample: NDArray[Any]) -> list[str]:
    if sample.dtype.kind == "m":
        sample = np.divide(*to_ticks(sample))
    return sample.astype(str).tolist()
