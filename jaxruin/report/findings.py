"""Everything that a report shows, computed as plain data."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..claims import AbstractClaimLaw, Empirical
from ..inference.goodness import Ranking
from ..inference.results import Fit, losses_of
from ..models.base import AbstractLevyModel
from ..numerics.entry import AccuracyWarning
from .barrier import BarrierCurve, barrier_curve
from .curves import HORIZONS, RuinCurve, ruin_curves, typical_loss
from .losses import Quantiles, Tails, distinct_fits, quantiles_of, tails_of
from .parameters import expected_claims_range
from .simulation import Check, Paths, cross_check, illustrative_paths
from .tracing import Tracer
from .wording import period


@dataclass(frozen=True, eq=False)
class Study:
    """What to report on. `fit` is the first of `ranking`, restated for `model`.

    There is no `model` where a loading was asked of claims with an infinite mean.
    """

    model: AbstractLevyModel | None
    ranking: Ranking | None
    fit: Fit | None
    probability: float
    discount: float

    @property
    def held_fixed(self) -> str:
        """Which of "premium" and "loading" stays as it is when the other parameters move."""
        is_loaded = self.model is None or getattr(self.model, "loading", None) is not None
        return "loading" if is_loaded else "premium"


class Alternative(NamedTuple):
    """The capital required for ever under one claim law. The fields are JSON keys."""

    law: str
    mean_claim: float
    capital: float


@dataclass(eq=False)
class Findings:
    """The results. A part that does not apply, or that failed with a warning, stays empty."""

    quantiles: Quantiles | None = None
    tails: Tails | None = None
    claims_range: tuple[float, float] = (math.nan, math.nan)
    curves: list[RuinCurve] = field(default_factory=list)
    alternatives: list[Alternative] = field(default_factory=list)
    barrier: BarrierCurve | None = None
    paths: Paths | None = None
    checks: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def investigate(study: Study, announce: Callable[[str], None]) -> Findings:
    """Compute each part in turn, after passing its name to `announce`."""
    found, model, fit = Findings(), study.model, study.fit

    @contextlib.contextmanager
    def part(name: str) -> Iterator[None]:
        announce(name)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                yield
            except (ValueError, RuntimeError) as error:
                found.warnings.append(f"{name}: left out, because it failed: {error}")
        found.warnings += dict.fromkeys(f"{name}: {warning.message}" for warning in caught)

    fits = [] if study.ranking is None else distinct_fits(study.ranking.fits)
    if fits:
        with part("Plots of the fit"):
            found.quantiles, found.tails = quantiles_of(fits[0]), tails_of(fits[:3])
    if model is None:
        return found
    with part("Ruin against capital"):
        if fit is not None:
            found.claims_range = expected_claims_range(fit)
        found.curves = ruin_curves(
            model,
            HORIZONS,
            study.probability,
            fit=fit,
            claims_range=found.claims_range,
            with_elasticities=True,
            announce=lambda horizon: announce(f"Ruin against capital: {period(horizon)}"),
        )
    if fits and found.curves:
        for_ever = {curve.horizon: curve.required for curve in found.curves}.get(math.inf, math.nan)
        found.alternatives = [Alternative(fits[0].family, float(fits[0].recorded.mean), for_ever)]
        laws = {other.family: other.recorded for other in fits[1:2]}
        for name, law in (
            laws | {"Empirical": Empirical(losses_of(fits[0]).costs, fits[0].weights)}
        ).items():
            with part(f"Capital under the {name} law"):
                found.alternatives.append(_alternative(model, name, law, study.probability))
    with part("Dividends"):
        found.barrier = barrier_curve(model, study.discount)
    if found.curves:
        with part("Sample paths"):
            found.paths = illustrative_paths(model, found.curves[0].required)
        with part("Simulation cross-check"):
            found.checks = cross_check(model, found.curves)
    return found


def _alternative(model: Any, name: str, law: AbstractClaimLaw, target: float) -> Alternative:
    mean = float(law.mean)
    if mean == math.inf:
        return Alternative(name, mean, math.inf)
    tracer = Tracer(dataclasses.replace(model, claims=law), None)
    capital, _ = tracer.solve(target, 16 * typical_loss(tracer.model))
    tracer.warn_of_doubt()
    return Alternative(name, mean, capital)
