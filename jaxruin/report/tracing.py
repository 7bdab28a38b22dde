"""A smooth curve of ruin against capital through few computed points.

On the axes log(capital) and log(-log(probability)) both light and heavy tails are nearly straight.
"""

import math
from collections.abc import Callable

import numpy as np

from ..inference.observations import Vector as Values

_POINTS_DRAWN = 160
# How far a cubic may leave its chord, as a share of the probability. Its own error is far less.
_BULGE = 0.025


def _height(probabilities: Values) -> Values:
    return np.log(-np.log(np.clip(probabilities, 1e-300, 1 - 1e-7)))


def _cubic(knots: Values, heights: Values, x: Values) -> Values:
    """Between the knots, from cubics whose slopes are limited to keep them rising."""
    slopes = np.gradient(heights, knots, edge_order=2)
    cell = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    width, rise = np.diff(knots)[cell], np.diff(heights)[cell]
    first, last = (np.clip(slopes[end] * width, 0, 3 * np.abs(rise)) for end in (cell, cell + 1))
    t = (x - knots[cell]) / width
    bend = (1 - t) * (first - rise) - t * (last - rise)
    return heights[cell] + t * rise + t * (1 - t) * bend


def _middles_wanted(knots: Values, probabilities: Values, lowest: float) -> Values:
    """The middle of each gap in view in which the curve may turn."""
    heights, widths = _height(probabilities), np.diff(knots)
    # Three knots show a bend, which may lie on either side of the middle one.
    bends = np.pad(np.abs(np.diff(np.diff(heights) / widths)) / (widths[1:] + widths[:-1]), 1)
    bulges = np.maximum(bends[1:], bends[:-1]) * widths**2 / 4
    bulges *= -np.log(np.clip(probabilities[1:], lowest, 1.0))
    wanted = (bulges > _BULGE) & (probabilities[:-1] > lowest) & (widths > 1e-3)
    return (knots[:-1] + widths / 2)[wanted]


def traced(
    ruin: Callable[[Values], Values], left: float, through: float, lowest: float
) -> tuple[Values, Values]:
    """Capitals and probabilities from `left` to past `through`, and on while above `lowest`."""
    count = min(max(math.ceil(math.log(through / left) / math.log(3)), 2), 20)
    knots = np.log(np.append(np.geomspace(left, through, count + 1), 1.5 * through))
    found = ruin(np.exp(knots))
    for _ in range(24):
        new = _middles_wanted(knots, found, lowest)
        if found[-1] > lowest and knots[-1] < math.log(1000 * through):
            new = np.append(new, knots[-1] + math.log(3))
        if not len(new):
            break
        # The verb has one program for up to 32 capitals.
        new = new[-32:]
        knots, order = np.unique(np.append(knots, new), return_index=True)
        found = np.append(found, ruin(np.exp(new)))[order]
    heights = _height(found)
    right = np.interp(_height(np.array(lowest)), np.maximum.accumulate(heights), knots)
    x = np.linspace(knots[0], max(right, math.log(through)), _POINTS_DRAWN)
    return np.exp(x), np.exp(-np.exp(_cubic(knots, heights, x)))
