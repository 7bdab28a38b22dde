"""Several rows for one claim, as in a list of payments."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .dates import Timing

# Payments and recoveries that cancel leave a rounding error of about this share of their sizes.
_ROUNDING = 1e-12


def number_claims(identifiers: Sequence[str]) -> NDArray[np.intp]:
    """For each row, the position of the first with its identifier. A blank matches no other."""
    first: dict[str, int] = {}
    numbers = (first.setdefault(text, n) if text else n for n, text in enumerate(identifiers))
    return np.fromiter(numbers, dtype=np.intp, count=len(identifiers))


def date_by_claim(timing: Timing, claims: NDArray[np.intp]) -> Timing:
    """Give each row the earliest date of its claim."""
    earliest = np.full_like(timing.days, np.datetime64("NaT", "D"))
    np.fmin.at(earliest, claims, timing.days)
    return timing._replace(days=earliest[claims])


def sum_by_claim(
    amounts: NDArray[np.float64], claims: NDArray[np.intp], rows: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """For each row the sum of `rows` of its claim, and which of them is the first."""
    positions = np.flatnonzero(rows)
    sums, sizes = (
        np.bincount(claims[positions], values, len(rows))
        for values in (amounts[positions], np.abs(amounts[positions]))
    )
    first = np.zeros_like(rows)
    first[positions[np.unique(claims[positions], return_index=True)[1]]] = True
    return np.where(np.abs(sums) > _ROUNDING * sizes, sums, 0.0)[claims], first
