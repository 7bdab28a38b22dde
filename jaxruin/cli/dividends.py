"""`jaxruin dividends`: the best dividend barrier and what it is worth."""

import math

import jax.numpy as jnp

from .. import Barrier, dividend_value, optimal_barrier
from .book import Book, require_rate
from .options import require_between, require_capitals
from .output import format_amount, print_facts, print_json, print_table
from .progress import progress
from .summary import book_document, book_facts


def dividends(book: Book, discount: float, capitals: list[float] | None, as_json: bool) -> None:
    capitals = require_capitals(capitals)
    require_between("--discount", discount, 0, math.inf)
    require_rate(book, "--discount")
    model = book.model()
    with progress("Finding the best barrier") as announce:
        level = float(optimal_barrier(model, q=discount))
        announce("Valuing its dividends")
        points = jnp.asarray([level, *capitals])
        at_barrier, *values = dividend_value(model, points, Barrier(level), q=discount).tolist()

    if as_json:
        print_json(
            {
                **book_document(book),
                "discount": discount,
                "barrier": {"level": level, "value": at_barrier},
                "dividends": [
                    {"capital": capital, "value": value}
                    for capital, value in zip(capitals, values, strict=True)
                ],
            }
        )
        return
    print_facts(book_facts(book))
    print()
    print(f"Best barrier at a discount of {100 * discount:.6g}% a year: {format_amount(level)}")
    print(f"Expected discounted dividends, starting at the barrier: {format_amount(at_barrier)}")
    if capitals:
        print()
        rows = ([*map(format_amount, row)] for row in zip(capitals, values, strict=True))
        print_table(("Capital", "Dividend value"), rows)
    print()
    print("Under any barrier ruin is certain in the end; these values allow for it.")
