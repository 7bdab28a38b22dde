"""Results as strict JSON or as text."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

from ..report.wording import period
from .streams import encodable


def print_json(document: dict[str, Any]) -> None:
    """Print `document`, with null for the infinities and NaNs that JSON lacks."""
    print(json.dumps(_finite_or_null(document), indent=2, allow_nan=False))


def print_facts(facts: dict[str, str]) -> None:
    """Print labelled values, one a line."""
    width = max(map(len, facts))
    for label, value in facts.items():
        print(f"{label:<{width}}  {value}")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print right-aligned columns."""
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(*(encodable(cell, sys.stdout) for cell in row))
    # A fixed width, because fitting a narrow terminal would cut digits off.
    Console(width=200, markup=False, highlight=False, emoji=False).print(table)


def format_amount(value: float) -> str:
    """Six significant digits, or whole units where that would need an exponent."""
    if math.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e18 else f"{value:,.6g}"


def within(horizon: float | None) -> str:
    """Reads " within 5 years", or nothing for ultimate ruin."""
    return "" if horizon is None else f" within {period(horizon)}"


def _finite_or_null(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite_or_null(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite_or_null(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
