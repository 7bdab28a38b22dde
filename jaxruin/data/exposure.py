"""The period in which claims were observed, from their dates."""

from collections.abc import Callable, Set
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dates import UNITS, Exposure, Timing
from .errors import Cell, option

Days = NDArray[np.datetime64]
# A stretch without claims is pointed out if steady arrivals leave one less often than this.
_UNLIKELY = 1e-3
# A long weekend at the end of a month is no sign of a short extract.
_LONGEST_HOLIDAY = 4
# A smaller error in the rate is not worth a warning.
_LEAST_SHARE = 0.005
# So many claims do not share one or two dates by chance.
_CROWD = 6


class Observation(NamedTuple):
    exposure: Exposure
    months: int
    """The length of the period that a date stands for, or 0 for a day."""
    doubts: list[str]
    """Reasons to give the exposure oneself."""


def observe(timing: Timing, rows: NDArray[np.bool_], years: Set[int] | None) -> Observation:
    """Observation starts before the first of `rows` and ends after the last: count both whole.

    With `years`, only the part within them counts.
    """
    days = np.unique(timing.days[rows])
    months = max(timing.months, _months_meant(days, int(rows.sum()), timing.months))
    step = max(months, 1)
    first, last = days[[0, -1]].astype("datetime64[M]").astype(np.int64) // step * step
    span = np.arange(first, last + step)
    if years is not None:
        span = span[np.isin(span // 12 + 1970, list(years))]
    unit, word = ("Y", "years") if months == 12 else ("M", "months")
    start, end = span[[0, -1]].astype("datetime64[M]").astype(f"datetime64[{unit}]")
    basis = f"calendar {word} {start} to {end}"
    if len(span) <= np.ptp(span):
        basis += ", in the chosen years only"
    if months > max(timing.months, 1):
        basis += f", as each date stands for a {UNITS[months]}"
    doubts = [] if months else list(_empty_ends(days, span))
    if len(days) == 1 and not timing.months and rows.sum() >= _CROWD:
        doubts = [
            f"every claim is dated {days[0]}, and the exposure was taken as one "
            f"{UNITS[step]}; if that is wrong, give {option('exposure')} in years"
        ]
    return Observation(Exposure(len(span) / 12, basis), months, doubts)


def _months_meant(days: Days, count: int, written: int) -> int:
    """The period for which each date stands, as when all claims of a year have 31 December."""
    months = days.astype("datetime64[M]")
    numbers = months.astype(np.int64)
    day_in_month = (days - months).astype(np.int64)
    are_ends = bool(np.all((days + np.timedelta64(1, "D")).astype("datetime64[M]") != months))
    if not are_ends and np.ptp(day_in_month) > 0:
        return 0
    are_starts, is_crowded = not day_in_month.any(), count >= max(2 * len(days), _CROWD)
    for step in (12, 6, 3):
        if np.any((numbers - numbers[0]) % step):
            continue
        on_boundary = (are_ends or are_starts) and (numbers[0] + are_ends) % step == 0
        if len(days) == 1:
            is_meant = step == 12 and on_boundary and is_crowded and not written
        else:
            is_regular = on_boundary and not written and (step == 12 or len(days) > 2)
            is_meant = is_crowded or is_regular
        if is_meant:
            return step
    return int(is_crowded and len(days) > 1)


def _empty_ends(days: Days, span: NDArray[np.int64]) -> list[str]:
    """An extract that starts or stops within a month understates the rate."""
    start, end = (span[[0, -1]] + [0, 1]).astype("datetime64[M]").astype("datetime64[D]")
    length = len(span) * 365.25 / 12
    inside = days[(start <= days) & (days < end)]
    # Where the chosen years cut the file, the gap is negative.
    gaps = {
        f"before {days[0]}": int((days[0] - start).astype(np.int64)),
        f"after {days[-1]}": int((end - days[-1]).astype(np.int64)) - 1,
    }
    # Days are counted, not claims, since one storm brings many.
    empty = {
        place: gap
        for place, gap in gaps.items()
        if gap > _LONGEST_HOLIDAY and (1 - min(gap / length, 1)) ** len(inside) < 10 * _UNLIKELY
    }
    missing = sum(empty.values())
    if missing < _LEAST_SHARE * length or np.ptp(days - days.astype("datetime64[M]")) == 0:
        return []
    shorter = float(f"{(length - missing) / 365.25:.4g}")
    return [
        f"no claim falls {' or '.join(empty)}, yet the exposure counts whole months; if the "
        f"extract is cut there, the rate is {missing / length:.1%} too low, so give "
        f"{option('exposure', shorter)}"
    ]


def gap_remarks(timing: Timing, rows: NDArray[np.bool_], cell: Callable[[int], Cell]) -> list[str]:
    """A mistyped year or a placeholder such as 1900-01-01 would stretch the exposure."""
    days, count = np.unique(timing.days[rows]), int(rows.sum())
    gaps = np.diff(days).astype(np.int64)
    if not len(gaps):
        return []
    widest = int(gaps.argmax())
    # The chance of so long a gap among claims that arrive at a steady rate.
    empty_share = max(int(gaps[widest]) - 366, 0) / int(gaps.sum())
    if empty_share < 0.1 or count * (1 - empty_share) ** (count - 2) > _UNLIKELY:
        return []
    before, after = (
        cell(int(np.argmax(rows & (timing.days == day)))) for day in days[widest : widest + 2]
    )
    return [
        f"no claim falls between {before.text!r} (line {before.line}) and {after.text!r} "
        f"(line {after.line}); check these dates, which bear on the exposure"
    ]
