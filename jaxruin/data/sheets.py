"""Which sheet of a workbook holds the claims. A look-up list or a summary can pass for them."""

from .amounts import is_amount
from .columns import date_columns, holds_dates, loss_columns
from .date_text import is_year
from .encoding import comparable
from .errors import ClaimsFileError, option
from .layout import Layout, find_layout
from .rows import Grid
from .workbook import Sheet


def choose_sheet(
    sheets: dict[str, Sheet], wanted: str | None, loss_column: str | None
) -> tuple[Grid, tuple[str, ...]]:
    """The sheet, and remarks on the choice. A hidden sheet is read only if it is asked for."""
    if wanted is not None:
        for name, sheet in sheets.items():
            if comparable(name) == comparable(wanted):
                return sheet.grid, ()
        raise ClaimsFileError(f"{option('sheet')} names none of the sheets {list(sheets)}")
    filled = {name: sheet for name, sheet in sheets.items() if sheet.grid.first_rows}
    if not filled:
        raise ClaimsFileError("the workbook is empty")
    layouts = {
        name: layout
        for name, sheet in filled.items()
        if (layout := find_layout([sheet.grid], loss_column))
    }
    tables = [name for name, sheet in filled.items() if _holds_numbers(sheet.grid)]
    visible = [name for name, sheet in filled.items() if not sheet.is_hidden]
    headed = [
        name for name in visible if name in layouts and _is_headed(layouts[name], loss_column)
    ]
    candidates = headed or [name for name in visible if name in tables]
    if not candidates and (hidden := [name for name in tables if name not in visible]):
        raise ClaimsFileError(
            f"only the hidden sheets {hidden} hold numbers; choose one with {option('sheet')}"
        )
    candidates = candidates or visible or list(filled)
    if len(candidates) > 1:
        raise _ambiguous(candidates)
    (chosen,) = candidates
    rivals = [name for name in tables if name != chosen and (name in layouts or not loss_column)]
    if headed and not date_columns(layouts[chosen].header.fields, None, layouts[chosen].sample):
        dated = [name for name in rivals if name in visible and _holds_dates(filled[name].grid)]
        if dated:
            raise _ambiguous([chosen, *dated])
    longer = [
        name
        for name in rivals
        if filled[name].height > filled[chosen].height
        and (name in visible or (name in layouts and _is_headed(layouts[name], loss_column)))
    ]
    remark = (
        f"the sheet {chosen!r} was read; if the claims are on one of the longer sheets {longer}, "
        f"give {option('sheet')}"
    )
    remarks = [remark] if longer else []
    further = [
        name
        for name in visible
        if name not in (chosen, *longer)
        and _may_hold_claims(filled[name].grid, layouts.get(chosen))
    ]
    if further:
        remarks.append(
            f"only the sheet {chosen!r} was read; if {further} hold claims too, copy them below "
            f"its rows, or read each with {option('sheet')}"
        )
    return filled[chosen].grid, tuple(remarks)


def _may_hold_claims(grid: Grid, chosen: Layout | None) -> bool:
    """Dated amounts, or rows that go on in the shape of the chosen sheet."""
    rows = grid.first_rows

    def shape(fields: list[str]) -> list[bool]:
        return [is_amount(field) for field in fields]

    first = shape(rows[0].fields)
    if chosen and any(first) and any(first == shape(row.fields) for row in chosen.sample):
        if len(first) == 1 or date_columns(chosen.header.fields, None) == []:
            return len(rows) > 1
        if any(holds_dates(rows, i) or is_year(rows[0].field(i)) for i in range(len(first))):
            return True
    # A summary has each year once.
    for index in range(max(len(row.fields) for row in rows)):
        years = [text for row in rows if is_year(text := row.field(index))]
        if 2 * len(years) > len(rows) and len(set(years)) < len(years):
            return True
    return _holds_numbers(grid) and _holds_dates(grid)


def _ambiguous(names: list[str]) -> ClaimsFileError:
    return ClaimsFileError(
        f"any of the sheets {names} could be meant; choose with {option('sheet')}"
    )


def _is_headed(layout: Layout, loss_column: str | None) -> bool:
    """Whether a header names the losses, as opposed to a list that could be of anything."""
    line, names = layout.header
    return bool(line and loss_columns(names, loss_column, layout.sample))


def _holds_numbers(grid: Grid) -> bool:
    """One number alone is more likely part of a note."""
    return sum(any(map(is_amount, row.fields)) for row in grid.first_rows) > 1


def _holds_dates(grid: Grid) -> bool:
    rows = grid.first_rows
    columns = range(max(len(row.fields) for row in rows))
    return any(sum(bool(r.field(i)) for r in rows) > 2 and holds_dates(rows, i) for i in columns)
