"""The rows of delimited text, and the shape that every source of rows has."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from .date_text import is_year
from .errors import Cell, ClaimsFileError

# In order of preference: a comma is the likeliest to be part of a name or a number.
_DELIMITERS = "\t;|,"
# Columns that are lined up have a gap of several spaces, and their names may have single ones.
_SPACE, _GAP = " ", "  "
_GAPS = re.compile(r"\s{2,}|\t")
# Padding and marks that exports, joined files and terminals leave behind.
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b\u200e\u200f]|\x1b\\[[0-9;]*m")
_SPLIT_NUMBER = re.compile(r"\D{0,4}\d[\d. ]*,\d+(\.\d+)?\D{0,4}")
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

    @property
    def is_spaced(self) -> bool:
        return self.delimiter in (_SPACE, _GAP)


ROWS_SEARCHED_FOR_HEADER = 100
_CHARACTERS_SEARCHED_FOR_HEADER = 1 << 18


def text_grids(text: str) -> list[Grid]:
    """The text as cut by each delimiter that it might use."""
    text = _INVISIBLE.sub("", text).replace("\r\r\n", "\n")
    start = text[:_CHARACTERS_SEARCHED_FOR_HEADER]
    grids = []
    for delimiter in (*_DELIMITERS, _GAP, _SPACE):
        rows = partial(_rows, text, delimiter, strict=True)
        grid = Grid(delimiter, _first_rows(start, delimiter), rows)
        grids.append(_with_row_names(grid) if _has_row_names(grid, start) else grid)
    return grids


def _has_row_names(grid: Grid, start: str) -> bool:
    """R's write.table starts each row with its name, and has no heading for that column."""
    # The last of the first rows may be cut short.
    header, *rows = grid.first_rows[: ROWS_SEARCHED_FOR_HEADER // 2] or [Row(0, [])]
    if not rows or not all(header.fields) or re.match(r"[-+.]?\d", header.fields[0]):
        return False
    names = [row.fields[0] for row in rows]
    if len(set(names)) < len(rows) or {len(row.fields) for row in rows} != {len(header.fields) + 1}:
        return False
    if not any(row.fields[-1] for row in rows):
        return False
    # R quotes names but not numbers.
    line = start.splitlines()[rows[0].line - 1].strip()
    is_quoted = line.startswith('"') and line.count('"') < 2 * len(rows[0].fields)
    counts_rows = any(names == [str(n + first) for n in range(len(rows))] for first in (0, 1))
    if grid.delimiter == "," and _may_split_a_number(rows, first_column=int(is_quoted)):
        return False
    return is_quoted or (counts_rows and len(rows) > 1)


def _may_split_a_number(rows: list[Row], first_column: int) -> bool:
    """An unquoted 1,234 or 12,50 in every row also makes one field too many."""
    return any(
        all(_SPLIT_NUMBER.fullmatch(",".join(row.fields[column : column + 2])) for row in rows)
        and not all(is_year(row.fields[column]) for row in rows)
        for column in range(first_column, len(rows[0].fields) - 1)
    )


def _with_row_names(grid: Grid) -> Grid:
    header, *rows = grid.first_rows
    header = Row(header.line, ["", *header.fields])
    return Grid(
        grid.delimiter, [header, *rows], lambda: chain([header], islice(grid.rows(), 1, None))
    )


def _first_rows(text: str, delimiter: str) -> list[Row]:
    found: list[Row] = []
    try:
        for row in _rows(text, delimiter, strict=False):
            found.append(row)
            if len(found) == ROWS_SEARCHED_FOR_HEADER:
                break
    except ClaimsFileError:
        # Under the wrong delimiter quotes need not pair up; the full reading reports real faults.
        if not found and delimiter in _DELIMITERS:
            raise
    return found


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    source_line, separator = "", "\t" if delimiter == _GAP else delimiter

    def source_lines() -> Iterator[str]:
        nonlocal source_line
        # StringIO would hold four bytes a character.
        for source_line in io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8"):
            if delimiter == _SPACE:
                yield source_line.strip().replace("\t", " ")
            elif delimiter == _GAP:
                yield _GAPS.sub("\t", source_line.strip())
            else:
                yield (
                    _close_up_quotes(source_line, delimiter) if '" ' in source_line else source_line
                )

    reader = csv.reader(source_lines(), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for fields in reader:
            trimmed = list(map(str.strip, fields))
            if any(trimmed):
                # Text copied from a web page often keeps its code fence.
                if "`" not in trimmed[0] or not _CODE_FENCE.fullmatch("".join(trimmed)):
                    yield Row(line, trimmed)
            # In a single column, "" is how a missing value differs from a blank line.
            elif source_line.strip() == '""':
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ClaimsFileError(f"line {line}: {error}; check the quotes in this row") from None


def _close_up_quotes(line: str, delimiter: str) -> str:
    """Remove padding after a closing quote, which strict reading would take for a fault."""
    return re.sub(rf'" +(?=[{delimiter}]|$)', '"', line)
