"""`jaxruin fit`: claim laws fitted to a file of losses, and ranked."""

from pathlib import Path
from typing import Any

from ..report.wording import short_name
from .destination import require_writable
from .fitting import fitted
from .output import format_amount, print_facts, print_json, print_table
from .progress import progress
from .saved import infinite_mean_caution, save_fit
from .source import ClaimsSource
from .summary import data_document, fitting_document, source_facts


def fit(source: ClaimsSource, output: Path | None, as_json: bool, **fitting: Any) -> None:
    output = output and require_writable(output, source)
    with progress("Fitting claim laws"):
        source = fitted(source, **fitting)
    best = source.fit
    if best is None:
        raise ValueError(f"{source.name} holds no losses to fit; give a claims file or a saved fit")
    mean, source = float(best.recorded.mean), source.with_remarks(infinite_mean_caution(best))
    if output is not None:
        save_fit(output, source)

    if as_json:
        documents = {"data": data_document(source), "fitting": fitting_document(source)}
        print_json({**documents, "mean_claim": mean, "warnings": list(source.remarks)})
        return
    print_facts(source_facts(source) | {"Mean claim": format_amount(mean)})
    errors = best.standard_errors
    rows = (
        (short_name(name), format_amount(value), format_amount(errors[name]))
        for name, value in best.estimates.items()
    )
    print()
    print_table(("Parameter", "Estimate", "Standard error"), rows)
    print(f"\n{source.ranking}".removesuffix(f"\n{best.reason}"))  # the facts gave the reason
    if output is not None:
        print(f"\nSaved the {best.family} fit as {output}")
