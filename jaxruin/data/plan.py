"""Which columns to read, and for what."""

from dataclasses import dataclass, field

from . import columns
from .encoding import comparable
from .errors import ClaimsFileError, option
from .layout import Layout
from .request import Request
from .vocabulary import words_of

# The roles that matter though nobody asked for them, with the option that would use each.
_NOTICED = {
    "claim id": "sum_by",
    "count": "weight_column",
    "rate": "weight_column",
    "return period": "weight_column",
    "deductible": "deductible_column",
    "limit": "limit_column",
    "censored": "limit_column",
    "currency": None,
    "status": None,
}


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
    _notice(plan)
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
    if words_of(names[index]) & {"report", "policy"}:
        others = [
            name
            for other, name in enumerate(names)
            if other not in (index, plan.loss)
            and (columns.holds_dates(sample, other) or _names_accident_time(name))
        ]
        if others:
            plan.remarks.append(
                f"the claims are dated by {names[index]!r}; if one of {others} tells when they "
                f"occurred, give {option('date_column')}"
            )


def _names_accident_time(name: str) -> bool:
    return columns.is_about_time(name) and bool(words_of(name) & {"accident", "event", "loss"})


def _notice(plan: Plan) -> None:
    used = {plan.loss, plan.date, *plan.given.values()}
    # Beside dates and without events, a rate is more likely one of premium or exchange.
    has_events = plan.date is None or bool(columns.role_columns(plan.names, "event"))
    for role, keyword in _NOTICED.items():
        if keyword not in plan.given and (role != "rate" or has_events):
            for index in columns.role_columns(plan.names, role):
                if index not in used:
                    plan.noticed.setdefault(index, role)
