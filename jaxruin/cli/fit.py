"""`jaxruin fit`: claim laws fitted to a file of losses, and ranked."""

import math
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import FitWarning
from ..report.wording import short_name
from .book import with_reading_options
from .destination import require_writable
from .fitting import fitted
from .options import Families, Limit, Truncation
from .output import JsonFlag, format_amount, print_facts, print_json, print_table
from .progress import progress
from .source import load_claims, save_fit
from .summary import data_document, fitting_document, source_facts


@with_reading_options
def fit(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="CSV, TSV or Excel file of losses, or a saved fit."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", metavar="PATH", help="Save the best fit, for use as any FILE."),
    ] = None,
    as_json: JsonFlag = False,
    families: Families = None,
    truncation: Truncation = None,
    limit: Limit = None,
    **reading: Any,
) -> None:
    """Fit claim laws by maximum likelihood, and rank them by AIC.

    Example: jaxruin fit claims.csv --output fit.json
    """
    source = load_claims(file, None, **reading)
    output = output and require_writable(output, source)
    with progress("Fitting claim laws"):
        source = fitted(source, families, truncation, limit)
    best = source.fit
    if best is None:
        raise ValueError(f"{file} holds no losses to fit; give a claims file or a saved fit")
    mean, remarks = float(best.recorded.mean), list(source.remarks)
    if mean == math.inf:
        remarks.append(
            f"The fitted {best.family} law has an infinite mean, so no premium covers expected "
            "claims. Give --limit if claims are capped."
        )
        warnings.warn(remarks[-1], FitWarning, stacklevel=1)
    if output is not None:
        save_fit(output, source)

    if as_json:
        documents = {"data": data_document(source), "fitting": fitting_document(source)}
        print_json({**documents, "mean_claim": mean, "warnings": remarks})
        return
    print_facts(source_facts(source) | {"Mean claim": format_amount(mean)})
    errors = best.standard_errors
    rows = (
        (short_name(name), format_amount(value), format_amount(errors[name]))
        for name, value in best.estimates.items()
    )
    print()
    print_table(("Parameter", "Estimate", "Standard error"), rows)
    print(f"\n{source.ranking}")
    if output is not None:
        print(f"\nSaved the {best.family} fit as {output}")
