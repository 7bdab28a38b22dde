"""One pass over the rows below the header, keeping only what the reader needs."""

import re
from dataclasses import dataclass, field

from .amounts import is_amount
from .columns import currency_column
from .errors import Cell, ClaimsFileError
from .layout import Layout
from .rows import Row

SUMMARY_WORD = re.compile(
    r"\b(?:(?:sub)?total[est]?|sum|summe|summa|gesamt|totaal|i alt|average|mean)\b", re.IGNORECASE
)
_DIGIT = re.compile(r"\d")


@dataclass
class Table:
    """Columns of text, with what else was seen in each row. Rows are known by position."""

    lines: list[int] = field(default_factory=list)
    amounts: list[str] = field(default_factory=list)
    dates: list[str] = field(default_factory=list)
    """Empty for a file without dates."""
    labels: dict[int, list[str]] = field(default_factory=dict)
    """Fields with a word such as "total"."""
    wordy: dict[int, list[str]] = field(default_factory=dict)
    """The fields of rows that have no digit."""
    currencies: set[str] = field(default_factory=set)


def read_table(layout: Layout, loss_index: int, date_index: int | None) -> Table:
    header, delimiter = layout.header, layout.grid.delimiter
    named_width = max(index for index, name in enumerate(header.fields) if name) + 1
    currency_index = currency_column(header.fields)
    # Cells cannot shift in a worksheet, but a lone name above wider rows is a title.
    checks_width = delimiter is not None or sum(map(bool, header.fields)) == 1
    table = Table()
    shared: dict[str, str] = {}
    for row in layout.grid.rows():
        if row.line <= header.line:
            _check_above_header(row, header, loss_index, date_index)
            continue
        if checks_width and len(row.fields) > named_width:
            _check_width(row, header, loss_index, named_width, delimiter or ",")
        fields = row.fields[:named_width]
        position, whole = len(table.lines), "\t".join(fields)
        table.lines.append(row.line)
        table.amounts.append(row.field(loss_index))
        if date_index is not None:
            date = row.field(date_index)
            table.dates.append(shared.setdefault(date, date))
        if SUMMARY_WORD.search(whole):
            table.labels[position] = list(filter(SUMMARY_WORD.search, fields))
        if not _DIGIT.search(whole):
            table.wordy[position] = row.fields
        elif currency_index is not None and row.field(currency_index):
            table.currencies.add(row.field(currency_index).upper())
    if not table.lines:
        raise ClaimsFileError(f"line {header.line}: no claims follow the header")
    return table


def _check_above_header(row: Row, header: Row, loss_index: int, date_index: int | None) -> None:
    """A title may hold a number, as "Rows,250" does; a row with a date in its place is a claim."""
    could_be_dated = date_index is None or _DIGIT.search(row.field(date_index))
    if row.line < header.line and could_be_dated and is_amount(row.field(loss_index)):
        raise row.cell(loss_index).error(
            f"could be a loss, but is above the header on line {header.line}; "
            "move the row down or delete it"
        )


def _check_width(row: Row, header: Row, loss_index: int, named_width: int, delimiter: str) -> None:
    """Refuse a row whose fields have shifted, as an unquoted 1,234 makes them."""
    spills_over = any(row.fields[named_width:])
    may_hide_a_shift = len(row.fields) > len(header.fields) and loss_index < named_width - 1
    if spills_over or may_hide_a_shift:
        others = f"the header on line {header.line} names" if header.line else "the first row"
        raise Cell(row.line, delimiter.join(row.fields)).error(
            f"has more fields than {others}; "
            f"name every column, and quote values that contain {delimiter!r}"
        )
