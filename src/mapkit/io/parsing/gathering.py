"""Gather one column of a table, and account for every line that gives no value."""

import re
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit import checks
from mapkit.errors import InputError
from mapkit.io.parsing import dates, footers, layout, numbers
from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.column import Column
from mapkit.io.parsing.joining import join
from mapkit.io.parsing.layout import Table
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.rows import BLANKS, LOG, NO_SHORTCUT, Batch, Row, Selection, split
from mapkit.io.parsing.shapes import Cells, as_cells
from mapkit.io.parsing.values import Values
from mapkit.traces.timestamps import count_of

_LIKE_DATE = re.compile(r"^\W?[0-9]{2,4}[-/][0-9]|[0-9]{4}[T :][0-9]{2}:[0-9]{2}:")
_NOUNS = {"number": "a number", "duration": "a time", "date": "a date or time"}


class Gatherer:
    """Gathers the values batch by batch. Only at the end is a bad row known to be a footer."""

    def __init__(
        self,
        file: str,
        noun: str,
        table: Table,
        column: Column,
        columns: list[Column],
        options: Options,
        size: int,
    ) -> None:
        self.table, self.column, self.options = table, column, options
        self.form = column.form.replace("text", "number")
        self.others = [c for c in columns if c.fields[0] not in column.fields]
        self.decimal = options.decimal
        checks.require_memory(7 * size // 2, f"Reading {file}", "Read a part of it.")
        self.records = np.empty(size, dates.RECORD if self.form == "date" else numbers.RECORD)
        self.lines, self.count = np.empty(size, np.int32), 0
        label = column.label if table.width > 1 or column.name else ""
        self.values = Values(file, self.form, self.records, column.name, label, noun=noun)
        self.values.heading = column.heading
        self.first_unit = self._first_unit() if self.form == "duration" else None
        # Text after the column may hold stray delimiters; text before it would move the column.
        text = [c.fields[0] for c in self.others if c.form == "text" and any(c.cells)]
        self.ragged = self.form == "date" or min(text, default=-1) > column.fields[-1]
        self.selection = self._selection()
        self.failures: list[tuple[int, str]] = []
        self.empty: list[int] = []
        self.headers = self.commented = 0
        self.tail: deque[tuple[int, str]] = deque(maxlen=footers.LONGEST)

    def _first_unit(self) -> str | None:
        """Decide whether 12:34 starts with hours or minutes, and say so."""
        matches = map(numbers.CLOCK.fullmatch, self.column.cells)
        short = [match for match in matches if match and numbers.is_short(match)]
        unit = self.options.unit
        if unit and not (short and unit in ("h", "min")):
            raise InputError(
                f"{self.values.title} holds times that have their own units. For those, unit= can "
                'only say that 12:34 starts with hours ("h") or minutes ("min").'
            )
        unit = unit or say.clock_unit(self.column.heading)
        if short:
            advice = "" if unit else ' If they are minutes and seconds, pass unit="min".'
            if not unit and any(match["fraction"] for match in short):
                unit, advice = "min", ""
            parts = "minutes and seconds" if unit == "min" else "hours and minutes"
            example = short[-1].string.strip()
            self.values.notes.append(f"Times such as {example} were read as {parts}.{advice}")
        return unit

    def _selection(self) -> Selection:
        table = self.table
        width = None if self.ragged else table.width
        if table.delimiter not in (BLANKS, LOG):
            return Selection(table.delimiter, self.column.fields, width, self.column.roles)
        # Splitting at every blank is a shortcut, if the cell is always the same words of its line.
        shapes = set()
        for line, cell in zip(table.lines, self.column.cells, strict=True):
            if say.is_value(cell):
                words, span = line.split(), len(cell.split())
                first = self.column.fields[0]
                if self.form == "date":
                    first = len((line[: max(line.find(cell), 0)] + "x").split()) - 1
                if " ".join(cell.split()) in " ".join(words[first : first + span]):
                    shapes.add((first, first + span - 1, width and len(words)))
                else:
                    shapes.add((0, 0, NO_SHORTCUT))
        first, last, width = shapes.pop() if len(shapes) == 1 else (0, 0, NO_SHORTCUT)
        return Selection(table.delimiter, [first, last], width)

    def _parse(self, cells: Cells) -> NDArray[Any]:
        if self.form == "date":
            return dates.parse_dates(cells)
        if not self.decimal and (b"." in (data := cells.tobytes()) or b"," in data):
            marked = cells[
                (np.strings.find(cells, b".") >= 0) | (np.strings.find(cells, b",") >= 0)
            ]
            sample = [c.decode(errors="replace") for c in (*cells[:300], *marked[:300])]
            if any(numbers.marks_that_fit(cell) for cell in sample[len(cells[:300]) :]):
                self.decimal = self._decimal_mark(sample)
        if self.form == "number":
            return numbers.parse_numbers(cells, self.decimal or ".")
        return numbers.parse_durations(cells, self.decimal or ".", self.first_unit)

    def _decimal_mark(self, sample: list[str]) -> str:
        others = [cell for c in self.others if c.form == "number" for cell in c.cells[:50]]
        mark = numbers.decimal_mark(sample, others, self.table.delimiter)
        if not mark:
            example = next(c for c in sample if re.search("[.,]", c) and numbers.marks_that_fit(c))
            raise InputError(
                f"{self.values.title} has numbers such as {example.strip()}, where the mark may "
                'set off decimals or thousands. Name the decimal mark: decimal="." or decimal=",".'
            )
        if mark == ",":
            self.values.notes.append("The decimal mark is a comma.")
        return mark

    def _cells(self, rows: list[Row]) -> list[str]:
        parts = [[row[i] if i < len(row) else "" for row in rows] for i in self.column.fields]
        if len(parts) == 1:
            return [cell.strip() for cell in parts[0]]
        cells = join(self.column.roles, [as_cells(part) for part in parts]).tolist()
        return [cell.decode(errors="replace").strip() for cell in cells]

    def _cell(self, row: Row) -> str:
        return self._cells([row])[0]

    def _shifted(self, row: Row) -> bool:
        """Say whether a row's fields may not be where the other rows have them."""
        short = (
            self.table.delimiter == BLANKS and len(row) < self.table.width and self.column.fields[0]
        )
        return not self.ragged and bool(short or any(row[self.table.width :]))

    def add(self, batch: Batch) -> None:
        """Take the values of a batch, and note the rows that have none."""
        wanted = batch.lines >= self.table.first_line
        plain = wanted & ~batch.unusual
        records = np.zeros(len(wanted), self.records.dtype)
        if plain.all():
            records = self._parse(batch.cells)
        else:
            records[plain] = self._parse(batch.cells[plain])
        again = np.flatnonzero(wanted & ~records["ok"])
        for start in range(0, len(again), 1000):
            self._look_again(batch, again[start : start + 1000], records, wanted)
        last = np.flatnonzero(wanted)[-footers.LONGEST :]
        self.tail.extend((int(batch.lines[i]), batch.line(i)) for i in last)
        good = slice(None) if records["ok"].all() else records["ok"]
        end = self.count + int(records["ok"].sum())
        self.records[self.count : end] = records[good]
        self.lines[self.count : end] = batch.lines[good]
        self.count = end

    def _look_again(
        self,
        batch: Batch,
        again: NDArray[np.intp],
        records: NDArray[Any],
        wanted: NDArray[np.bool_],
    ) -> None:
        rows = {i: split(batch.line(i), self.table.delimiter) for i in again.tolist()}
        for i, row in list(rows.items()):
            if say.is_filler(row) or row == self.table.names:
                self.headers += row == self.table.names and bool(row)
                like_data = len(row) == self.table.width > 1 and say.is_value(self._cell(row))
                self.commented += like_data and row != self.table.names
                wanted[i] = False
                del rows[i]
        texts = dict(zip(rows, self._cells(list(rows.values())), strict=True))
        cells = as_cells("?" if self._shifted(row) else texts[i] for i, row in rows.items())
        records[list(rows)] = parsed = self._parse(cells)
        for (i, row), ok in zip(rows.items(), parsed["ok"].tolist(), strict=True):
            if ok:
                continue
            line, cell = int(batch.lines[i]), texts[i]
            # In a log, a line with no trace of a date goes on from the line before.
            if not cell or (self.table.delimiter == LOG and not _LIKE_DATE.search(cell[:200])):
                self.empty.append(line)
            else:
                self.failures.append((line, self._problem(row) if len(self.failures) < 99 else ""))
        if len(self.failures) > 2 * footers.LONGEST and not self.options.skip_bad:
            raise self._error(*self.failures[0])

    def _problem(self, row: Row) -> str:
        if self._shifted(row):
            return (
                f"it has {count_of(len(row), 'field')}, but the other rows have {self.table.width}"
            )
        where = f" in {self.column.label}" * (self.table.width > 1)
        cell = self._cell(row)
        like = " like the others" * say.is_value(cell)
        return f"{cell[:60]!r}{where} is not {_NOUNS[self.form]}{like}"

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(
            f"{self.values.file}, {self.values.noun} {line}: {problem}. Correct it, or pass "
            "skip_bad=True to leave out such rows."
        )

    def _drop_footer(self) -> None:
        footer: list[int] = []
        others = [c.fields[0] for c in self.others if c.form != "text"]
        for line, text in reversed(self.tail) if self.table.delimiter != LOG else ():
            row = split(text, self.table.delimiter)
            valued = say.is_value(self._cell(row)) and not self._shifted(row)
            if not footers.is_footer(row, valued, others, self.table.rows):
                break
            footer.insert(0, line)
        if footer:
            self.values.notes.append(f"Skipped {layout.line_range(footer)} under the data.")
            self.count = int(np.searchsorted(self.lines[: self.count], footer[0]))
            self.failures = [failure for failure in self.failures if failure[0] < footer[0]]
            self.empty = [line for line in self.empty if line < footer[0]]
        if self.form != "date" and footers.ends_with_sum(self.records["value"][: self.count]):
            self.count -= 1
            self.values.notes.append(f"Skipped line {self.lines[self.count]}, the sum of the rest.")

    def _account_for_gaps(self) -> None:
        """A column of differences may start with a gap, and a short column ends with gaps."""
        notes, empty = self.values.notes, self.empty
        if self.table.delimiter == LOG:
            notes.append("The first date-time of each line was taken.")
            if empty:
                lines = count_of(len(empty), "line")
                notes.append(f"Skipped {lines} without one, the first being line {empty[0]}.")
            return
        starts_missing = say.hint(self.column.name) == "intervals" and say.is_missing(
            self.column.cells[0]
        )
        if starts_missing and self.failures and self.failures[0][0] == self.table.first_line:
            empty.append(self.failures.pop(0)[0])
        used = self.lines[: self.count]
        inner = [line for line in empty if len(used) and used[0] < line < used[-1]]
        if outer := len(empty) - len(inner):
            notes.append(f"Skipped {count_of(outer, 'empty cell')} at the ends of the column.")
        problem = f"{self.column.label} is empty"
        self.failures = sorted(self.failures + [(line, problem) for line in inner])

    def _refuse_new_month(self, seconds: NDArray[Any], lines: NDArray[np.int32]) -> None:
        steps = np.diff(seconds) * np.sign(np.median(np.diff(seconds)) if len(seconds) > 1 else 0)
        if (back := steps < -86400).any():
            raise InputError(
                f"{self.values.file}, {self.values.noun} {lines[back.argmax() + 1]}: the number of "
                "the day starts again. Give the file a column of whole dates, or columns named "
                "year, month and day."
            )

    def finish(self) -> Values:
        """Set the footer aside, report or skip the bad rows, and return the values."""
        notes = self.values.notes
        self._drop_footer()
        if self.headers:
            notes.append(f"The header is repeated {count_of(self.headers, 'time')} further down.")
        if self.commented:
            rows = count_of(self.commented, "row")
            notes.append(f"Skipped {rows} that look like data but start as comments do.")
        self._account_for_gaps()
        if self.failures:
            if not self.options.skip_bad:
                raise self._error(*self.failures[0])
            rows, first = count_of(len(self.failures), "unreadable row"), self.failures[0][0]
            notes.append(f"Left out {rows}, the first at {self.values.noun} {first}.")
        records, lines = self.records[: self.count], self.lines[: self.count]
        if self.form == "date" or not self.count:
            return replace(self.values, data=records, lines=lines)
        if "days" in self.column.roles:
            self._refuse_new_month(records["value"], lines)
        exact = numbers.exact_ticks(records)
        return replace(self.values, data=records["value"].copy(), exact=exact, lines=lines)
