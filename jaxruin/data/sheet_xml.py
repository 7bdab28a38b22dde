"""What calamine does not tell of an xlsx sheet: its error cells, and its size before loading."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

_CHUNK_BYTES = 1 << 22
_DECLARED_CORNER = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
# A cell that is not written as <c .../>, as one that has only a format is.
_CELL = re.compile(rb"<(?:\w+:)?c (?P<attributes>[^>]*)(?<!/)>(?P<content>.*?)</(?:\w+:)?c>", re.S)
_PLACE = re.compile(rb'\br="([A-Z]+)(\d+)"')
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)(?: [^>]*)?>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_SIGNS_OF_FAULTS = (b't="e"', b"f></", b"<v/>", b"<v />", b"<v></v>")


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file within the archive for each sheet's name. Empty for other kinds of workbook."""
    book, links = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    files = set(archive.namelist())
    if not {book, links} <= files:
        return {}
    targets = {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
        for link in ElementTree.fromstring(archive.read(links))
    }
    return {
        sheet.get("name", ""): targets[value]
        for sheet in ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and targets.get(value) in files
    }


def declared_size(archive: zipfile.ZipFile, part: str) -> int:
    """The number of cells that the sheet claims to span, formatted blanks included."""
    with archive.open(part) as stream:
        corner = _DECLARED_CORNER.search(stream.read(4096))
    return _column_number(corner[1]) * int(corner[2]) if corner else 0


def filled_extent(archive: zipfile.ZipFile, part: str) -> tuple[int, int]:
    """The last row and the last column that hold something."""
    last_row = last_column = 0
    for chunk in _chunks(archive, part):
        for cell in _CELL.finditer(chunk):
            if cell["content"] and (place := _PLACE.search(cell["attributes"])):
                last_row = max(last_row, int(place[2]))
                last_column = max(last_column, _column_number(place[1]))
    return last_row, last_column


def faulty_cells(archive: zipfile.ZipFile, part: str) -> dict[int, dict[int, str]]:
    """Errors, and formulas that were never calculated, by row and column counted from 1."""
    faults: dict[int, dict[int, str]] = {}
    for chunk in _chunks(archive, part):
        if not any(sign in chunk for sign in _SIGNS_OF_FAULTS):
            continue
        for cell in _CELL.finditer(chunk):
            attributes, value = cell["attributes"], _VALUE.search(cell["content"])
            if b't="e"' in attributes:
                text = value[1].decode(errors="replace") if value else "#ERROR"
            elif not value and b't="str"' not in attributes and _FORMULA.search(cell["content"]):
                text = "#UNCALCULATED"
            else:
                continue
            if place := _PLACE.search(attributes):
                faults.setdefault(int(place[2]), {})[_column_number(place[1])] = text
    return faults


def _chunks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """The sheet in pieces that end with a row."""
    rest = b""
    with archive.open(part) as stream:
        while piece := stream.read(_CHUNK_BYTES):
            whole, end, rest = (rest + piece).rpartition(b"row>")
            yield whole + end
    yield rest


def _column_number(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**place for place, code in enumerate(reversed(letters)))
