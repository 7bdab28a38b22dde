"""From a path to the part of the file that holds the claims."""

from pathlib import Path

from .encoding import decode
from .errors import ClaimsFileError, option
from .layout import Layout, find_layout, missing_layout_error
from .request import Request
from .rows import text_grids
from .sheets import choose_sheet
from .workbook import is_workbook, read_sheets

LARGEST_FILE_BYTES = 250_000_000


def open_layout(path: Path, request: Request) -> Layout:
    """Files are known by their content, since exports often have the wrong extension."""
    content, remarks = _read_bytes(path), ()
    if is_workbook(content):
        grid, remarks = choose_sheet(read_sheets(content), request.sheet, request.loss_column)
        grids = [grid]
    elif request.sheet is not None:
        raise ClaimsFileError(f"this is text and has no sheets; leave out {option('sheet')}")
    else:
        grids = text_grids(decode(content, [*request.columns.values(), *(request.where or ())]))
    layout = find_layout(grids, request.loss_column)
    if layout is None:
        raise missing_layout_error(grids, request.loss_column)
    return layout._replace(remarks=remarks)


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
