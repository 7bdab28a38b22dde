"""Losses as numbers. One decimal mark holds for the whole column."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from .errors import Cell

_GROUP_MARKS = " '\u00a0\u202f\u2019"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _GROUP_MARKS),
    ",": str.maketrans(",", ".", "." + _GROUP_MARKS),
}


def is_amount(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return bool(_possible_marks(text))


def parse_losses(
    cells: list[Cell], *, decimal: str | None, comma_separated: bool
) -> NDArray[np.float64]:
    """Read positive, finite losses, finding the decimal mark if it is not given."""
    mark = decimal or _decimal_mark(cells, comma_separated)
    return np.array([_loss(cell, mark) for cell in cells], dtype=np.float64)


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def _decimal_mark(cells: list[Cell], comma_separated: bool) -> str:
    ambiguous = None
    for cell in cells:
        marks = _possible_marks(cell.text)
        if len(marks) == 1:
            return marks[0]
        # Locales that write 1.234 for a thousand do not separate fields by commas.
        in_doubt = "," in cell.text or ("." in cell.text and not comma_separated)
        if marks and in_doubt and ambiguous is None:
            ambiguous = cell
    if ambiguous is not None:
        raise ambiguous.error("has either decimals or thousands; give --decimal . or --decimal ,")
    return "."


def _loss(cell: Cell, mark: str) -> float:
    if not cell.text:
        raise cell.error("is a missing loss; fill it in or delete the row")
    if not _PATTERNS[mark].fullmatch(cell.text):
        if is_amount(cell.text):
            raise cell.error(f"does not fit the column's decimal mark {mark!r}; use one mark")
        raise cell.error("is not a number; write the loss in digits alone or delete the row")
    loss = float(cell.text.translate(_TO_PLAIN[mark]))
    if not 0 < loss < math.inf:
        raise cell.error("is not a positive, finite loss; correct it or delete the row")
    return loss
