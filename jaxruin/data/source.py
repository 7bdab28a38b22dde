"""From a path to the part of the file that holds the claims."""

from pathlib import Path

from .encoding import comparable, decode
from .errors import ClaimsFileError, option
from .layout import Layout, find_layout, missing_layout_error
from .rows import Grid, text_grids
from .workbook import is_workbook, sheet_grids

LARGEST_FILE_BYTES = 250_000_000


def open_layout(
    path: Path, sheet: str | None, loss_column: str | None, date_column: str | None
) -> Layout:
    """Files are known by their content, since exports often have the wrong extension."""
    content = _read_bytes(path)
    if is_workbook(content):
        grids = [_choose_sheet(sheet_grids(content), sheet, loss_column)]
    elif sheet is not None:
        raise ClaimsFileError(f"this is text and has no sheets; leave out {option('sheet')}")
    else:
        grids = text_grids(decode(content, [name for name in (loss_column, date_column) if name]))
    layout = find_layout(grids, loss_column)
    if layout is None:
        raise missing_layout_error(grids, loss_column)
    return layout


def _read_bytes(path: Path) -> bytes:
    path = path.expanduser()
    size = path.stat().st_size
    if size <= LARGEST_FILE_BYTES:
        with path.open("rb") as file:
            # A pipe does not know its size.
            content = file.read() if size and path.is_file() else file.read(LARGEST_FILE_BYTES + 1)
        if len(content) <= LARGEST_FILE_BYTES:
            return content
    raise ClaimsFileError(
        f"the file is larger than the limit of {LARGEST_FILE_BYTES / 1e6:g} MB; "
        "save the dates and losses alone, or load the losses as an array"
    )


def _choose_sheet(sheets: dict[str, Grid], wanted: str | None, loss_column: str | None) -> Grid:
    if wanted is not None:
        for name, grid in sheets.items():
            if comparable(name) == comparable(wanted):
                return grid
        raise ClaimsFileError(f"{option('sheet')} names none of the sheets {list(sheets)}")
    filled = [name for name, grid in sheets.items() if grid.first_rows]
    if not filled:
        raise ClaimsFileError("the workbook is empty")
    candidates = [name for name in filled if find_layout([sheets[name]], loss_column)] or filled
    if len(candidates) > 1:
        raise ClaimsFileError(
            f"any of the sheets {candidates} could be meant; choose with {option('sheet')}"
        )
    return sheets[candidates[0]]
