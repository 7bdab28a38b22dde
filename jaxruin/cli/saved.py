"""Saved models and fits as a command's claims. A fit keeps its warnings."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import AbstractLevyModel, CramerLundberg, Fit, data
from ..claims import AbstractClaimLaw
from ..inference import Ranking, goodness_of_fit
from ..report.losses import ranking_cautions
from .source import ClaimsSource


def save_fit(path: Path, source: ClaimsSource) -> None:
    """A fit of claim sizes has no place for the exposure, which later gives the rate."""
    assert source.fit is not None
    data.save(
        path, {"fit": replace(source.fit, warnings=source.remarks), "exposure": source.exposure}
    )


def from_saved(name: str) -> ClaimsSource:
    return _source_of(name, data.load(name))


def _source_of(name: str, value: Any) -> ClaimsSource:
    match value:
        case {"fit": Fit(period=None) as fit, "exposure": None}:
            return _from_fit(name, fit, None)
        case {"fit": Fit(period=None) as fit, "exposure": float() | int() as years} if years > 0:
            return _from_fit(name, fit, years)
        case Fit(period=None):
            return _from_fit(name, value, value.exposure)
        case Fit():
            require_converged(value)
            return _source_of(name, value.model).with_remarks(value.warnings)
        case CramerLundberg():
            return ClaimsSource(name, value.claims, model=value)
        case AbstractLevyModel():
            return ClaimsSource(name, None, model=value)
        case AbstractClaimLaw():
            return ClaimsSource(name, value)
    raise ValueError(f"{name} holds a {type(value).__name__}; give a saved model, claim law or fit")


def _from_fit(name: str, fit: Fit, exposure: float | None) -> ClaimsSource:
    require_converged(fit)
    ranking = Ranking((fit,), (goodness_of_fit(fit),), ())
    model = None if fit.exposure is None else fit.model
    source = ClaimsSource(name, fit.recorded, model=model, ranking=ranking, exposure=exposure)
    # A fit that was saved from Python, or by an earlier release, lacks the last two.
    return source.with_remarks(
        [*fit.warnings, *ranking_cautions(ranking), *infinite_mean_caution(fit)]
    )


def infinite_mean_caution(fit: Fit) -> Iterator[str]:
    if float(fit.recorded.mean) == math.inf:
        yield (
            f"The fitted {fit.family} law has an infinite mean, so no premium covers expected "
            "claims. Give --limit if claims are capped."
        )


def require_converged(fit: Fit) -> None:
    if not fit.converged:
        reason = fit.status.split(". ")[0]
        raise ValueError(f"the {fit.family} fit cannot be used. {reason}. Try another --family.")
