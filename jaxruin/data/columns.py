"""Which column holds the losses and which the dates.

Columns are known by name alone: by content, a policy number passes for a loss. Every word of a
name must be expected, so that "loss ratio" and "date of birth" are left alone.
"""

import re

from .amounts import CURRENCY_CODES
from .encoding import comparable
from .errors import ClaimsFileError, option


def _words(name: str) -> set[str]:
    without_unit = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", name)
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit)
    return set(re.findall(r"[^\W_]+|%", comparable(camel_case_split)))


_LOSS = _words(
    "amount amounts amt cost costs incurred indemnity loss losses paid payment payout severity "
    "size claimamount claimsize lossamount betrag schadenbetrag schadenhöhe schadenaufwand "
    "montant coût importe importo bedrag schadebedrag beløb beløp belopp"
)
_LOSS_QUALIFIERS = CURRENCY_CODES | _words(
    "claim claims gross in net of total ultimate value du sinistre"
)
_DATE = _words(
    "date dates datetime timestamp claimdate lossdate datum schadendatum schadedatum dato "
    "skadedato fecha"
)
_YEAR = _words("year yr jahr schadenjahr année año anno jaar år")
_OCCURRENCE = _words("accident claim event incident loss occurred occurrence of de du sinistre")
_NOTIFICATION = _words("notification notified report reported")


def loss_columns(names: list[str], wanted: str | None) -> list[int]:
    """Indices of the columns that could hold the losses."""
    if wanted is not None:
        return _named(names, wanted)
    usual = _described(names, _LOSS, _LOSS_QUALIFIERS)
    # A bare "value" may be the sum insured, so it counts only where nothing else does.
    values = _described(names, {"value"}, _LOSS_QUALIFIERS)
    claim_values = [index for index in values if _words(names[index]) & {"claim", "claims"}]
    return sorted({*usual, *claim_values}) or values


def date_columns(names: list[str], wanted: str | None) -> list[int]:
    """Indices of the columns that could date the losses, of the best kind that the file has."""
    if wanted is not None:
        return _named(names, wanted)
    return (
        _described(names, _DATE, _OCCURRENCE)
        or _described(names, _YEAR, _OCCURRENCE)
        or _described(names, _DATE | _YEAR, _OCCURRENCE | _NOTIFICATION)
    )


def currency_column(names: list[str]) -> int | None:
    found = _described(names, {"currency", "ccy"}, {"claim", "code", "loss"})
    return found[0] if found else None


def count_columns(names: list[str]) -> list[str]:
    """Names that suggest a row stands for several claims."""
    counts = _described(names, {"count", "counts", "frequency"}, {"claim", "claims", "of"})
    numbers = _described(names, {"claims"}, {"n", "no", "num", "number", "of"})
    return [names[index] for index in counts + numbers]


def only_column(indices: list[int], names: list[str], line: int, keyword: str) -> int:
    """The one index, or an error that names the option that chooses."""
    if len(indices) == 1:
        return indices[0]
    candidates = [names[index] for index in indices]
    if not candidates:
        problem = f"{option(keyword)} names none of the columns {names}; check its spelling"
    elif len(set(map(comparable, candidates))) == 1:
        problem = f"several columns are called {candidates[0]!r}; rename all but one"
    else:
        problem = f"any of the columns {candidates} could be meant; choose with {option(keyword)}"
    raise ClaimsFileError(f"line {line}: {problem}")


def _named(names: list[str], wanted: str) -> list[int]:
    exact = [index for index, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if comparable(name) == comparable(wanted)]


def _described(
    names: list[str], keywords: set[str], others: set[str] | frozenset[str]
) -> list[int]:
    return [
        index
        for index, words in enumerate(map(_words, names))
        if words & keywords and words <= keywords | others
    ]
