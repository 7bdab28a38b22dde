"""Which column holds the losses and which the dates.

Columns are known by name alone: by content, a policy number passes for a loss. Every word of a
name must be expected, so that "loss ratio" and "date of birth" are left alone.
"""

import re

from .errors import ClaimsFileError

_LOSS_WORDS = {"amount", "cost", "incurred", "loss", "losses", "paid", "severity", "size"}
_LOSS_QUALIFIERS = {"claim", "claims", "gross", "in", "net", "of", "total"}
_CURRENCIES = {"aud", "cad", "chf", "dkk", "eur", "gbp", "jpy", "nok", "sek", "usd"}
_DATE_QUALIFIERS = {"accident", "claim", "event", "incident", "loss", "occurrence", "of"}


def loss_columns(names: list[str], wanted: str | None) -> list[int]:
    """Indices of the columns that could hold the losses."""
    if wanted is not None:
        return _named(names, wanted)
    return _described(names, _LOSS_WORDS, _LOSS_QUALIFIERS | _CURRENCIES)


def date_columns(names: list[str], wanted: str | None) -> list[int]:
    """Indices of the columns that could date the losses; dates are preferred to years."""
    if wanted is not None:
        return _named(names, wanted)
    dates = _described(names, {"date"}, _DATE_QUALIFIERS)
    return dates or _described(names, {"year"}, _DATE_QUALIFIERS)


def only_column(indices: list[int], names: list[str], line: int, option: str) -> int:
    """The one index, or an error that names the option that chooses."""
    if len(indices) == 1:
        return indices[0]
    candidates = [names[index] for index in indices]
    if not candidates:
        problem = f"{option} names none of the columns {names}; check its spelling"
    elif len({name.casefold() for name in candidates}) == 1:
        problem = f"several columns are called {candidates[0]!r}; rename all but one"
    else:
        problem = f"any of the columns {candidates} could be meant; choose with {option}"
    raise ClaimsFileError(f"line {line}: {problem}")


def _named(names: list[str], wanted: str) -> list[int]:
    return [i for i, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]


def _described(names: list[str], keywords: set[str], qualifiers: set[str]) -> list[int]:
    return [
        index
        for index, words in enumerate(map(_words, names))
        if words & keywords and words <= keywords | qualifiers
    ]


def _words(name: str) -> set[str]:
    without_unit = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", name)
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit)
    return set(re.findall(r"[^\W_]+|%", camel_case_split.casefold()))
