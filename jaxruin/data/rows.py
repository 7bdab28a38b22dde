"""The rows of delimited text, and the shape that every source of rows has."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from .errors import Cell, ClaimsFileError

# In order of preference: a comma is the likeliest to be part of a name or a number.
_DELIMITERS = "\t;|,"
# Padding and marks that exports, joined files and terminals leave behind.
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b\u200e\u200f]|\x1b\\[[0-9;]*m")
_CODE_FENCE = re.compile(r"```\w*")


class Row(NamedTuple):
    """The trimmed fields of a row that is not empty, and the line where it starts."""

    line: int
    fields: list[str]

    def field(self, column: int) -> str:
        """One field; editors leave out the empty ones that end a row."""
        return self.fields[column] if column < len(self.fields) else ""

    def cell(self, column: int) -> Cell:
        return Cell(self.line, self.field(column))


class Grid(NamedTuple):
    """One way to cut a file into fields. `delimiter` is None for a worksheet."""

    delimiter: str | None
    first_rows: list[Row]
    rows: Callable[[], Iterator[Row]]


ROWS_SEARCHED_FOR_HEADER = 100
_CHARACTERS_SEARCHED_FOR_HEADER = 1 << 18


def text_grids(text: str) -> list[Grid]:
    """The text as cut by each delimiter that it might use."""
    text = _INVISIBLE.sub("", text).replace("\r\r\n", "\n")
    start = text[:_CHARACTERS_SEARCHED_FOR_HEADER]
    return [
        Grid(delimiter, _first_rows(start, delimiter), partial(_rows, text, delimiter, strict=True))
        for delimiter in _DELIMITERS
    ]


def _first_rows(text: str, delimiter: str) -> list[Row]:
    found: list[Row] = []
    try:
        for row in _rows(text, delimiter, strict=False):
            found.append(row)
            if len(found) == ROWS_SEARCHED_FOR_HEADER:
                break
    except ClaimsFileError:
        # Under the wrong delimiter quotes need not pair up; the full reading reports real faults.
        if not found:
            raise
    return found


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    source_line = ""

    def source_lines() -> Iterator[str]:
        nonlocal source_line
        # StringIO would hold four bytes a character.
        for source_line in io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8"):
            yield _close_up_quotes(source_line, delimiter)

    reader = csv.reader(source_lines(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for fields in reader:
            trimmed = [field.strip() for field in fields]
            if any(trimmed):
                # Text copied from a web page often keeps its code fence.
                if not _CODE_FENCE.fullmatch(trimmed[0]) or any(trimmed[1:]):
                    yield Row(line, trimmed)
            # In a single column, "" is how a missing value differs from a blank line.
            elif source_line.strip() == '""':
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ClaimsFileError(f"line {line}: {error}; check the quotes in this row") from None


def _close_up_quotes(line: str, delimiter: str) -> str:
    """Remove padding after a closing quote, which strict reading would take for a fault."""
    return re.sub(rf'" +(?=[{delimiter}]|$)', '"', line) if '" ' in line else line
