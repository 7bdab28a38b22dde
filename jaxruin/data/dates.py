"""A column of dates or years, and the period that it covers. One order holds for the column."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import Cell, option

DATE_ORDERS = ("dmy", "mdy", "ymd")

_YEAR = r"(?:1[5-9]|2[01])\d\d"
_YEAR_ALONE = re.compile(rf"{_YEAR}(?:[.,]0+)?")
_TIME = re.compile(
    r"(?:(?<=\d)t|,? +)\d\d?:\d\d[-+\d:. ]*(?:z|utc|gmt|[ap]m)?$|(?<=\d{4}):\d\d:\d\d:\d\d$", re.I
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})(?:[-/年]|\. ?)(\d\d?)(?:[-/月]|\. ?)(\d{1,4})[.日]?")
_COMPACT = re.compile(rf"({_YEAR})(\d\d)(\d\d)(?:\.0)?")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_SERIAL_ORIGIN = date(1899, 12, 30)
# From 1970 on. Smaller numbers are more likely the day counts of R, SAS or Stata.
_SERIALS = range(25_569, 73_051)
_LONGEST_TWO_DIGIT_SPAN = timedelta(days=50 * 365)


class Exposure(NamedTuple):
    """The length of the observation period, and in words where it came from."""

    years: float
    basis: str


class Timing(NamedTuple):
    """When each claim happened. `dates` is None for a column of years."""

    dates: NDArray[np.datetime64] | None
    years: NDArray[np.int64]
    remarks: list[str]

    def exposure(self) -> Exposure:
        """Observation starts before the first claim and ends after the last: count both whole."""
        if self.dates is None:
            first, last = int(self.years.min()), int(self.years.max())
            return Exposure(float(last - first + 1), f"calendar years {first} to {last}")
        months = self.dates.astype("datetime64[M]")
        count = int(np.ptp(months.astype(np.int64))) + 1
        return Exposure(count / 12, f"calendar months {months.min()} to {months.max()}")


def is_year(text: str) -> bool:
    return bool(_YEAR_ALONE.fullmatch(text))


def is_date(text: str) -> bool:
    return any(_readings(_TIME.sub("", text), None).values())


def parse_timing(lines: Sequence[int], texts: Sequence[str], order: str | None) -> Timing:
    """Read the column, finding the order of day, month and year if it is not given."""
    # A million claims fall on a few thousand days, so each day is parsed once.
    days = [_TIME.sub("", text) if ":" in text else text for text in texts]
    first_lines = dict(zip(reversed(days), reversed(lines), strict=True))
    cells = sorted(Cell(line, day) for day, line in first_lines.items())
    numbering = {cell.text: number for number, cell in enumerate(cells)}
    which = np.fromiter((numbering[day] for day in days), dtype=np.intp, count=len(days))
    if is_year(cells[0].text):
        years = np.array([_year(cell) for cell in cells], dtype=np.int64)
        return Timing(None, years[which], _gap_remarks(cells, 365 * years, len(days)))
    dates = np.array(_dates(cells, order), dtype="datetime64[D]")
    remarks = _gap_remarks(cells, dates.astype(np.int64), len(days))
    for cell, day in zip(cells, dates, strict=True):
        if _SERIAL.fullmatch(cell.text):
            remarks.append(cell.describe(f"was read as Excel's number for the day {day}"))
            break
    years = dates.astype("datetime64[Y]").astype(np.int64) + 1970
    return Timing(dates[which], years[which], remarks)


def _year(cell: Cell) -> int:
    if not is_year(cell.text):
        raise cell.error("is not a year like the first row's; correct it")
    return int(cell.text[:4])


def _dates(cells: list[Cell], order: str | None) -> list[date]:
    readings = [_readings(cell.text, order) for cell in cells]
    orders = [order] if order else list(DATE_ORDERS)
    for cell, reading in zip(cells, readings, strict=True):
        if not any(reading.values()):
            raise cell.error("is not a date; write it as YYYY-MM-DD")
        fitting = [candidate for candidate in orders if reading[candidate]]
        if not fitting:
            source = option("date_order", order) if order else "the rows above"
            raise cell.error(
                f"does not have its day and month in the order of {source}; correct it"
            )
        orders = fitting
    columns = {name: [day for reading in readings if (day := reading[name])] for name in orders}
    # Days mistaken for two-digit years scatter over a century.
    compact = {
        name: days
        for name, days in columns.items()
        if name != "ymd" or max(days) - min(days) < _LONGEST_TWO_DIGIT_SPAN
    }
    columns = compact or columns
    for cell, *days in zip(cells, *columns.values(), strict=True):
        if len(set(days)) > 1:
            choices = (
                f"{option('date_order', name)} for {day}"
                for name, day in zip(columns, days, strict=True)
            )
            raise cell.error(f"can be read in more than one order; give {' or '.join(choices)}")
    return next(iter(columns.values()))


def _readings(text: str, order: str | None) -> dict[str, date | None]:
    """The date under each order. dateutil would swap day and month unasked, row by row."""
    match = _THREE_NUMBERS.fullmatch(text) or _COMPACT.fullmatch(text)
    if match is None:
        return dict.fromkeys(DATE_ORDERS, _serial_date(text) or _worded_date(text, order))
    year_is_first = len(match[1]) == 4
    return {
        name: _date(**dict(zip("ymd" if year_is_first else name, match.groups(), strict=True)))
        for name in DATE_ORDERS
    }


def _date(y: str, m: str, d: str) -> date | None:
    if len(y) != 2 and not is_year(y):
        return None
    try:
        return date(int(y) if len(y) == 4 else _latest_year_ending(int(y)), int(m), int(d))
    except ValueError:
        return None


def _latest_year_ending(digits: int) -> int:
    this_year = date.today().year
    return this_year - (this_year - digits) % 100


def _serial_date(text: str) -> date | None:
    match = _SERIAL.fullmatch(text)
    return (
        _SERIAL_ORIGIN + timedelta(int(match[1])) if match and int(match[1]) in _SERIALS else None
    )


def _worded_date(text: str, order: str | None) -> date | None:
    """A date whose month has an English name."""
    from dateutil.parser import parse

    if len(text) > 60 or not re.search("[A-Za-z]{3}", text):
        return None
    try:
        # dateutil takes missing parts from the default, so two defaults must agree.
        first, second = (
            parse(text, default=default, yearfirst=order == "ymd", ignoretz=True).date()
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 9))
        )
    except (ValueError, OverflowError):
        return None
    year = str(first.year) if str(first.year) in text else f"{first.year % 100:02}"
    return _date(year, str(first.month), str(first.day)) if first == second else None


def _gap_remarks(cells: list[Cell], days: NDArray[np.int64], claim_count: int) -> list[str]:
    """A mistyped year or a placeholder such as 1900-01-01 would stretch the exposure."""
    ranking = np.argsort(days)
    gaps = np.diff(days[ranking])
    if not len(gaps):
        return []
    widest = int(gaps.argmax())
    # The chance of so long a gap among claims that arrive at a steady rate.
    empty_share = max(int(gaps[widest]) - 366, 0) / max(int(gaps.sum()), 1)
    if empty_share < 0.1 or claim_count * (1 - empty_share) ** (claim_count - 2) > 1e-3:
        return []
    before, after = cells[ranking[widest]], cells[ranking[widest + 1]]
    return [
        f"no claim falls between {before.text!r} (line {before.line}) and {after.text!r} "
        f"(line {after.line}); check these dates, which bear on the exposure"
    ]
