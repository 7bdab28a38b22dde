"""A claims file as losses and the period in which they were observed."""

import math
import numbers
import os
import warnings
from collections.abc import Sequence
from itertools import compress, pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from .amounts import parse_amounts
from .columns import count_columns, date_columns, only_column
from .dates import DATE_ORDERS, Exposure, Timing, parse_timing
from .errors import Cell, ClaimsFileError, ClaimsFileWarning, option
from .history import ClaimsHistory, SkippedRow
from .layout import Layout
from .screening import Finding, screen
from .source import open_layout
from .table import Table, read_table

_ROWS_SHOWN = 5


def read_claims(
    path: str | os.PathLike[str],
    *,
    loss_column: str | None = None,
    date_column: str | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    exposure: float | None = None,
    skip_invalid: bool = False,
) -> ClaimsHistory:
    """Read a CSV, TSV or Excel file with one claim a row.

    What could be read in two ways is an error that names the option that settles it. Rows that
    are left out, such as totals, raise a `ClaimsFileWarning` and are listed in `skipped`.

    Args:
        path: a table with a header, or a list of losses, of at most 250 MB.
        loss_column: the name of the column of losses, if it is not a usual one.
        date_column: likewise for the column of dates or years.
        sheet: the name of the worksheet, if several hold losses.
        decimal: the decimal mark, for numbers such as 1,234 that do not show it.
        date_order: the order of day, month and year, for dates such as 03/04/2020.
        exposure: the observation period in years; by default, from the dates. When it is given,
            dates that cannot be read are a warning and not an error.
        skip_invalid: leave out rows whose loss is missing, zero, negative, not a number or
            perhaps a total, in place of raising.

    Raises:
        ValueError: naming the file, the line, the value and the remedy.
        OSError: if the file cannot be opened.

    Example:
        >>> history = jxr.read_claims("experiments/data/danish_fire.csv")
        >>> history
        <ClaimsHistory: 2,167 claims, exposure 11 years (calendar months 1980-01 to 1990-12)>
        >>> history.rate
        197.0
    """
    _check_options(loss_column, date_column, sheet, decimal, date_order, exposure)
    remarks: list[str] = []
    dates_are_needed = exposure is None or date_column is not None or date_order is not None

    def do_without_dates(error: ClaimsFileError) -> None:
        if dates_are_needed:
            alternative = f"; or give {option('exposure')} in years to do without dates"
            raise ClaimsFileError(f"{error}{'' if date_column or date_order else alternative}")
        remarks.append(f"the dates were not read: {error}")

    try:
        layout = open_layout(Path(path), sheet, loss_column, date_column)
        line, names = layout.header
        loss_index = only_column(layout.loss_candidates, names, line, "loss_column")
        date_index = timing = None
        try:
            date_index = _date_index(layout, loss_index, date_column)
        except ClaimsFileError as error:
            do_without_dates(error)
        table = read_table(layout, loss_index, date_index)
        amounts = parse_amounts(
            table.lines,
            table.amounts,
            decimal=decimal,
            comma_separated=layout.grid.delimiter == ",",
        )
        findings = screen(table, amounts, names)
        skipped = _skipped_rows(table, findings, skip_invalid, sum(map(bool, names)) == 1)
        kept = np.ones(len(amounts), dtype=bool)
        kept[list(findings)] = False
        try:
            timing = _timing(table, kept.tolist(), date_order)
        except ClaimsFileError as error:
            do_without_dates(error)
    except ClaimsFileError as error:
        raise ClaimsFileError(f"{path}: {error}") from None

    other_names = [name for index, name in enumerate(names) if index != loss_index]
    for remark in remarks + _remarks(table, other_names, skipped, timing):
        warnings.warn(f"{path}: {remark}", ClaimsFileWarning, stacklevel=2)
    observed = timing.exposure() if timing else None
    return ClaimsHistory(
        losses=amounts[kept],
        dates=timing.dates if timing else None,
        years=timing.years if timing else None,
        exposure=observed if exposure is None else Exposure(float(exposure), "given"),
        loss_column=str(names[loss_index]) if line else None,
        skipped=skipped,
        date_column=str(names[date_index]) if line and timing and date_index is not None else None,
    )


def _check_options(
    loss_column: object,
    date_column: object,
    sheet: object,
    decimal: object,
    date_order: object,
    exposure: object,
) -> None:
    def require(holds: bool, keyword: str, value: object, requirement: str) -> None:
        if value is not None and not holds:
            name = option(keyword).removesuffix("=...")
            raise ValueError(f"{name} must be {requirement}, got {value!r}")

    names = {"loss_column": loss_column, "date_column": date_column, "sheet": sheet}
    for keyword, name in names.items():
        require(isinstance(name, str) and bool(name.strip()), keyword, name, "a name")
    require(decimal in (".", ","), "decimal", decimal, "'.' or ','")
    require(date_order in DATE_ORDERS, "date_order", date_order, "'dmy', 'mdy' or 'ymd'")
    is_period = isinstance(exposure, numbers.Real) and 0 < float(exposure) < math.inf
    require(is_period, "exposure", exposure, "a positive number of years")


def _date_index(layout: Layout, loss_index: int, date_column: str | None) -> int | None:
    line, names = layout.header
    candidates = date_columns(names, date_column)
    if not candidates and date_column is None:
        return None
    index = only_column(candidates, names, line, "date_column")
    if index == loss_index:
        raise ClaimsFileError(
            f"line {line}: {names[index]!r} cannot hold both losses and dates; "
            f"check {option('loss_column')} and {option('date_column')}"
        )
    return index


def _timing(table: Table, kept: list[bool], date_order: str | None) -> Timing | None:
    if not table.dates:
        return None
    lines, dates = compress(table.lines, kept), compress(table.dates, kept)
    return parse_timing(list(lines), list(dates), date_order)


def _skipped_rows(
    table: Table, findings: dict[int, Finding], skip_invalid: bool, is_single_column: bool
) -> tuple[SkippedRow, ...]:
    rows = {
        position: SkippedRow(table.lines[position], str(table.amounts[position]), finding.reason)
        for position, finding in sorted(findings.items())
    }
    if len(rows) == len(table.lines):
        raise ClaimsFileError(
            f"no row holds a positive loss ({_listed(list(rows.values()))}); "
            f"check the file and {option('loss_column')}"
        )
    invalid = [row for position, row in rows.items() if findings[position].needs_consent]
    if invalid and not skip_invalid:
        these = "the row" if len(invalid) == 1 else f"these {len(invalid):,} rows"
        raise ClaimsFileError(
            f"{_listed(invalid)}; correct {these}, or leave such rows out with "
            f"{option('skip_invalid', True)}"
        )
    # In a single column, a missing loss and a blank line look the same.
    gaps = pairwise(table.lines) if is_single_column else ()
    blanks = [
        SkippedRow(n, "", "is empty") for above, below in gaps for n in range(above + 1, below)
    ]
    return tuple(sorted([*rows.values(), *blanks]))


def _remarks(
    table: Table, other_names: list[str], skipped: Sequence[SkippedRow], timing: Timing | None
) -> list[str]:
    remarks = list(timing.remarks) if timing else []
    if skipped:
        count = "1 row" if len(skipped) == 1 else f"{len(skipped):,} rows"
        remarks.append(f"left out {count}: {_listed(skipped)}")
    if counts := count_columns(other_names):
        remarks.append(f"each row was read as one claim; the column {counts[0]!r} was not used")
    if len(table.currencies) > 1:
        remarks.append(
            f"the rows name several currencies, {sorted(table.currencies)[:_ROWS_SHOWN]}, "
            "and the losses were not converted"
        )
    return remarks


def _listed(rows: Sequence[SkippedRow]) -> str:
    shown = ", ".join(Cell(line, text).describe(why) for line, text, why in rows[:_ROWS_SHOWN])
    return shown + (f", and {len(rows) - _ROWS_SHOWN:,} more" if len(rows) > _ROWS_SHOWN else "")
