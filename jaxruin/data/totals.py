"""Rows of totals, which would pass for one very large claim."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from .errors import Cell
from .table import Row, Table

_TOTAL_LABEL = re.compile(
    r"(\d{4} )?((grand |sub[- ]?)?totals?|sum|average|mean)( \d{4})?:?", re.IGNORECASE
)
# Among fewer claims, one can well equal the sum of the others by chance.
_FEWEST_ROWS_WITH_A_TOTAL = 5


def refuse_labelled_totals(rows: list[Row]) -> None:
    """Raise if a row has a label such as "Total"."""
    for row in rows:
        for field in filter(_TOTAL_LABEL.fullmatch, row.fields):
            raise Cell(row.line, field).error(
                "marks a summary row; delete the row, or reword the label if it is a claim"
            )


def refuse_unlabelled_totals(table: Table, losses: NDArray[np.float64]) -> None:
    """Raise if the first or last loss is the sum of the others."""
    if len(losses) < _FEWEST_ROWS_WITH_A_TOTAL:
        return
    for position, others in ((-1, losses[:-1]), (0, losses[1:])):
        if math.isclose(losses[position], others.sum(), rel_tol=1e-4):
            cell = table.rows[position].cell(table.loss_index)
            raise cell.error(
                "is the sum of the other losses; "
                "delete the row, or move it between two others if it is a claim"
            )
