"""Columns that change what the losses mean, and that no option uses."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from .errors import option
from .plan import Plan
from .table import Table
from .terms import NO_VALUE

_NOTHING = re.compile(r"\D*0[0.,]*\D*|false|no?|f", re.IGNORECASE)
_ONE = re.compile(r"1([.,]0*)?")
_FRACTION = re.compile(r"0?[.,]\d*[1-9]\d*%?|[\d.,]+e-\d+", re.IGNORECASE)
# With more rows than this to a value, a column does not identify claims.
_MOST_PAYMENTS = 200
_SHOWN = 5


def unused_remarks(table: Table, plan: Plan, rows: NDArray[np.bool_]) -> Iterator[str]:
    """What the user should know of such columns, given their values in `rows`."""
    is_kept, told = rows.tolist(), set()
    for index, role in plan.noticed.items():
        name = str(plan.names[index])
        if role == "claim id":
            remark = _of_identifiers(name, np.asarray(table.fingerprints[index])[rows])
        else:
            values = set(compress(table.others[index], is_kept))
            remark = _of_values(name, role, {v for v in values if not NO_VALUE.fullmatch(v)})
        # A flag for censoring adds nothing to a column of limits.
        if remark and not (role == "censored" and "limit" in told):
            told.add(role)
            yield remark


def _of_identifiers(name: str, fingerprints: NDArray[np.int64]) -> str | None:
    fingerprints = fingerprints[fingerprints != hash("")]
    count, distinct = len(fingerprints), len(np.unique(fingerprints))
    if not distinct < count <= _MOST_PAYMENTS * distinct:
        return None
    return (
        f"each row was read as one claim, but {count:,} rows have only {distinct:,} different "
        f"{name!r}; if they are parts of one claim, add them up with {option('sum_by', name)}"
    )


def _of_values(name: str, role: str, values: set[str]) -> str | None:
    if role == "currency" and len(currencies := sorted({text.upper() for text in values})) > 1:
        return (
            f"the rows name several currencies, {currencies[:_SHOWN]}, and the losses were not "
            f"converted; keep one with {option('where')}"
        )
    if role in ("count", "rate") and not all(map(_ONE.fullmatch, values)):
        start = f"each row was read as one claim; the column {name!r} was not used"
        weights = option("weight_column", name)
        if role == "rate" or any(map(_FRACTION.fullmatch, values)):
            return (
                f"{start}. If it holds yearly rates, as in an event-loss table, give {weights} "
                f"and {option('exposure', 1)}"
            )
        return (
            f"{start}. If it counts claims of the row's size, give {weights}; if the row's loss "
            "is their total, the file does not show the sizes of claims"
        )
    if all(map(_NOTHING.fullmatch, values)):
        return None
    consequences = {
        "return period": "all rows count as equally likely; put each event's yearly rate in a "
        f"column, and give {option('weight_column')} and {option('exposure', 1)}",
        "deductible": "the losses are taken as they stand, not from the ground up; to allow for "
        f"deductibles give {option('deductible_column', name)}",
        "limit": "a loss at its limit is taken as exact, which makes a fitted tail too light; to "
        f"allow for limits give {option('limit_column', name)}",
        "censored": "a censored loss is taken as exact, which makes a fitted tail too light; put "
        f"the sizes at which losses were cut off in a column, and give {option('limit_column')}",
    }
    if role in consequences:
        return f"the column {name!r} was not used, so {consequences[role]}"
    return None
