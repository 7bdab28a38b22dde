"""How far a fitted law is from its losses."""

from typing import Any, NamedTuple

import numpy as np

from ..claims import AbstractClaimLaw
from .laws import ObservedBody
from .losses import Losses
from .observations import Vector
from .recording import above, threshold_of
from .results import Fit, losses_of

_BLOCK = 2048


class Distances(NamedTuple):
    r"""Distances between the recorded losses' distribution $F_n$ and the fitted one, $F$.

    Attributes:
        kolmogorov_smirnov: $\sup |F_n - F|$.
        cramer_von_mises: $n \int (F_n - F)^2\,dF$.
        anderson_darling: $n \int (F_n - F)^2 / (F (1 - F))\,dF$, which stresses the tails.
    """

    kolmogorov_smirnov: float
    cramer_von_mises: float
    anderson_darling: float


def log_survival_at(law: AbstractClaimLaw, sizes: Vector) -> Vector:
    """In blocks of one size, so that a family compiles it once."""
    distinct, place = np.unique(sizes, return_inverse=True)
    blocks = np.pad(distinct, (0, -len(distinct) % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    return np.concatenate([np.asarray(law.log_survival(block), float) for block in blocks])[place]


def excesses(losses: Losses, threshold: float) -> Losses:
    """What a generalised Pareto tail is fitted to."""
    losses = above(losses, threshold)
    floors, caps = np.maximum(losses.floors - threshold, 0.0), losses.caps - threshold
    return Losses(losses.values - threshold, floors, caps, losses.weights).simplified()


def fitted_part(fit: Fit) -> tuple[AbstractClaimLaw, Losses, float] | None:
    """The law that was fitted, the losses that it was fitted to, and their offset from zero."""
    law: Any = fit.law
    if not isinstance(law, ObservedBody):
        return law, losses_of(fit), 0.0
    tail: Any = law.tail
    threshold = threshold_of(law)
    return tail and (tail.law, excesses(losses_of(fit), threshold), threshold)


def _between_bands(law: AbstractClaimLaw, losses: Losses) -> Distances:
    """Sums over the edges of the bands in place of the integrals."""
    assert losses.band_ends is not None
    edges = np.unique(np.concatenate([losses.floors[:1], losses.values, losses.band_ends]))
    logs = log_survival_at(law, edges)
    fitted = -np.expm1(logs - logs[0])
    counted = np.searchsorted(losses.band_ends, edges, side="right")
    gaps = np.append(0.0, np.cumsum(losses.repeats))[counted] / losses.total - fitted
    squares, spread = gaps**2 * np.diff(fitted, prepend=0.0), fitted * np.exp(logs - logs[0])
    weighted = squares[spread > 0] / spread[spread > 0]
    count = losses.total
    return Distances(*map(float, (abs(gaps).max(), count * squares.sum(), count * weighted.sum())))


def distances_of(law: AbstractClaimLaw, losses: Losses) -> Distances:
    if losses.band_ends is not None:
        return _between_bands(law, losses)
    # Under the law each loss's hazard from its own truncation is a standard exponential draw.
    floors, values, caps = log_survival_at(
        law, np.concatenate([losses.floors, losses.values, losses.caps])
    ).reshape(3, -1)
    hazards, place = np.unique(np.maximum(floors - values, 0.0), return_inverse=True)
    leaving = np.bincount(place, losses.repeats)
    known = np.bincount(place, losses.repeats * ~losses.censored)
    # The Kaplan-Meier estimate F_n is `level` while F rises from `left` to `right`.
    level = np.append(0.0, 1 - np.cumprod(1 - known / np.cumsum(leaving[::-1])[::-1]))
    logs = -np.concatenate([[0.0], hazards, [np.max(floors - caps)]])
    if level[-1] < 1:  # nothing is known beyond a last loss that was capped
        logs, level = logs[:-1], level[:-1]
    left, right, count = -np.expm1(logs[:-1]), -np.expm1(logs[1:]), losses.total
    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.where(level > 0, level**2 * np.log(right / left), 0.0)
        upper = np.where(level < 1, (1 - level) ** 2 * -np.diff(logs), 0.0)
    weighted = lower + upper - (right - left)
    return Distances(
        float(np.max(np.maximum(level - left, right - level))),
        float(count * np.sum((right - level) ** 3 - (left - level) ** 3) / 3),
        float(count * np.sum(weighted[np.isfinite(weighted)])),
    )


def goodness_of_fit(fit: Fit) -> Distances:
    """Distances of a fit from its losses, between the truncation and the limit. Lower is better.

    There are no p-values: the tabulated ones are far too kind to a law fitted to the same losses.
    Losses exactly at an end of the law's range would make the Anderson-Darling integral
    infinite, so it leaves out the gap between them and the next loss.

    Where terms vary, each loss is placed in the law given its own truncation, and $F_n$ is the
    Kaplan-Meier estimate of those places. Grouped losses are compared at the edges of their
    bands. For an observed body, the distances are those of its tail from the losses there.

    Args:
        fit: From `fit_claims` or `fit_model`.

    Returns:
        The three distances.

    Example:
        >>> fit = jxr.fit_claims(jxr.claims.Exponential, [1.0, 2.0, 4.0, 5.0], truncation=1.0)
        >>> print(f"{jxr.inference.goodness_of_fit(fit).kolmogorov_smirnov:.6f}")  # 1/2 - e^-1.5
        0.276870
    """
    if not isinstance(fit, Fit) or fit.period is not None:
        raise TypeError("goodness_of_fit: fit must come from fit_claims or fit_model.")
    part = fitted_part(fit)
    return Distances(0.0, 0.0, 0.0) if part is None else distances_of(*part[:2])
