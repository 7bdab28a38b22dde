"""The sheets of an Excel or OpenDocument workbook as rows of text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from .amounts import StoredNumber
from .errors import ClaimsFileError
from .rows import ROWS_SEARCHED_FOR_HEADER, Grid, Row

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_ZIP, _LEGACY_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LARGEST_UNPACKED_BYTES = 1_000_000_000
_MOST_CELLS = 50_000_000
_LAST_CELL = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _LEGACY_EXCEL))


def sheet_grids(content: bytes) -> dict[str, Grid]:
    """Every worksheet, hidden or not, by name."""
    import python_calamine as calamine

    try:
        if content.startswith(_ZIP):
            _check_unpacked_size(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [
            book.get_sheet_by_name(entry.name)
            for entry in book.sheets_metadata
            if entry.typ == calamine.SheetTypeEnum.WorkSheet
        ]
    except calamine.PasswordError:
        raise ClaimsFileError("the workbook has a password; save a copy without one") from None
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise ClaimsFileError(
            "this is a damaged workbook, or an archive of another kind; "
            "save the claims as CSV or xlsx"
        ) from None
    return {
        sheet.name: Grid(
            None, list(islice(_rows(sheet), ROWS_SEARCHED_FOR_HEADER)), partial(_rows, sheet)
        )
        for sheet in sheets
    }


def _check_unpacked_size(content: bytes) -> None:
    """A small workbook can need more memory than there is, and calamine would abort."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED_BYTES:
            raise ClaimsFileError(
                f"the workbook unpacks to more than {_LARGEST_UNPACKED_BYTES / 1e9:g} GB; "
                "save the dates and losses alone as CSV"
            )
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = _LAST_CELL.search(part.read(4096))
            if corner and _column_number(corner[1]) * int(corner[2]) > _MOST_CELLS:
                raise ClaimsFileError(
                    f"a sheet reaches cell {(corner[1] + corner[2]).decode()}, which makes more "
                    f"than {_MOST_CELLS:,} cells; save the dates and losses alone as CSV"
                )


def _column_number(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**place for place, code in enumerate(reversed(letters)))


def _rows(sheet: "CalamineSheet") -> Iterator[Row]:
    if sheet.start is None:
        return
    for line, values in enumerate(sheet.iter_rows(), start=1):
        fields = [_text(value) for value in values]
        if any(fields):
            yield Row(line, fields)


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    return value.isoformat() if isinstance(value, date) else str(value).strip()
