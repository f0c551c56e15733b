"""Read a text file: find its layout, choose a column, and go through it in blocks."""

import re
from collections.abc import Iterator
from dataclasses import replace

from mapkit.io.parsing import delimiters, layout
from mapkit.io.parsing.column import Column
from mapkit.io.parsing.columns import choose
from mapkit.io.parsing.gathering import Gatherer
from mapkit.io.parsing.layout import Table
from mapkit.io.parsing.openers import drop_opener
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.records import Records, holds_records
from mapkit.io.parsing.rows import BLANKS, SINGLE, Batch, blocks, split
from mapkit.io.parsing.sources import Text
from mapkit.io.parsing.values import Values
from mapkit.io.parsing.vocabulary import is_filler


def read_text(text: Text, options: Options, noun: str = "line") -> Values:
    """Return the values of a text file. `noun` is what a message calls a line."""
    head = (
        text.head if text.whole or "\n" not in text.head[-65536:] else text.head.rpartition("\n")[0]
    )
    chunks, notes, records = text.chunks(), [], None
    if holds_records(head):
        records, size, noun = Records(text, options.skip_rows), text.count("{\n"), "record"
        table, options = records.table, replace(options, decimal=options.decimal or ".")
    elif row := delimiters.find_row(head, options):
        line, mark, labelled = row
        size = text.count(mark + "\n" + "\t" * (mark == BLANKS))
        head = next(_one_to_a_line(iter([head]), line, mark))
        chunks, noun = _one_to_a_line(chunks, line, mark), f"line {line}, value"
        lines = head.split("\n", 400)[:400]
        cells = [split(cell, SINGLE) for cell in lines]
        table = Table(
            SINGLE, 1 + labelled, cells[0] * labelled, 1, lines[labelled:], cells[labelled:], []
        )
        notes.append(f"The values stand in one row, on line {line}.")
    else:
        size = text.count()
        table = layout.find_table(text.name, head, options)
        if options.columns == ["all"] and "all" not in table.names:
            size, noun = text.count(table.delimiter + "\n\t"), "value"
            lines = next(_run_on(iter([head + "\n"]), table)).split("\n", 400)[:400]
            chunks, options = _run_on(chunks, table), replace(options, column=None)
            table = Table(SINGLE, 1, [], 1, lines, [[cell] for cell in lines], table.notes)
            notes.append("The values were taken line by line, from left to right.")
    names, units = ([*row, *[""] * table.width] for row in (table.names, table.units))
    columns = [Column([i], names[i], table.cells(i), units[i]) for i in range(table.width)]
    column, choice_notes = choose(text.name, columns, options)
    chunks = records.lines(column.fields) if records else chunks
    reader = Gatherer(text.name, noun, table, column, columns, options, size)
    first_line = 1
    for block in blocks(chunks, table.delimiter):
        batch = Batch(block, first_line, reader.selection)
        reader.add(batch)
        first_line = batch.next_line
    values = reader.finish()
    if noun in ("line", "row") and not options.skip_rows:
        drop_opener(values, table)
    if (
        text.encoding not in ("utf-8", "utf-16")
        and not options.encoding
        and not values.label.isascii()
    ):
        notes.append(f"The text is not UTF-8; its names were read as {text.encoding}.")
    values.notes[:0] = [*notes, *choice_notes, *table.notes]
    return values


def _run_on(chunks: Iterator[str], table: Table) -> Iterator[str]:
    """Yield the cells of a table one to a line, without the ``[17]`` that R prints before each."""
    skip = table.first_line - 1
    for block in blocks(chunks, table.delimiter):
        lines = block.split("\n")[:-1]
        lines, skip = lines[skip:], max(skip - len(lines), 0)
        rows = (split(re.sub(r"^ *\[[0-9]+\] ", "", line), table.delimiter) for line in lines)
        cells = (cell.strip("[] ") for row in rows if not is_filler(row) for cell in row)
        yield "".join(f"{cell}\n" for cell in cells if cell)


def _one_to_a_line(chunks: Iterator[str], line: int, mark: str) -> Iterator[str]:
    """Yield the text from `line` on, with each delimiter turned into a line break."""
    skip, blank = line - 1, True
    for chunk in chunks:
        *above, chunk = chunk.split("\n", skip)
        skip -= len(above)
        if mark == BLANKS:
            chunk = re.sub("[ \t]+", " ", chunk.lstrip(" \t") if blank else chunk)
            blank = chunk.endswith(" ")
        if not skip:
            yield chunk.replace(mark, "\n")
