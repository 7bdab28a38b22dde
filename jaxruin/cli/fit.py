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
    parts = source.lines or {None: source}
    for name, part in parts.items():
        if part.fit is None:
            raise ValueError(
                f"{source.name} holds no losses to fit; give a claims file or a saved fit"
            )
        line = "" if name is None else f"Line {name!r}: "
        source = source.with_remarks(line + text for text in infinite_mean_caution(part.fit))
    if output is not None:
        save_fit(output, source)

    if as_json:
        lines = [{"line": name, **_document(line)} for name, line in source.lines.items()]
        print_json(_document(source) | {"lines": lines or None, "warnings": list(source.remarks)})
        return
    for place, (name, part) in enumerate(parts.items()):
        print(end="\n" * bool(place))
        _print_fit(part, {} if name is None else {"Line": name})
    if output is not None:
        saved = "the fit of each line" if source.fit is None else f"the {source.fit.family} fit"
        print(f"\nSaved {saved} as {output}")


def _document(source: ClaimsSource) -> dict[str, Any]:
    documents = {"data": data_document(source), "fitting": fitting_document(source)}
    return documents | {"mean_claim": source.mean_claim}


def _print_fit(source: ClaimsSource, heading: dict[str, str]) -> None:
    best = source.fit
    assert best is not None
    print_facts(heading | source_facts(source) | {"Mean claim": format_amount(source.mean_claim)})
    errors = best.standard_errors
    rows = (
        (short_name(name), format_amount(value), format_amount(errors[name]))
        for name, value in best.estimates.items()
    )
    print()
    print_table(("Parameter", "Estimate", "Standard error"), rows)
    print(f"\n{source.ranking}".removesuffix(f"\n{best.reason}"))  # the facts gave the reason
