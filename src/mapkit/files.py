"""Write files: whole or not at all, and as CSV that no spreadsheet will run."""

import csv
import io
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from mapkit.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` by `content` in one step. Text is written as UTF-8."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except FileNotFoundError:
        raise InputError(f"Cannot write {path}: its folder does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return CSV in which no text can be taken for a spreadsheet formula."""
    lines = []
    for row in rows:
        # Python 3.11 quotes only the line ends that it writes itself, so it must write both.
        csv.writer(line := io.StringIO(), lineterminator="\r\n").writerow(map(_as_text, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _as_text(value: object) -> object:
    """Prefix text that a spreadsheet would run as a formula, so that it stays text."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value
