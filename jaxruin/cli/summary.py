"""What a command says about its input, ahead of its results."""

import math
from dataclasses import dataclass

from .book import Book
from .output import format_amount, print_facts


@dataclass(frozen=True)
class DataSummary:
    """What was read from a claims file. The fields are JSON keys."""

    loss_column: str | None
    claim_count: int
    exposure_years: float | None
    exposure_basis: str | None
    observed_rate: float | None


@dataclass(frozen=True)
class ModelSummary:
    """The parameters used, given or implied. The fields are JSON keys."""

    claims: str
    mean_claim: float
    intensity: float | None
    loading: float
    premium: float | None
    sigma: float


def summarise_data(book: Book) -> DataSummary | None:
    """None for a book that has no file."""
    history = book.source.history
    if history is None:
        return None
    years, basis = history.exposure or (None, None)
    return DataSummary(history.loss_column, len(history.losses), years, basis, history.rate)


def summarise_model(book: Book) -> ModelSummary:
    """Fill in whichever of the loading and the premium was not given."""
    mean_claim = float(book.source.law.mean)
    loading, premium = book.loading, book.premium
    if book.intensity is not None:
        expected_claims = book.intensity * mean_claim
        if loading is not None:
            premium = (1 + loading) * expected_claims
        elif premium is not None:
            loading = premium / expected_claims - 1
    return ModelSummary(
        claims=book.source.name,
        mean_claim=mean_claim,
        intensity=book.intensity,
        loading=math.nan if loading is None else loading,
        premium=premium,
        sigma=book.sigma or 0.0,
    )


def print_summary(data: DataSummary | None, model: ModelSummary) -> None:
    """Print the inputs, with the origin of those that were derived."""
    facts = {"Claims": model.claims}
    rate = "unknown; ultimate ruin at a given loading does not depend on it"
    if model.intensity is not None:
        rate = f"{format_amount(model.intensity)} claims a year"
    if data is not None:
        column = "" if data.loss_column is None else f", column {data.loss_column!r}"
        facts["Claims"] = f"{data.claim_count:,} in {model.claims}{column}"
        facts["Exposure"] = "unknown; no date or year column was recognised"
        if data.exposure_years is not None:
            unit = "year" if data.exposure_years == 1 else "years"
            facts["Exposure"] = f"{data.exposure_years:.6g} {unit} ({data.exposure_basis})"
        if data.observed_rate is not None and data.observed_rate != model.intensity:
            rate += f" (given; {format_amount(data.observed_rate)} observed)"
    facts["Rate"] = rate
    facts["Mean claim"] = format_amount(model.mean_claim)
    facts["Loading"] = f"{100 * model.loading:.6g}%"
    if model.premium is not None and math.isfinite(model.premium):
        facts["Premium"] = f"{format_amount(model.premium)} a year"
    if model.sigma:
        facts["Sigma"] = format_amount(model.sigma)
    print_facts(facts)
