"""Sample paths, and simulated ruin probabilities to set against the computed ones."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .. import mc
from ..models.base import AbstractLevyModel
from .curves import RuinCurve
from .tracing import Tracer, Values
from .wording import rounded

CHECK_PATHS = 20_000
CHECK_CONFIDENCE = 0.999
# Simulation costs time for every claim, so a large book is simulated over a shorter time.
MOST_CLAIMS_CHECKED = 500
_MOST_CLAIMS_DRAWN = 100_000


class Check(NamedTuple):
    """`agrees` if `computed` is in the simulation's interval. The fields are JSON keys."""

    horizon: float
    capital: float
    computed: float
    simulated: float
    standard_error: float
    agrees: bool


class Paths(NamedTuple):
    times: Values
    surpluses: Values


def _within_budget(model: Any, horizons: Sequence[float], most_claims: float) -> list[float]:
    """The horizons that hold few enough claims, or else one shorter horizon that does."""
    longest = most_claims / float(getattr(model, "intensity", MOST_CLAIMS_CHECKED))
    return [horizon for horizon in horizons if horizon <= longest] or [rounded(longest, 1)]


def simulated_paths(
    key: Any, model: AbstractLevyModel, capital: float, horizon: float, paths: int
) -> Paths:
    return Paths(
        *map(np.asarray, mc.sample_paths(key, model, capital, paths=paths, horizon=horizon))
    )


def illustrative_paths(model: AbstractLevyModel, capital: float) -> Paths:
    horizon = _within_budget(model, (1.0, 5.0, 10.0), _MOST_CLAIMS_DRAWN)[-1]
    return simulated_paths(jax.random.key(0), model, capital, horizon, 30)


def _capitals_to_check(curve: RuinCurve) -> tuple[float, float]:
    """One where ruin is common, for a sharp test, and the required capital."""
    common = curve.capitals[np.argmin(np.abs(curve.probabilities - 0.25))]
    return rounded(common, 2), rounded(curve.required)


def cross_check(model: AbstractLevyModel, curves: Sequence[RuinCurve]) -> list[Check]:
    by_horizon = {curve.horizon: curve for curve in curves if curve.required < math.inf}
    horizons = _within_budget(model, list(by_horizon), MOST_CLAIMS_CHECKED)
    checks = []
    for seed, horizon in enumerate(horizons + [math.inf] * (math.inf in by_horizon), 1):
        capitals = _capitals_to_check(by_horizon.get(horizon, curves[0]))
        computed = Tracer(model, horizon).probabilities(*capitals)
        found = mc.ruin_probability(
            jax.random.key(seed),
            model,
            np.array(capitals),
            paths=CHECK_PATHS,
            horizon=None if horizon == math.inf else horizon,
            method=None if horizon == math.inf else "storage",
        )
        low, high = map(np.asarray, found.interval(CHECK_CONFIDENCE))
        # A simulation with nothing left to chance has no interval to absorb rounding.
        agrees = (low * (1 - 1e-6) <= computed) & (computed <= high * (1 + 1e-6))
        columns = (column.tolist() for column in (computed, found.value, found.error, agrees))
        checks += [Check(horizon, *row) for row in zip(capitals, *columns, strict=True)]
    return checks
