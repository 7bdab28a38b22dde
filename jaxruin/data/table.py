"""From text to a table: the delimiter, the header and the rows below it."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .amounts import is_amount
from .columns import loss_columns, only_column
from .errors import Cell, ClaimsFileError

# In order of preference: a comma is the likeliest to be part of a name or a number.
_DELIMITERS = "\t;|,"
_ROWS_SEARCHED_FOR_HEADER = 100
_NUMBER_OR_DATE = re.compile(r"[-+.]?\d[-+\d.,:/ eE]*")


class Row(NamedTuple):
    """The trimmed fields of a row that is not empty, and the line where it starts."""

    line: int
    fields: list[str]

    def cell(self, column: int) -> Cell:
        """One field; editors leave out the empty ones that end a row."""
        return Cell(self.line, self.fields[column] if column < len(self.fields) else "")


class Table(NamedTuple):
    """Rows of claims. `header` is None for a bare list of losses."""

    header: Row | None
    rows: list[Row]
    loss_index: int
    delimiter: str


def parse_table(text: str, loss_column: str | None) -> Table:
    """Split `text` into the rows below the header that names the losses."""
    found = _find_header(text, loss_column)
    if found is None:
        return _bare_losses(text, loss_column)
    header, delimiter = found
    candidates = loss_columns(header.fields, loss_column)
    loss_index = only_column(candidates, header.fields, header.line, "--loss-column")
    if delimiter == "," and loss_index == 0 and loss_column is None:
        _check_not_one_name(header)
    rows = []
    for row in _rows(text, delimiter, strict=True):
        if row.line > header.line:
            _check_width(row, header, loss_index, delimiter)
            rows.append(row)
        elif row.line < header.line and is_amount(row.cell(loss_index).text):
            raise row.cell(loss_index).error(
                f"could be a loss, but is above the header on line {header.line}; "
                "move the row down or delete it"
            )
    if not rows:
        raise ClaimsFileError(f"line {header.line}: no claims follow the header")
    return Table(header, rows, loss_index, delimiter)


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for fields in reader:
            trimmed = [field.strip() for field in fields]
            # Text copied from a web page often keeps its code fence.
            is_fence = re.fullmatch(r"```\w*", "".join(trimmed))
            # In a single column, "" is how a missing value differs from a blank line.
            if (any(trimmed) and not is_fence) or lines[line - 1].strip() == '""':
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ClaimsFileError(f"line {line}: {error}; check the quotes in this row") from None


def _find_header(text: str, loss_column: str | None) -> tuple[Row, str] | None:
    """The widest row that names the losses; a title such as "Losses" is narrower or earlier."""
    candidates = []
    for delimiter in _DELIMITERS:
        named = False
        for row in islice(_rows(text, delimiter, strict=False), _ROWS_SEARCHED_FOR_HEADER):
            holds_values = any(map(_NUMBER_OR_DATE.fullmatch, row.fields))
            if named and holds_values:
                break
            # A claim whose status is "paid" must not pass for the header.
            if (loss_column or not holds_values) and loss_columns(row.fields, loss_column):
                candidates.append((row, delimiter))
                named = True

    def rank(candidate: tuple[Row, str]) -> tuple[int, int, int]:
        row = candidate[0]
        return sum(map(bool, row.fields)), len(row.fields), row.line

    return max(candidates, key=rank, default=None)


def _check_not_one_name(header: Row) -> None:
    """Refuse "Loss, DKK" as two names: below it, 1,5 would be read as a loss of 1."""
    whole = Cell(header.line, ",".join(header.fields))
    if any(header.fields[1:]) and loss_columns([whole.text], None):
        raise whole.error("may be one column or several; remove the comma or give --loss-column")


def _check_width(row: Row, header: Row, loss_index: int, delimiter: str) -> None:
    """Refuse a row whose fields have shifted, as an unquoted 1,234 makes them."""
    named_width = max(index for index, name in enumerate(header.fields) if name) + 1
    spills_over = any(row.fields[named_width:])
    may_hide_a_shift = len(row.fields) > len(header.fields) and loss_index < named_width - 1
    if spills_over or may_hide_a_shift:
        raise Cell(row.line, delimiter.join(row.fields)).error(
            f"has more fields than the header on line {header.line} names; "
            f"name every column, and quote values that contain {delimiter!r}"
        )


def _bare_losses(text: str, loss_column: str | None) -> Table:
    without_trailing_separators = re.sub(r"[,;|](?=[\r\n]|$)", "", text)
    rows = list(_rows(without_trailing_separators, "\t", strict=False))
    if not rows:
        raise ClaimsFileError("the file is empty")
    first = Cell(rows[0].line, "\t".join(rows[0].fields))
    if loss_column is not None:
        raise first.error(f"starts a file with no column {loss_column!r}; check --loss-column")
    if not _NUMBER_OR_DATE.match(first.text):
        raise first.error(
            "starts a file with no known loss column; call it 'loss' or give --loss-column"
        )
    for row in rows:
        # Without a header, 1990,520 is either a year and a loss or one decimal number.
        if any(row.fields[1:]) or re.search("[,;|]", row.fields[0]):
            raise Cell(row.line, "\t".join(row.fields)).error(
                "may be several columns; add a header line such as 'date,loss' or 'loss'"
            )
    return Table(None, rows, 0, "\t")
