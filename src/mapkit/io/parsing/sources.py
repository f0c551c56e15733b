"""Open a file: its compression, its encoding, and the limits on its size."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np

from mapkit.errors import InputError, TooLargeError
from mapkit.io.parsing.options import Options

MAX_ROWS = 50_000_000
MAX_BYTES = 2_000_000_000
#: Text is handled in blocks of this many characters, and no line of a table may be longer.
BLOCK = 2**20

_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_CAPTURE = "a packet capture. Export its times with: tshark -r FILE -T fields -e frame.time_epoch"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or .csv",
    b"PAR1": "a Parquet file. Load it with pandas.read_parquet and pass a column to Trace",
    b"\x89HDF": "an HDF5 file. Export the column as .csv or .npy",
    b"%PDF": "a PDF document. Export the data as .csv",
    b"SQLite format": "a database. Export the column as .csv",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"\xd4\xc3\xb2\xa1": _CAPTURE,
    b"\xa1\xb2\xc3\xd4": _CAPTURE,
    b"\x0a\x0d\x0d\x0a\x1c\0": _CAPTURE,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257")
_CODE_PAGES_TOO = ("cp932", "gb18030", "cp949", "cp950", "cp874", "cp850", "cp866", "mac_roman")


def too_large(name: str, what: str) -> TooLargeError:
    """Return the error for a file that is past a limit."""
    return TooLargeError(
        f"{name} holds more than {what}, which is mapkit's limit. Read a part of it; a million "
        "arrivals are plenty for a fit."
    )


def check_size(name: str, size: int = 0, rows: int = 0) -> None:
    """Refuse more bytes or rows than the limits."""
    if size > MAX_BYTES:
        raise too_large(name, f"{MAX_BYTES / 1e9:g} GB of data")
    if rows > MAX_ROWS:
        raise too_large(name, f"{MAX_ROWS:,} rows")


def peek(file: IO[bytes], size: int) -> bytes:
    """Return the start of a file, and leave it there."""
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


@contextmanager
def opened(source: Any) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield the name and the unpacked content of a path or an open file. It can be read twice."""
    is_path = isinstance(source, str | os.PathLike) and "\0" not in str(source)
    if not is_path and not hasattr(source, "read"):
        raise InputError(
            f"read_trace takes a file name or an open file, not {source!r:.40}. For data in "
            "memory, use Trace(intervals) or Trace.from_timestamps(times)."
        )
    name = str(source) if is_path else str(getattr(source, "name", "the input"))
    try:
        with ExitStack() as stack:
            file = stack.enter_context(open(os.path.expanduser(name), "rb")) if is_path else source
            if is_path and os.path.isfile(os.path.expanduser(name)):
                check_size(name, os.fstat(file.fileno()).st_size)
            else:
                file = _spool(name, file, stack.enter_context(tempfile.TemporaryFile()))
            yield name, _unpacked(name, file, stack)
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from None


def _spool(name: str, stream: Any, copy: IO[bytes]) -> IO[bytes]:
    try:
        while block := stream.read(BLOCK):
            copy.write(block.encode(errors="replace") if isinstance(block, str) else block)
            check_size(name, copy.tell())
    except UnicodeError:
        raise InputError(f"{name} was opened with the wrong encoding. Pass its path.") from None
    return copy


def _unpacked(name: str, file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    head = peek(file, 512)
    for magic, unpack in _COMPRESSIONS.items():
        if head.startswith(magic):
            file = stack.enter_context(unpack(file, "rb"))
    if head.startswith(b"PK\x03\x04"):
        file = _only_member(name, file, stack)
    head = peek(file, 512)
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"{name} is {what}.")
    if head[257:262] == b"ustar":
        raise InputError(f"{name} is a tar archive. Unpack it first.")
    return file


def _only_member(name: str, file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Return the one file in a zip archive; or the archive, if it is a workbook or an .npz."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        check_size(name, sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names or all(n.endswith(".npy") for n in names):
            return file
        if len(names) == 1:
            return stack.enter_context(archive.open(names[0]))
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        raise InputError(f"Cannot unpack {name}: {error}.") from None
    if "content.xml" in names:
        raise InputError(f"{name} is an OpenDocument file. Save it as .xlsx or .csv.")
    raise InputError(f"{name} is an archive of {len(names)} files. Unpack it and name one.")


class Text:
    """A text file, decoded, with every kind of line end turned into a newline."""

    def __init__(self, name: str, file: IO[bytes], options: Options) -> None:
        self.name, self._file = name, file
        head = peek(file, BLOCK)
        self.encoding = options.encoding or _encoding(head, options)
        self.head = next(self.chunks(), "")
        self.whole = len(head) < BLOCK
        controls = sum(self.head.count(chr(code)) for code in (*range(9), *range(14, 26)))
        if controls > len(self.head) / 100:
            raise InputError(
                f"{name} is not text, nor a .npy, .mat or .xlsx file. If it is text in an unusual "
                "encoding, pass encoding=."
            )

    def chunks(self) -> Iterator[str]:
        """Yield the text in pieces that may end anywhere."""
        self._file.seek(0)
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        lines = io.IncrementalNewlineDecoder(decoder, translate=True)
        try:
            while block := self._file.read(BLOCK):
                yield _plain(lines.decode(block))
            yield lines.decode(b"", final=True)
        except UnicodeError:
            raise InputError(f"{self.name} is not {self.encoding}. Check encoding=.") from None

    def count(self, marks: str = "\n") -> int:
        """Return a bound on the pieces between `marks`, refusing a file that is past the limits."""
        self._file.seek(0)
        size, counts = 0, dict.fromkeys((marks + "\r").encode(), 0)
        while block := self._file.read(BLOCK):
            data, before = np.frombuffer(block, np.uint8), sum(counts.values())
            for code in counts:
                counts[code] += int(np.count_nonzero(data == code)) if code in block else 0
            if len(block) == BLOCK and sum(counts.values()) == before:
                raise self.long_line()
            size += len(block)
            check_size(self.name, size, max(counts.values()) - 1000)
        return sum(counts.values()) + 1

    def long_line(self) -> InputError:
        """Return the error for a line that cannot be a row of a table."""
        return InputError(
            f"{self.name} has a line of over a million characters that is not a row of numbers."
        )


def _plain(text: str) -> str:
    """Drop byte-order marks, end-of-file marks and colours, and narrow full-width digits."""
    if not text.isascii():
        text = re.sub("[＋－-：]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
        # A space that cannot break is an ordinary one, unless it sets off thousands.
        text = re.sub("\u00a0(?![0-9]{3}(?![0-9]))", " ", text)
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    return text.replace("\ufeff", "").replace("\x1a", "")


def _encoding(head: bytes, options: Options) -> str:
    """Digits are the same in every code page, so the choice matters only for a column's name."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > max(len(head[:4096]) / 8, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"
    except UnicodeDecodeError:
        names = [str(name).casefold() for name in options.columns]
    for page in _CODE_PAGES + _CODE_PAGES_TOO:
        text = head[:65536].decode(page, "replace").casefold()
        if all(name in text for name in names):
            return page
    return _CODE_PAGES[0]
