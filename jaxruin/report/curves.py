"""Ruin curves with the capital that meets a target, and what the parameters do to both."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..inference.intervals import normal_quantile, normal_range
from ..inference.results import Fit
from ..models.base import AbstractLevyModel
from ..numerics.entry import AccuracyWarning
from .parameters import Move, moves_of, obstacle_to_band
from .tracing import OutOfReach, Point, Tracer, Values, height_of, interpolate
from .wording import period

HORIZONS = (1.0, 5.0, 10.0, math.inf)
_POINTS_DRAWN = 160


class RuinCurve(NamedTuple):
    """Ruin by one horizon. `band` and `interval` are 95% ranges, or None for want of a fit.

    `elasticities` are those of the `required` capital. `obstacle` says why a fit gave no band.
    """

    horizon: float
    capitals: Values
    probabilities: Values
    required: float
    band: tuple[Values, Values] | None = None
    interval: tuple[float, float] | None = None
    elasticities: dict[str, float] | None = None
    obstacle: str | None = None


def typical_loss(model: Any) -> float:
    """The scale of the smallest capitals worth showing."""
    law = getattr(model, "claims", None)
    size = float(law.mean if hasattr(model, "intensity") and law else np.sqrt(model.variance))
    if 0 < size < math.inf:
        return size
    return abs(float(model.premium_rate)) / float(getattr(model, "intensity", 1.0)) or 1.0


def ruin_curves(
    model: AbstractLevyModel,
    horizons: Sequence[float],
    target: float,
    *,
    fit: Fit | None = None,
    claims_range: tuple[float, float] = (math.nan, math.nan),
    with_elasticities: bool = False,
    announce: Callable[[float], None] = lambda horizon: None,
) -> list[RuinCurve]:
    """A curve for each of the rising `horizons`, with bands if `fit` is a fit of `model`."""
    size, curves = typical_loss(model), []
    moves = moves_of(model, fit) if with_elasticities or fit is not None else []

    def curve_by(horizon: float) -> RuinCurve:
        # Each search starts where the last one ended, and all curves start at one capital.
        guess = next((c.required for c in curves[::-1] if 0 < c.required < math.inf), 16 * size)
        tracer = Tracer(model, horizon if min(horizons) < math.inf else None)
        required, root = tracer.solve(target, guess)
        right = guess if root is None else _past(root)
        left = curves[0].capitals[0] if curves else min(max(size, right / 200), right / 15)
        if required == math.inf:
            return RuinCurve(horizon, np.array([left, 2 * right]), np.ones(2), required)
        points = tracer.cover(left, right)
        capitals = np.geomspace(left, right, _POINTS_DRAWN)
        obstacle = None if fit is None else obstacle_to_band(model, horizon, claims_range)
        probabilities = interpolate(points, capitals)
        curve = RuinCurve(horizon, capitals, probabilities, required, obstacle=obstacle)
        tracer.warn_of_doubt()
        return _with_parameters(curve, tracer, points, root, moves, None if obstacle else fit)

    for horizon in horizons:
        announce(horizon)
        try:
            curves.append(curve_by(horizon))
        except OutOfReach as error:
            message = f"One curve ({period(horizon)}) is left out: {error}."
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    if not curves:
        raise OutOfReach("no ruin curve could be computed")
    return curves


def _past(root: Point) -> float:
    """A capital at which the probability is about a third of the target's."""
    rise = height_of(root.probability / 3) - root.height
    return root.capital * math.exp(min(rise / root.slope, math.log(1000)))


def _gradient(tracer: Tracer, point: Point, moves: list[Move]) -> Values:
    """The derivative of the point's height in each parameter."""
    moved = [Tracer(move.model, tracer.horizon).at(point.capital).height for move in moves]
    return (np.array(moved) - point.height) / np.array([move.step for move in moves])


def _with_parameters(
    curve: RuinCurve,
    tracer: Tracer,
    points: list[Point],
    root: Point | None,
    moves: list[Move],
    fit: Fit | None,
) -> RuinCurve:
    """Add elasticities, and with a fit the delta method's ranges as `uncertainty` forms them."""
    at_root = np.zeros(len(moves))
    if root is not None and moves:
        at_root = _gradient(tracer, root, moves)
        shares = zip(moves, (-at_root / root.slope).tolist(), strict=True)
        curve = curve._replace(elasticities={m.parameter: m.value * s for m, s in shares})
    if fit is None:
        return curve
    order = [[move.parameter for move in moves].index(name) for name in fit.parameters]
    quantile = normal_quantile("report", 0.95)

    def margin(gradient: Values) -> float:
        return quantile * math.sqrt(max(gradient @ fit.covariance @ gradient, 0.0))

    margins = {} if root is None else {root.capital: margin(at_root[order])}
    if root is not None:
        ends = curve.required * np.exp(np.array([-1, 1]) * margins[root.capital] / root.slope)
        curve = curve._replace(interval=tuple(ends.tolist()))
    for point in (points[-1], *points):
        is_apart = all(abs(math.log(point.capital / other)) > math.log(2.5) for other in margins)
        if (is_apart or point in (points[0], points[-1])) and point.capital not in margins:
            margins[point.capital] = margin(_gradient(tracer, point, [moves[i] for i in order]))
    knots, widths = np.array(sorted(margins.items())).T
    p = curve.probabilities
    in_height = np.interp(np.log(curve.capitals), np.log(knots), widths)
    return curve._replace(band=normal_range(p, -in_height * p * np.log(p), "logit"))
