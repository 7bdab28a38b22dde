"""Which columns to read, and for what."""

import re
from dataclasses import dataclass, field

from . import columns
from .amounts import CURRENCY_CODES
from .date_text import is_year
from .encoding import comparable
from .errors import ClaimsFileError, option
from .layout import Layout
from .request import Request
from .rows import Row
from .vocabulary import bracketed_words, plain, words_of

# The roles that matter though nobody asked for them, with the option that would use each.
_NOTICED = {
    "claim id": "sum_by",
    "count": "weight_column",
    "rate": "weight_column",
    "exceedance": "weight_column",
    "return period": "weight_column",
    "deductible": "deductible_column",
    "limit": "limit_column",
    "censored": "limit_column",
    "currency": None,
    "status": None,
}
# Words in brackets that leave no doubt that the column holds the losses.
_PLAIN_ASIDE = CURRENCY_CODES | {"amount", "claim", "claims", "incurred", "loss", "paid", "total"}
_UNIT = re.compile(
    r"\d.*|[kmt]?(?:eur|usd|dkk|nok|sek|chf|gbp|euros?|dollars?|pounds?|kr|kroner)?|s|mn|mm|bn|mio"
    r"|tsd|millions?|thousands?|currency|prices|local|nominal|real|indexed|ultimate|ground|up|fgu"
)
# Dates that are known not to be those of the accident.
_OTHER_DATE = re.compile(
    r"report|policy|paid|amount|settl|clos|open|birth|dob|trans|valu|incep|expir|effective|start"
    r"|end\b|creat|updat|modif|enter|entry|book|receiv|regist|clot|abschluss|cierre"
)


@dataclass
class Plan:
    """Columns by index."""

    names: list[str]
    loss: int
    date: int | None = None
    date_parts: dict[str, int] = field(default_factory=dict)
    """The month and day, or the quarter, where `date` holds only the year."""
    date_error: ClaimsFileError | None = None
    given: dict[str, int] = field(default_factory=dict)
    """The columns of the other options, by keyword."""
    filters: dict[int, list[str]] = field(default_factory=dict)
    noticed: dict[int, str] = field(default_factory=dict)
    """The role of each column that bears on the losses and that no option uses."""
    valuation: int | None = None
    """A column of valuation dates, of which `where` does not choose one."""
    remarks: list[str] = field(default_factory=list)


def make_plan(layout: Layout, request: Request) -> Plan:
    line, names = layout.header
    candidates, remarks = layout.loss_candidates, list(layout.remarks)
    if len(candidates) > 1 and (incurred := columns.incurred_column(names, candidates)) is not None:
        paid = next(names[index] for index in candidates if index != incurred)
        remarks.append(
            f"the losses are those of {names[incurred]!r}, which includes reserves; for "
            f"payments alone give {option('loss_column', paid)}"
        )
        candidates = [incurred]
    plan = Plan(names, columns.only_column(candidates, names, line, "loss_column"), remarks=remarks)
    try:
        _find_dates(plan, layout, request.date_column)
    except ClaimsFileError as error:
        plan.date_error = error
    for keyword, name in request.columns.items():
        if keyword not in ("loss_column", "date_column"):
            plan.given[keyword] = columns.only_column(
                columns.named(names, name), names, line, keyword
            )
            if plan.given[keyword] == plan.loss:
                raise ClaimsFileError(
                    f"line {line}: {option(keyword)} names {name!r}, which holds the losses"
                )
    for name, values in request.wanted_values.items():
        found = columns.named(names, name)
        if not found and comparable(name) == "year" and plan.date is not None:
            found = [plan.date]
        index = columns.only_column(found, names, line, "where")
        if index in plan.filters or not values:
            raise ClaimsFileError(
                f"{option('where')} must give {names[index]!r} one list of values"
            )
        plan.filters[index] = values
    _notice(plan, layout.sample)
    if request.loss_column is None:
        _doubt_losses(plan, layout.sample)
    return plan


def _find_dates(plan: Plan, layout: Layout, date_column: str | None) -> None:
    (line, names), sample = layout.header, layout.sample
    candidates = columns.date_columns(names, date_column, sample)
    if not candidates and date_column is None:
        return
    index = columns.only_column(candidates, names, line, "date_column")
    if index == plan.loss:
        raise ClaimsFileError(
            f"line {line}: {names[index]!r} cannot hold both losses and dates; "
            f"check {option('loss_column')} and {option('date_column')}"
        )
    plan.date = index
    if date_column is not None:
        return
    plan.date_parts = columns.parts_of_year(names, index, sample)
    # The day of the accident may be there under a name that is not known.
    others = [
        name
        for other, name in enumerate(names)
        if other not in (index, plan.loss, *plan.date_parts.values())
        and _may_date_better(names, sample, index, other)
    ]
    if others:
        plan.remarks.append(
            f"the claims are dated by {names[index]!r}; if one of {others} tells when they "
            f"occurred, give {option('date_column')}"
        )


def _may_date_better(names: list[str], sample: list[Row], chosen: int, other: int) -> bool:
    words, name = words_of(names[chosen]), names[other]
    if words & {"report", "policy"}:
        return columns.holds_dates(sample, other) or _names_accident_time(name)
    if words & {"accident", "event", "loss"}:
        return False
    # An English "claim date" is often the day of the report; "Schadendatum" is that of the loss.
    is_vague = bool(re.search("claim|clm", plain(names[chosen])))
    if _names_accident_time(name):
        years = [(row.field(other), row.field(chosen)) for row in sample if row.field(other)]
        differs = any(is_year(year) and year[2:4] not in text for year, text in years)
        return is_vague or differs or columns.holds_dates(sample, other)
    is_other = _OTHER_DATE.search(" ".join([plain(name), *words_of(name)]))
    return (
        (is_vague or "claim" not in words)
        and not is_other
        and bool(words_of(name) & {"date", "day"})
        and columns.holds_dates(sample, other)
    )


def _doubt_losses(plan: Plan, sample: list[Row]) -> None:
    """The only column with a usual name need not hold the whole cost of a claim."""
    name, used = plan.names[plan.loss], {plan.loss, plan.date, *plan.given.values()}
    others = {
        index: words_of(plan.names[index])
        for index in columns.amount_columns(plan.names, sample)
        if index not in used and index not in plan.noticed
    }
    rivals = []
    if not words_of(name) & {"incurred", "ultimate"}:
        rivals = [index for index, words in others.items() if words & {"incurred", "ultimate"}]
        if not rivals:
            plan.noticed |= {i: "reserve" for i, words in others.items() if "reserve" in words}
    if not all(word in _PLAIN_ASIDE or _UNIT.fullmatch(word) for word in bracketed_words(name)):
        rivals = list(others)
    if rivals:
        plan.remarks.append(
            f"the losses are those of {name!r}; if one of {[plan.names[i] for i in rivals]} is "
            f"the whole cost of a claim, give {option('loss_column', plan.names[rivals[0]])}"
        )


def _names_accident_time(name: str) -> bool:
    return columns.is_about_time(name) and bool(words_of(name) & {"accident", "event", "loss"})


def _notice(plan: Plan, sample: list[Row]) -> None:
    used = {plan.loss, plan.date, *plan.given.values()}
    # Beside dates and without events, a rate is more likely one of premium or exchange.
    has_events = plan.date is None or bool(columns.role_columns(plan.names, "event"))
    for role, keyword in _NOTICED.items():
        if keyword not in plan.given and (role != "rate" or has_events):
            for index in columns.role_columns(plan.names, role):
                if index not in used:
                    plan.noticed.setdefault(index, role)
    for index, role in plan.noticed.items():
        # A bare "Number" may count the claims or identify them.
        is_bare = role == "claim id" and words_of(plan.names[index]) == {"number"}
        if is_bare and all(len(row.field(index)) < 5 for row in sample):
            plan.noticed[index] = "number"
    valuations = [index for index in columns.valuation_columns(plan.names) if index != plan.loss]
    if valuations and not any(len(plan.filters.get(index, ())) == 1 for index in valuations):
        plan.valuation = valuations[0]
