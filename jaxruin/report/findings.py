"""Everything that a report shows, computed as plain data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..inference.goodness import Ranking
from ..inference.results import Fit, losses_of
from ..inference.tails import TailCurve
from ..inference.thresholds import shape_curve
from ..models.base import AbstractLevyModel
from .barrier import BarrierCurve, barrier_curve
from .comparison import Alternative, capital_under, rival_laws
from .curves import HORIZONS, RuinCurve, least_shown, ruin_curve
from .evaluation import Capital, capital_for
from .losses import (
    Quantiles,
    Tails,
    mean_excess_of,
    plausible_fits,
    quantiles_of,
    tails_of,
    threshold_in,
)
from .parameters import expected_claims_range, studied_parameters
from .sections import computed
from .simulation import Check, Paths, cross_check, illustrative_paths
from .wording import period

# A threshold needs 20 losses on each side.
_FEWEST_FOR_THRESHOLDS = 60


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

    @property
    def _fits(self) -> list[Fit]:
        return [] if self.ranking is None else [self.ranking.fits[0]]

    @property
    def largest_loss(self) -> float:
        """The most that an observed claim cost."""
        return max(float(losses_of(fit).costs.max()) for fit in self._fits)

    @property
    def has_unseen_claims(self) -> bool:
        """False where the losses have reached the highest limit."""
        return any(
            fit.limit is None or np.max(fit.limit) > fit.observations.max() for fit in self._fits
        )


@dataclass(eq=False)
class Findings:
    """The results. A part that does not apply, or that failed with a warning, stays empty."""

    quantiles: Quantiles | None = None
    tails: Tails | None = None
    mean_excess: TailCurve | None = None
    stability: TailCurve | None = None
    threshold: float = math.inf
    claims_range: tuple[float, float] = (math.nan, math.nan)
    curves: list[RuinCurve] = field(default_factory=list)
    alternatives: list[Alternative] = field(default_factory=list)
    barrier: BarrierCurve | None = None
    paths: Paths | None = None
    checks: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


Section = Callable[[], Any]


def investigate(study: Study, announce: Callable[[str], None]) -> Findings:
    """Compute every part, after passing its name to `announce`."""
    found, model = Findings(), study.model
    run = partial(computed, announce=announce, said=found.warnings)
    plots = {} if study.ranking is None else _plots_of_fit(study.ranking, found)
    if model is None:
        run(plots)
        return found
    if (fit := study.fit) is not None:
        # Alone, since it changes the warning filters.
        ranges = run({"Expected claims": partial(expected_claims_range, fit)})
        found.claims_range = ranges.get("Expected claims", found.claims_range)

    # The two ends come first, because each has a program to compile.
    order = (HORIZONS[0], HORIZONS[-1], *HORIZONS[1:-1])
    sought = {
        f"Capital ({period(t)})": partial(capital_for, model, study.probability, t) for t in order
    }
    results = run(sought | plots)
    capitals = [results[name] for name in sought if name in results]

    laws = {} if study.ranking is None else rival_laws(study.ranking)
    # The observed losses and the spliced law are last, and the slowest.
    rivals = {
        _under(name, t): partial(capital_under, model, laws[name], study.probability, t)
        for t in order
        for name in reversed(laws)
    }
    run(_of_the_model(study, model, capitals, found))
    found.curves.sort(key=lambda curve: curve.horizon)
    results = run(_simulations(model, found) | rivals)
    found.checks.sort()
    if study.ranking is not None and capitals:
        best, own = study.ranking.fits[0], {c.question.horizon: c.value for c in capitals}
        chosen = {t: own.get(t, math.nan) for t in HORIZONS}
        found.alternatives = [Alternative(best.family, float(best.recorded.mean), chosen)]
        for name, law in laws.items():
            row = {t: results.get(_under(name, t), math.nan) for t in HORIZONS}
            found.alternatives.append(Alternative(name, float(law.mean), row))
    return found


def _under(law: str, horizon: float) -> str:
    return f"Capital under the {law} law ({period(horizon)})"


def _plots_of_fit(ranking: Ranking, found: Findings) -> dict[str, Section]:
    best, losses = ranking.fits[0], losses_of(ranking.fits[0])

    def laws() -> None:
        found.quantiles, found.tails = quantiles_of(best), tails_of(plausible_fits(ranking))

    def thresholds() -> None:
        found.threshold = min(threshold_in(fit) for fit in ranking.fits)
        found.mean_excess, found.stability = mean_excess_of(best), shape_curve("report", losses)

    has_thresholds = losses.band_ends is None and len(losses.values) >= _FEWEST_FOR_THRESHOLDS
    return {"Plots of the fit": laws} | (
        {"Plots of the tail": thresholds} if has_thresholds else {}
    )


def _of_the_model(
    study: Study, model: AbstractLevyModel, capitals: list[Capital], found: Findings
) -> dict[str, Section]:
    """The parts that need only the model and its capitals. Each leaves its result in `found`."""
    left, names = least_shown(model, capitals), studied_parameters(model, study.fit)

    def curve(capital: Capital) -> None:
        found.curves.append(ruin_curve(model, capital, left, names, study.fit, found.claims_range))

    def dividends() -> None:
        found.barrier = barrier_curve(model, study.discount)

    sections = {
        f"Ruin against capital ({period(capital.question.horizon)})": partial(curve, capital)
        for capital in capitals
    }
    return sections | {"Dividends": dividends}


def _simulations(model: AbstractLevyModel, found: Findings) -> dict[str, Section]:
    def check(curve: RuinCurve) -> None:
        found.checks.extend(cross_check(model, curve))

    def paths() -> None:
        found.paths = illustrative_paths(model, found.curves[0].required)

    checks = {
        f"Simulation cross-check ({period(curve.horizon)})": partial(check, curve)
        for curve in reversed(found.curves)
    }
    return checks | ({"Sample paths": paths} if found.curves else {})
