"""Read a text file: find its layout, choose a column, and go through it in blocks."""

import re
from collections.abc import Iterator

from mapkit.errors import InputError
from mapkit.traces.parsing import dates, delimiters, layout
from mapkit.traces.parsing.columns import Column, choose
from mapkit.traces.parsing.gathering import Gatherer
from mapkit.traces.parsing.layout import Table
from mapkit.traces.parsing.options import Options
from mapkit.traces.parsing.rows import BLANKS, SINGLE, Batch, blocks, split
from mapkit.traces.parsing.sources import Text
from mapkit.traces.parsing.values import Values


def read_text(text: Text, options: Options, noun: str = "line") -> Values:
    """Return the values of a text file. `noun` is what a message calls a line."""
    head = (
        text.head if text.whole or "\n" not in text.head[-65536:] else text.head.rpartition("\n")[0]
    )
    if re.match(r'\s*+\[?\s*+\{\s*"', head) and not dates.DATE_TIME.search(head[:4096]):
        raise InputError(
            f"{text.name} holds JSON objects. If it is a model, read it with load; if it is a "
            "log, load it with pandas.read_json and pass a column to Trace.from_timestamps."
        )
    chunks, notes = text.chunks(), []
    if row := delimiters.find_row(head, options):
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
    names = [*table.names, *[""] * table.width]
    columns = [Column([i], names[i], table.cells(i)) for i in range(table.width)]
    column, choice_notes = choose(text.name, columns, options)
    reader = Gatherer(text.name, noun, table, column, columns, options, size)
    first_line = 1
    for block in blocks(chunks, table.delimiter):
        batch = Batch(block, first_line, reader.selection)
        reader.add(batch)
        first_line = batch.next_line
    values = reader.finish()
    if (
        text.encoding not in ("utf-8", "utf-16")
        and not options.encoding
        and not values.label.isascii()
    ):
        notes.append(f"The text is not UTF-8; its names were read as {text.encoding}.")
    values.notes[:0] = [*notes, *choice_notes, *table.notes]
    return values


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
