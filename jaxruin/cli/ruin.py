"""`jaxruin ruin`: ruin probabilities and the capital that meets a target."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Annotated

import jax
import jax.numpy as jnp
import typer

from .. import checked, required_capital, ruin_probability
from .book import Book, Capitals, require_between, require_capitals, require_rate, with_book_options
from .output import JsonFlag, format_amount, print_json, print_table
from .summary import ModelSummary, print_summary, summarise_data, summarise_model


@dataclass(frozen=True)
class RuinRow:
    """The results for one starting capital. The fields are JSON keys."""

    capital: float
    probability: float
    error: float
    loading_derivative: float | None


@with_book_options
def ruin(
    book: Book,
    capitals: Capitals = None,
    target: Annotated[
        float,
        typer.Option(
            "--probability", metavar="P", help="Ruin probability to find the capital for."
        ),
    ] = 0.005,
    horizon: Annotated[
        float | None,
        typer.Option("--horizon", metavar="YEARS", help="Count ruin only within this time."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Probability of ruin, for ever or within a horizon, and the capital that meets a target.

    Example: jaxruin ruin claims.csv --loading 0.1 --capital 100 500 1000 --horizon 1
    """
    capitals = require_capitals(capitals)
    require_between("--probability", target, 0, 1)
    require_between("--horizon", horizon, 0, math.inf)
    if horizon is not None:
        require_rate(book, "--horizon")
    data, model = summarise_data(book), summarise_model(book)

    certain_ruin = _why_ruin_is_certain(model) if horizon is None else None
    if certain_ruin is None:
        rows = _ruin_rows(book, model.loading, capitals, horizon)
        capital_needed = float(required_capital(book.model(), target, horizon=horizon))
    else:
        rows = [RuinRow(capital, 1.0, 0.0, None) for capital in capitals]
        capital_needed = math.inf

    if as_json:
        print_json(
            {
                "data": None if data is None else asdict(data),
                "model": asdict(model),
                "horizon": horizon,
                "ruin": [asdict(row) for row in rows],
                "required_capital": {"probability": target, "capital": capital_needed},
                "certain_ruin": certain_ruin,
            }
        )
    else:
        print_summary(data, model)
        _print_results(rows, target, capital_needed, certain_ruin, horizon)


def _why_ruin_is_certain(model: ModelSummary) -> str | None:
    if math.isinf(model.mean_claim):
        return "the mean claim is infinite, so no premium covers expected claims"
    if model.loading <= 0:
        return "the premium does not exceed expected claims"
    return None


def _ruin_rows(
    book: Book, loading: float, capitals: list[float], horizon: float | None
) -> list[RuinRow]:
    if not capitals:
        return []
    points = jnp.asarray(capitals)
    estimate = checked(ruin_probability, book.model(), points, horizon=horizon)

    def ruin_at(loading: float) -> jax.Array:
        model = replace(book, loading=loading, premium=None).model()
        return ruin_probability(model, points, horizon=horizon)

    # Claims of infinite mean have no loading.
    derivatives = jax.jacfwd(ruin_at)(loading).tolist() if loading > -1 else [None] * len(capitals)
    columns = (estimate.value.tolist(), estimate.error.tolist(), derivatives)
    return [RuinRow(*fields) for fields in zip(capitals, *columns, strict=True)]


def _print_results(
    rows: list[RuinRow],
    target: float,
    capital_needed: float,
    certain_ruin: str | None,
    horizon: float | None,
) -> None:
    within = "" if horizon is None else f" within {horizon:g} year{'s' * (horizon != 1)}"
    print()
    if certain_ruin is not None:
        print(f"Ruin is certain at every capital: {certain_ruin}.")
    elif rows:
        print_table(
            ("Capital", f"Ruin probability{within}", "Error", "d/d loading"), map(_cells, rows)
        )
        print()
    goal = f"a ruin probability of {100 * target:.6g}%{within}"
    print(f"Capital for {goal}: {format_amount(capital_needed)}")


def _cells(row: RuinRow) -> tuple[str, ...]:
    return (
        format_amount(row.capital),
        f"{row.probability:#.6g}",
        f"{row.error:.1e}",
        "" if row.loading_derivative is None else f"{row.loading_derivative:#.5g}",
    )
