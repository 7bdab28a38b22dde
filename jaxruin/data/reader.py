"""A claims file as losses and the period in which they were observed."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .amounts import parse_losses
from .columns import date_columns, only_column
from .dates import Exposure, exposure_from_dates
from .encoding import decode
from .errors import ClaimsFileError
from .table import Table, parse_table
from .totals import refuse_labelled_totals, refuse_unlabelled_totals


@dataclass(frozen=True, eq=False)
class ClaimsHistory:
    """Losses in file order, the column they came from, and the exposure if it is known."""

    losses: NDArray[np.float64]
    loss_column: str | None
    exposure: Exposure | None

    @property
    def rate(self) -> float | None:
        """Observed claims a year, or None without an exposure."""
        return None if self.exposure is None else len(self.losses) / self.exposure.years


def read_claims(
    path: str | Path,
    *,
    loss_column: str | None = None,
    date_column: str | None = None,
    exposure: float | None = None,
    decimal: str | None = None,
) -> ClaimsHistory:
    """Read delimited text with one claim a row. No claim is ever dropped or guessed at.

    Args:
        path: a table with a header, or a bare list of losses.
        loss_column: the name of the column of losses, if it is not a usual one.
        date_column: likewise for the column of dates or years.
        exposure: the observation period in years. If given, the dates are not read.
        decimal: the decimal mark, "." or ",", for a file whose numbers do not show it.

    Raises:
        ClaimsFileError: naming the file, the line, the value and the remedy.
    """
    if exposure is not None and not 0 < exposure < math.inf:
        raise ValueError(f"exposure must be a positive number of years, got {exposure}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    try:
        table = parse_table(decode(Path(path).read_bytes()), loss_column)
        refuse_labelled_totals(table.rows)
        losses = parse_losses(
            [row.cell(table.loss_index) for row in table.rows],
            decimal=decimal,
            comma_separated=table.delimiter == ",",
        )
        refuse_unlabelled_totals(table, losses)
        period = _observed(table, date_column) if exposure is None else Exposure(exposure, "given")
    except OSError as error:
        raise ClaimsFileError(f"{path}: {error.strerror}") from error
    except ClaimsFileError as error:
        raise ClaimsFileError(f"{path}: {error}") from None
    name = table.header.fields[table.loss_index] if table.header else None
    return ClaimsHistory(losses, name, period)


def _observed(table: Table, date_column: str | None) -> Exposure | None:
    line, names = table.header or (table.rows[0].line, [])
    candidates = date_columns(names, date_column)
    if not candidates and date_column is None:
        return None
    index = only_column(candidates, names, line, "--date-column")
    if index == table.loss_index:
        raise ClaimsFileError(
            f"line {line}: {names[index]!r} cannot hold both losses and dates; "
            "check --loss-column and --date-column"
        )
    return exposure_from_dates([row.cell(index) for row in table.rows])
