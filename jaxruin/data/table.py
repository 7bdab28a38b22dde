"""One pass over the rows below the header, keeping only what the reader needs."""

import re
from array import array
from dataclasses import dataclass, field

from .amounts import is_amount
from .columns import joined_date
from .errors import Cell, ClaimsFileError
from .layout import Layout
from .plan import Plan
from .rows import Row

SUMMARY_WORD = re.compile(
    r"\b(?:(?:sub)?total[est]?|sum|summe|summa|gesamt|totaal|i alt|average|mean)\b", re.IGNORECASE
)
# Most rows have none of these, and a search for plain text is several times as fast.
_SUMMARY_HINT = re.compile("tota|sum|gesamt|i alt|average|mean")
_DIGIT = re.compile(r"\d")


@dataclass
class Table:
    """Columns of text, with what else was seen in each row. Rows are known by position."""

    has_header: bool
    by_commas: bool
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    amounts: list[str] = field(default_factory=list)
    dates: list[str] = field(default_factory=list)
    """Empty for a file without dates."""
    labels: dict[int, list[str]] = field(default_factory=dict)
    """Fields with a word such as "total"."""
    wordy: dict[int, list[str]] = field(default_factory=dict)
    """The fields of rows that have no digit."""
    others: dict[int, list[str]] = field(default_factory=dict)
    """Further columns, by index."""
    fingerprints: dict[int, "array[int]"] = field(default_factory=dict)
    """Hashes of identifiers, which show repeats in a tenth of the memory."""

    def date_cell(self, position: int) -> Cell:
        return Cell(self.lines[position], self.dates[position])


def read_table(layout: Layout, plan: Plan) -> Table:
    header, delimiter, is_spaced = layout.header, layout.grid.delimiter, layout.grid.is_spaced
    loss_index, date_index, date_parts = plan.loss, plan.date, plan.date_parts
    named_width = max(index for index, name in enumerate(header.fields) if name) + 1
    # Cells cannot shift in a worksheet, but a lone name above wider rows is a title.
    checks_width = delimiter is not None or sum(map(bool, header.fields)) == 1
    table = Table(has_header=header.line > 0, by_commas=delimiter == ",")
    table.others = {index: [] for index in (*plan.given.values(), *plan.filters)}
    for index, role in plan.noticed.items():
        if role == "claim id":
            table.fingerprints[index] = array("q")
        else:
            table.others[index] = []
    others, fingerprints = list(table.others.items()), list(table.fingerprints.items())
    shared: dict[str, str] = {}
    for row in layout.grid.rows():
        line, fields = row
        if line <= header.line:
            _check_above_header(row, header, loss_index, date_index)
            continue
        if len(fields) > named_width:
            if checks_width:
                _check_width(row, header, loss_index, named_width, delimiter or ",")
            fields = fields[:named_width]
        elif len(fields) < named_width:
            if is_spaced:
                _check_no_blank(row)
            fields = fields + [""] * (named_width - len(fields))
        position, whole = len(table.lines), "\t".join(fields)
        table.lines.append(line)
        table.amounts.append(fields[loss_index])
        if date_index is not None:
            date = joined_date(row, date_index, date_parts) if date_parts else fields[date_index]
            table.dates.append(shared.setdefault(date, date))
        for index, texts in others:
            texts.append(shared.setdefault(fields[index], fields[index]))
        for index, hashes in fingerprints:
            hashes.append(hash(fields[index]))
        if _SUMMARY_HINT.search(whole.lower()) and SUMMARY_WORD.search(whole):
            table.labels[position] = list(filter(SUMMARY_WORD.search, fields))
        if not _DIGIT.search(whole):
            table.wordy[position] = row.fields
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


def _check_no_blank(row: Row) -> None:
    """Between spaces an empty field leaves no trace, and shifts those after it."""
    if _DIGIT.search(text := " ".join(row.fields)):
        raise Cell(row.line, text).error(
            "has fewer fields than the header; write NA for a missing value, or delete the row"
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
