"""The period that a column of dates or years covers."""

import re
from datetime import date
from typing import NamedTuple

from .errors import Cell

# Spelled out because the names in `calendar` follow the locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4], str(number), f"{number:02}")
}
_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_TIME = r"(?:[t ]\d\d?:\d\d[-+\d:. ]*(?:z|utc|am|pm)?)?"
_YEAR_ALONE = re.compile(rf"{_YEAR}(?:\.0)?")
_UNAMBIGUOUS_FORMS = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<day>\d\d?)[-. ]*(?P<month>[a-z]+)[-., ]*{_YEAR}",
    rf"(?P<month>[a-z]+)\.? (?P<day>\d\d?),? {_YEAR}",
)
_DAY_FIRST, _MONTH_FIRST = (
    [re.compile(form + _TIME) for form in (*_UNAMBIGUOUS_FORMS, year_last)]
    for year_last in (
        rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_YEAR}",
        rf"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_YEAR}",
    )
)
_REMEDY = "write dates as YYYY-MM-DD, or give --exposure in years"


class Exposure(NamedTuple):
    """The length of the observation period, and in words where it came from."""

    years: float
    basis: str


def exposure_from_dates(cells: list[Cell]) -> Exposure:
    """Count the calendar months, or for a column of years the years, from first claim to last.

    Observation starts before the first claim and ends after the last, so both ends count whole.
    """
    if _YEAR_ALONE.fullmatch(cells[0].text):
        years = [_year(cell) for cell in cells]
        first, last = min(years), max(years)
        return Exposure(float(last - first + 1), f"calendar years {first} to {last}")
    dates = _dates(cells)
    start, end = min(dates), max(dates)
    months = 12 * (end.year - start.year) + end.month - start.month + 1
    return Exposure(months / 12, f"calendar months {start:%Y-%m} to {end:%Y-%m}")


def _year(cell: Cell) -> int:
    match = _YEAR_ALONE.fullmatch(cell.text)
    if match is None:
        raise cell.error("is not a year like the first row's; correct it or give --exposure")
    return int(match["year"])


def _dates(cells: list[Cell]) -> list[date]:
    readings = [(_date(cell.text, _DAY_FIRST), _date(cell.text, _MONTH_FIRST)) for cell in cells]
    for cell, pair in zip(cells, readings, strict=True):
        if not any(pair):
            raise cell.error(f"is not a date in a known form; {_REMEDY}")
    day_first = [reading for reading, _ in readings if reading]
    month_first = [reading for _, reading in readings if reading]
    complete = [dates for dates in (day_first, month_first) if len(dates) == len(cells)]
    if len(complete) == 1 or (complete and day_first == month_first):
        return complete[0]
    if complete:
        doubtful = next(cell for cell, (a, b) in zip(cells, readings, strict=True) if a != b)
        raise doubtful.error(f"could have the day or the month first; {_REMEDY}")
    misfit = next(cell for cell, pair in zip(cells, readings, strict=True) if not pair[0])
    raise misfit.error(f"has the month first, but other rows have the day first; {_REMEDY}")


def _date(text: str, forms: list[re.Pattern[str]]) -> date | None:
    for form in forms:
        if match := form.fullmatch(text.casefold()):
            try:
                return date(int(match["year"]), _MONTH_NUMBERS[match["month"]], int(match["day"]))
            except (KeyError, ValueError):
                return None
    return None
