"""Read the real matrices of a MATLAB or Octave file.

`scipy.io.loadmat` trusts the type codes in a file, so one damaged byte can crash the interpreter,
and it puts no bound on what it decompresses. This reader checks both.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit.errors import InputError, MapkitError, TooLargeError
from mapkit.io import octave
from mapkit.shared_settings import ignoring_warnings

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _SPARSE, _NUMERIC = 1, 2, 5, range(6, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800
_MOST_ELEMENTS = 100_000

Matrices = dict[str, NDArray[Any]]


def is_workspace(name: str, head: bytes) -> bool:
    """Say whether a file with this name and start holds MATLAB's or Octave's variables."""
    version_4 = name.lower().endswith(".mat") and b"\0" in head[:4]
    binary = head.startswith((b"MATLAB 5", b"MATLAB 7", b"Octave-1-"))
    return binary or version_4 or bool(octave.START.match(head))


def read_matrices(name: str, data: bytes, limit: int) -> Matrices:
    """Return the real matrices by name. Parts of cells and structs are ``c{1}`` and ``s.field``.

    The file is refused if they would take more than `limit` bytes.
    """
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"Octave-1-")):
        raise InputError(
            f"{name} is in MATLAB's -v7.3 format or Octave's binary one, which mapkit does not "
            "read. Save it again with the option -v7."
        )
    try:
        reader = _Reader(name, limit)
        if octave.START.match(data):
            return dict(octave.variables(data, reader.reserve))
        if b"\0" in data[:4]:
            return _version_4(data, reader.reserve)
        reader.endian = {b"IM": "<", b"MI": ">"}[data[126:128]]
        return dict(reader.variables(memoryview(data)[128:]))
    except MapkitError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, RuntimeError) as error:
        raise _damaged(name) from error
    except (struct.error, zlib.error, MemoryError, OSError) as error:
        raise _damaged(name) from error


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is damaged, or is not a MATLAB file. Save it again with -v7.")


def _version_4(data: bytes, reserve: Callable[[int], None]) -> Matrices:
    """SciPy reads this old format in Python alone, and it is never compressed."""
    from scipy.io.matlab import MatReadError, loadmat

    try:
        with ignoring_warnings(r"scipy|mapkit\.io\.matfile"):
            found = loadmat(io.BytesIO(data))
    except MatReadError as error:
        raise ValueError(error) from None
    real = {k: v for k, v in found.items() if hasattr(v, "dtype") and v.dtype.kind in "fiu"}
    reserve(sum(math.prod(matrix.shape) for matrix in real.values()))
    return {k: v if isinstance(v, np.ndarray) else v.toarray() for k, v in real.items()}


class _Reader:
    def __init__(self, name: str, limit: int) -> None:
        self.name, self.endian, self.limit = name, "<", limit
        self.unpacked = self.built = self.count = 0

    def reserve(self, entries: int) -> None:
        self.built += 8 * abs(entries)
        self._check_size()

    def _check_size(self) -> None:
        if max(self.unpacked, self.built) > self.limit or self.count > _MOST_ELEMENTS:
            raise TooLargeError(
                f"{self.name} holds over {self.limit / 1e6:,.0f} MB or {_MOST_ELEMENTS:,} parts, "
                "which is mapkit's limit. Save only the variables that you need."
            )

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while data:
            self.count += 1
            self._check_size()
            code, size = struct.unpack_from(self.endian + "II", data)
            if code >> 16:  # Up to four bytes of data share the tag.
                yield code & 0xFFFF, data[4 : 4 + (code >> 16)]
                size = 0
            elif 8 + size > len(data):
                raise ValueError("cut short")
            else:
                yield code, data[8 : 8 + size]
            data = data[8 + size + (0 if code == _COMPRESSED else -size % 8) :]

    def variables(self, data: memoryview) -> Iterator[tuple[str, NDArray[Any]]]:
        for code, body in self._elements(data):
            if code == _COMPRESSED:
                tag = zlib.decompressobj().decompress(body, 8)
                size = 8 + struct.unpack(self.endian + "II", tag)[1]
                self.unpacked += size
                self._check_size()
                stream = zlib.decompressobj()
                unpacked = memoryview(stream.decompress(body, size + 8))
                if not stream.eof:  # Only at the end is the checksum compared.
                    raise ValueError("cut short")
                yield from self.variables(unpacked)
            elif code == _MATRIX:
                yield from self._matrix(body, "")
            else:
                raise ValueError("unknown element")

    def _numbers(self, element: tuple[int, memoryview]) -> NDArray[Any]:
        return np.frombuffer(element[1], self.endian + _TYPES[element[0]])

    def _matrix(self, body: memoryview, label: str) -> Iterator[tuple[str, NDArray[Any]]]:
        if not body:
            return
        header, *elements = self._elements(body)
        flags = int(self._numbers(header)[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _SPARSE, *_NUMERIC) or flags & _COMPLEX:
            return
        dimensions, name, *parts = elements
        shape = self._numbers(dimensions).tolist()
        label = label or bytes(name[1]).decode("latin-1")
        if kind == _CELL:
            for i, (_, part) in enumerate(parts, start=1):
                yield from self._matrix(part, f"{label}{{{i}}}")
        elif kind == _STRUCT:
            fields = np.frombuffer(parts[1][1], f"S{self._numbers(parts[0])[0]}")
            for i, (_, part) in enumerate(parts[2:]):
                owner = label if math.prod(shape) == 1 else f"{label}({i // len(fields) + 1})"
                yield from self._matrix(part, f"{owner}.{fields[i % len(fields)].decode()}")
        elif label:  # A variable without a name is MATLAB's own store of objects.
            self.reserve(math.prod(shape))
            if kind == _SPARSE and flags & _LOGICAL:  # MATLAB tags its bytes as doubles.
                rows, starts = map(self._numbers, parts[:2])
                yield label, _dense(shape, rows, starts, np.ones(len(rows)))
            elif kind == _SPARSE:
                yield label, _dense(shape, *map(self._numbers, parts))
            else:
                yield label, self._numbers(parts[0]).reshape(shape, order="F")


def _dense(
    shape: list[int], rows: NDArray[Any], starts: NDArray[Any], values: NDArray[Any]
) -> NDArray[Any]:
    count = int(starts[-1])
    if count > len(values) or (rows[:count] < 0).any():
        raise ValueError("bad indices")
    matrix = np.zeros(shape)
    matrix[rows[:count], np.searchsorted(starts, np.arange(count), "right") - 1] = values[:count]
    return matrix
