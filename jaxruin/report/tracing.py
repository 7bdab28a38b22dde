"""Ruin against capital from few evaluations, all of one compiled function.

A point within a horizon can take a second. On the axes log(capital) and log(-log(probability))
both light and heavy tails are so nearly straight that a few points and their slopes give the curve.
"""

import math
import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..models.base import AbstractLevyModel
from ..numerics.entry import AccuracyWarning
from ..quantities.ruin import ruin_probability
from .wording import percent, period

Values = NDArray[np.float64]
_NEIGHBOUR = 1.001
_TOLERANCE = 2e-3
_WIDEST_GAP = math.log(5)


class OutOfReach(ValueError):
    """A capital is beyond what can be computed, as for a mean that is barely finite."""


class Point(NamedTuple):
    """`height` is log(-log(probability)), and `slope` its derivative in log(capital)."""

    capital: float
    probability: float
    height: float
    slope: float


def height_of(probability: ArrayLike) -> Any:
    return np.log(-np.log(np.clip(probability, 1e-300, 1 - 1e-7)))


class Tracer:
    """Evaluates ruin by one horizon, and keeps the points. None is the cheaper infinite horizon."""

    def __init__(self, model: AbstractLevyModel, horizon: float | None) -> None:
        self.model, self.horizon = model, horizon
        self.points: list[Point] = []
        self.doubt = 0.0

    def probabilities(self, first: float, second: float) -> Values:
        """Always at two capitals, so that every call shares one compilation."""
        graded = vars(ruin_probability)["graded"]
        found = graded(self.model, np.array([first, second]), horizon=self.horizon)
        values, errors, doubtful = map(np.asarray, found)
        if np.isnan(values).any():
            raise OutOfReach(f"the ruin probability at a capital of {first:.6g} is not a number")
        # Far below any target, a lost digit changes neither the chart nor the capital.
        shares = np.where(doubtful & (values + errors > 1e-12), errors / (values + 1e-300), 0.0)
        self.doubt = max(self.doubt, float(shares.max()))
        return values

    def at(self, capital: float) -> Point:
        values = self.probabilities(capital, capital * _NEIGHBOUR)
        here, beside = height_of(values)
        point = Point(capital, float(values[0]), here, (beside - here) / math.log(_NEIGHBOUR))
        self.points.append(point)
        return point

    def solve(self, target: float, guess: float) -> tuple[float, Point | None]:
        """The capital that meets `target`, by Newton's method, and the last point on the way."""
        if self.horizon in (None, math.inf) and not float(self.model.drift) > 0:
            return math.inf, None
        capital, below, above = guess, 0.0, math.inf
        for attempt in range(80):
            point = self.at(capital)
            rise = height_of(target) - point.height
            if attempt == 0 and rise < 0 and self.probabilities(0.0, 0.0)[0] <= target:
                return 0.0, None
            below, above = (capital, above) if rise > 0 else (below, capital)
            step = rise / point.slope if point.slope > 0 else math.copysign(math.inf, rise)
            if max(abs(step), abs(rise)) < _TOLERANCE:
                return capital * math.exp(step), point
            reach = max(math.log(8), abs(math.log(capital / guess)) / 2)
            capital *= math.exp(min(max(step, -reach), reach))
            if not 1e-100 < capital / guess < 1e100:
                break
            if not below < capital < above:
                capital = math.sqrt(below * above)
        raise OutOfReach(f"no capital up to {below:.0e} holds ruin to {percent(target)}")

    def cover(self, left: float, right: float) -> list[Point]:
        """Points from `left` to `right`, close enough to interpolate."""
        points = {point.capital: point for point in self.points if left <= point.capital <= right}
        points |= {end: self.at(end) for end in (left, right) if end not in points}
        widest = max(_WIDEST_GAP, math.log(right / left) / 16)
        for _ in range(40):
            ordered = sorted(points.values())
            gaps = [(a, b) for a, b in pairwise(ordered) if _is_wide(a, b, widest)]
            if not gaps:
                break
            middle = math.sqrt(gaps[0][0].capital) * math.sqrt(gaps[0][1].capital)
            points[middle] = self.at(middle)
        return sorted(points.values())

    def warn_of_doubt(self) -> None:
        if self.doubt:
            warnings.warn(
                f"Some ruin probabilities ({period(self.horizon or math.inf)}) miss the method's "
                f"stated accuracy. Their estimated error is up to {percent(self.doubt, 1)} of "
                "their value.",
                AccuracyWarning,
                stacklevel=2,
            )


def _is_wide(a: Point, b: Point, widest: float) -> bool:
    width = math.log(b.capital / a.capital)
    # Where the slopes at the ends do not explain the rise, the curve turns in between.
    surprise = abs(b.height - a.height - width * (a.slope + b.slope) / 2)
    turns = max(surprise, width * abs(a.slope - b.slope) / 8) > 0.05
    return width > widest or (turns and width > 0.01 and b.probability < 0.99)


def interpolate(points: list[Point], capitals: Values) -> Values:
    """Probabilities between `points`, from cubics whose slopes are limited to keep them falling."""
    knots, _, heights, slopes = np.array(points).T
    knots, x = np.log(knots), np.log(capitals)
    cell = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    width, rise = np.diff(knots)[cell], np.diff(heights)[cell]
    first, last = (np.clip(slopes[end] * width, 0, 3 * np.abs(rise)) for end in (cell, cell + 1))
    t = (x - knots[cell]) / width
    bend = (1 - t) * (first - rise) - t * (last - rise)
    return np.exp(-np.exp(heights[cell] + t * rise + t * (1 - t) * bend))
