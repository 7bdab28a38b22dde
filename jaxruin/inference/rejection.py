"""Whether the losses reject a fitted law's mean or upper quantiles.

Ruin is decided by these, while the likelihood is decided by the many small losses.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..claims import AbstractClaimLaw
from ..numerics.precision import epsilon
from .distances import fitted_part, log_survival_at
from .losses import Losses
from .observations import Vector
from .results import Fit

# The normal score of a chance of 1 in 1,000. With up to ten tests on each side, which overlap, a
# true law is rejected less than once in a hundred times.
_CRITICAL = 3.09
_GRID, _TERMS_AT_ONCE = 192, 4096


def size_text(size: float) -> str:
    return f"{size:,.0f}" if 1e3 <= size < 1e15 else f"{size:.4g}"


def _just_below(sizes: Vector) -> Vector:
    return sizes * (1 - 8 * epsilon())


def expected_above(law: AbstractClaimLaw, losses: Losses, sizes: Vector) -> Vector:
    """How many of the recorded losses should exceed each size, given the terms of each."""
    (floors, caps, _), repeats = losses.terms()
    at_sizes, at_floors = np.split(log_survival_at(law, np.append(sizes, floors)), [len(sizes)])
    total = np.zeros(len(sizes))
    for first in range(0, len(repeats), _TERMS_AT_ONCE):
        part = slice(first, first + _TERMS_AT_ONCE)
        chances = np.exp(np.minimum(at_sizes[:, None] - at_floors[part], 0.0))
        total += (chances * (sizes[:, None] < caps[part])) @ repeats[part]
    return total


def _gamma_score(rank: Vector, expected: Vector) -> Vector:
    """The normal score of the chance that a Poisson count falls short of `rank`.

    It is the signed root of the deviance with its first correction, within 0.07 even at rank 1.
    """
    ratio = np.maximum(expected, 1e-300) / rank
    root = np.sqrt(2 * rank * np.maximum(ratio - 1 - np.log(ratio), 0.0))
    return np.sign(ratio - 1) * root + 1 / (3 * np.sqrt(rank))


def _of_quantiles(law: AbstractClaimLaw, losses: Losses, offset: float) -> Iterator[str]:
    """Counts of losses from the top tenth, the top thirtieth and so on, up to the largest loss."""
    order = np.argsort(-losses.values)
    values, reached = losses.values[order], np.append(0.0, np.cumsum(losses.repeats[order]))
    top = losses.total / (1.5 if offset else 10)
    ranks = np.append(top / 3.0 ** np.arange(math.log(max(top, 1), 3)), 0.0)
    sizes = np.unique(values[np.searchsorted(reached[1:], ranks)])
    beyond, seen = (reached[np.searchsorted(-values, -sizes, side)] for side in ("left", "right"))
    # Tied losses may have been rounded, from as far as the next smaller one or half their size.
    lower = np.maximum(np.append(values, 0.0)[np.searchsorted(-values, -sizes, "right")], sizes / 2)
    points = _just_below(np.append(sizes, lower))
    expected, before_rounding = expected_above(law, losses, points).reshape(2, -1)
    least, most = (beyond + 1, seen) if losses.band_ends is None else (seen, seen + 1)
    seen, most = np.maximum(seen, 1), np.maximum(most, 1)
    too_light = -np.minimum(_gamma_score(least, expected), _gamma_score(seen, before_rounding))
    scores = np.maximum(too_light, _gamma_score(most, expected))
    if scores[worst := np.argmax(scores)] > _CRITICAL:
        many = f"{expected[worst]:.2g}" if expected[worst] < 10 else f"{expected[worst]:,.0f}"
        yield (
            f"It expects {many} losses of {size_text(sizes[worst] + offset)} or more, and the data "
            f"have {seen[worst]:,.0f}."
        )


def _deviance(sizes: Vector, chances: Vector, mean: float) -> float:
    """Twice Cramér's rate for a sample mean: the least tilt of the law that would give it."""
    gaps, logs = (sizes - mean) / sizes.max(), np.log(chances)
    if not gaps.min() < 0 < gaps.max():
        return math.inf

    def tilted(step: float) -> tuple[float, Vector]:
        exponents = logs + math.sinh(step) * gaps
        return exponents.max(), np.exp(exponents - exponents.max())

    low, high = -40.0, 40.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if tilted(middle)[1] @ gaps < 0 else (low, middle)
    peak, weights = tilted(low)
    return -2 * (peak + math.log(weights.sum()))


def capped_law(law: AbstractClaimLaw, losses: Losses) -> tuple[Vector, Vector]:
    """Sizes and their chances for a recorded loss, capped at the largest one."""
    floor, top = losses.floors.min(), losses.values.max()
    gaps = losses.values[losses.values > floor] - floor
    caps = np.unique(losses.caps[losses.caps <= top])[-_GRID:]
    # Steps of one ratio resolve a wide law, and steps of one length a narrow law far from zero.
    wide = floor + np.geomspace(gaps.min() / 100, top - floor, 2 * _GRID)[:-1]
    narrow = np.linspace(max(2 * losses.values.min() - top, floor), top, _GRID)
    edges = np.unique(np.concatenate([[floor], wide, narrow, caps, _just_below(caps)]))
    chances = -np.diff(np.append(expected_above(law, losses, edges) / losses.total, 0.0))
    sizes = np.append((edges[1:] + edges[:-1]) / 2, top)[chances > 0]
    return sizes, chances[chances > 0] / chances[chances > 0].sum()


def _of_mean(law: AbstractClaimLaw, losses: Losses, offset: float) -> Iterator[str]:
    """With the law capped at the largest loss, since the data say nothing of what lies beyond.

    A sample mean from a heavy tail is far from normal, so the chance comes from the saddlepoint.
    """
    sizes, chances = capped_law(law, losses)
    mean = float(np.average(losses.values, weights=losses.repeats))
    if losses.total * _deviance(sizes, chances, mean) > _CRITICAL**2:
        capped = float(sizes @ chances)
        which = f"loss above {size_text(offset)}" if offset else "loss"
        yield (
            f"Its mean {which}, capped at the largest seen, is "
            f"{size_text(capped + offset)} against the data's {size_text(mean + offset)}."
        )


def rejections_of(fit: Fit) -> tuple[str, ...]:
    if not fit.converged or (part := fitted_part(fit)) is None:
        return ()
    law, losses, offset = part
    tests = [_of_mean, _of_quantiles] if losses.band_ends is None else [_of_quantiles]
    return tuple(text for test in tests for text in test(law, losses.as_sample(), offset))
