"""`jaxruin ruin`: ultimate ruin probabilities and the capital that meets a target."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Annotated

import jax
import jax.numpy as jnp
import typer

from .. import checked, required_capital, ruin_probability
from . import book as options
from .book import Book, load_claims, price_claims, require_between
from .output import JsonFlag, format_amount, print_json, print_table
from .summary import ModelSummary, print_summary, summarise_data, summarise_model


@dataclass(frozen=True)
class RuinRow:
    """The results for one starting capital. The fields are JSON keys."""

    capital: float
    probability: float
    error: float
    loading_derivative: float | None


def ruin(
    file: options.ClaimsFile = None,
    capitals: Annotated[
        list[float] | None,
        typer.Option("--capital", metavar="AMOUNT...", help="Starting capitals: 100 500 1000."),
    ] = None,
    target: Annotated[
        float,
        typer.Option(
            "--probability", metavar="P", help="Ruin probability to find the capital for."
        ),
    ] = 0.005,
    as_json: JsonFlag = False,
    law_text: options.LawText = None,
    intensity: options.Intensity = None,
    loading: options.Loading = None,
    premium: options.Premium = None,
    sigma: options.Sigma = None,
    loss_column: options.LossColumn = None,
    date_column: options.DateColumn = None,
    exposure: options.ExposureYears = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Probability of ruin at any future time, and the capital that meets a target.

    Example: jaxruin ruin claims.csv --loading 0.1 --capital 100 500 1000
    """
    capitals = capitals or []
    for capital in capitals:
        if not 0 <= capital < math.inf:
            raise ValueError(f"--capital must be finite and not negative, got {capital:g}")
    require_between("--probability", target, 0, 1)
    source = load_claims(
        file,
        law_text,
        loss_column=loss_column,
        date_column=date_column,
        exposure=exposure,
        decimal=decimal,
    )
    book = price_claims(source, intensity=intensity, loading=loading, premium=premium, sigma=sigma)
    data, model = summarise_data(book), summarise_model(book)

    certain_ruin = _why_ruin_is_certain(model)
    if certain_ruin is None:
        rows = _ruin_rows(book, model.loading, capitals)
        capital_needed = float(required_capital(book.model(), target))
    else:
        rows = [RuinRow(capital, 1.0, 0.0, None) for capital in capitals]
        capital_needed = math.inf

    if as_json:
        print_json(
            {
                "data": None if data is None else asdict(data),
                "model": asdict(model),
                "ruin": [asdict(row) for row in rows],
                "required_capital": {"probability": target, "capital": capital_needed},
                "certain_ruin": certain_ruin,
            }
        )
    else:
        print_summary(data, model)
        _print_results(rows, target, capital_needed, certain_ruin)


def _why_ruin_is_certain(model: ModelSummary) -> str | None:
    if math.isinf(model.mean_claim):
        return "the mean claim is infinite, so no premium covers expected claims"
    if model.loading <= 0:
        return "the premium does not exceed expected claims"
    return None


def _ruin_rows(book: Book, loading: float, capitals: list[float]) -> list[RuinRow]:
    if not capitals:
        return []
    points = jnp.asarray(capitals)
    estimate = checked(ruin_probability, book.model(), points)

    def ruin_at(loading: float) -> jax.Array:
        return ruin_probability(replace(book, loading=loading, premium=None).model(), points)

    derivatives = jax.jacfwd(ruin_at)(loading)
    columns = (estimate.value.tolist(), estimate.error.tolist(), derivatives.tolist())
    return [RuinRow(*fields) for fields in zip(capitals, *columns, strict=True)]


def _print_results(
    rows: list[RuinRow], target: float, capital_needed: float, certain_ruin: str | None
) -> None:
    print()
    if certain_ruin is not None:
        print(f"Ruin is certain at every capital: {certain_ruin}.")
    elif rows:
        print_table(("Capital", "Ruin probability", "Error", "d/d loading"), map(_cells, rows))
        print()
    print(f"Capital for a ruin probability of {100 * target:.6g}%: {format_amount(capital_needed)}")


def _cells(row: RuinRow) -> tuple[str, ...]:
    return (
        format_amount(row.capital),
        f"{row.probability:#.6g}",
        f"{row.error:.1e}",
        f"{row.loading_derivative:#.5g}",
    )
