"""The rows that `where` keeps, and the years to which it cuts the exposure."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .columns import is_about_time
from .date_text import is_year
from .dates import Timing
from .encoding import comparable
from .errors import ClaimsFileError, option
from .plan import Plan
from .table import Table

_VALUES_SHOWN = 10


class Selection(NamedTuple):
    rows: NDArray[np.bool_]
    years: set[int] | None
    """The calendar years that are kept, if not all."""
    other_clock: str | None
    """A column that cuts time otherwise than the dates do, so that they give no exposure."""


def select(table: Table, plan: Plan, timing: Timing | None) -> Selection:
    rows, years, other_clock = np.ones(len(table.lines), dtype=bool), None, None
    dated = ~np.isnat(timing.days) if timing else ~rows
    for index, values in plan.filters.items():
        name = plan.names[index]
        chosen = {int(value[:4]) for value in values} if all(map(is_year, values)) else None
        in_years = np.isin(timing.years(), list(chosen)) if timing and chosen else None
        if timing and chosen and in_years is not None and index == plan.date:
            _require_within(chosen, timing.years()[dated], name)
            # A row without a date stays, to be refused or found to be no claim.
            matches = in_years | ~dated
        else:
            matches = _matching(table.others[index], values, name)
        rows &= matches
        if chosen and in_years is not None and np.array_equal(matches[dated], in_years[dated]):
            years = chosen if years is None else years & chosen
        elif is_about_time(name) or index == plan.date:
            other_clock = name
    if not rows.any():
        raise ClaimsFileError(f"no row meets all the conditions of {option('where')}")
    return Selection(rows, years, other_clock)


def _require_within(chosen: set[int], years: NDArray[np.int64], name: str) -> None:
    """A year without claims may be chosen, if the file covers it."""
    if len(years) and (outside := [y for y in chosen if not years.min() <= y <= years.max()]):
        raise ClaimsFileError(
            f"{option('where')} asks for {min(outside)}, but {name!r} runs from {years.min()} "
            f"to {years.max()}"
        )


def _key(text: str) -> str:
    """Case, spacing and the ".0" of a whole number make no difference."""
    return comparable(text).removesuffix(".0")


def _matching(texts: list[str], values: list[str], name: str) -> NDArray[np.bool_]:
    keys = {text: _key(text) for text in dict.fromkeys(texts)}
    present, wanted = set(keys.values()), set(map(_key, values))
    for value in values:
        if _key(value) not in present:
            shown = sorted(map(str, keys))[:_VALUES_SHOWN]
            raise ClaimsFileError(
                f"{option('where')} asks for {value!r}, which no row has in {name!r}; its values "
                f"{'include' if len(keys) > len(shown) else 'are'} {shown}"
            )
    return np.fromiter((keys[text] in wanted for text in texts), dtype=bool, count=len(texts))
