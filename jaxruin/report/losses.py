"""Losses beside fitted laws, thinned to what a chart can show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inference.results import Fit
from .tracing import Values

_MOST_POINTS = 400


class Quantiles(NamedTuple):
    family: str
    fitted: Values
    observed: Values


class Tails(NamedTuple):
    """The share of losses at or above each of `losses`, and each family's chance above `sizes`."""

    losses: Values
    shares: Values
    sizes: Values
    survivals: list[tuple[str, Values]]


def _from_the_top(fit: Fit) -> tuple[Values, Values]:
    """Ranks, 1 for the largest, and their losses: all the largest, and fewer and fewer others."""
    losses = np.sort(fit.observations)[::-1]
    ranks = np.arange(1, len(losses) + 1)
    if len(losses) > _MOST_POINTS:
        ranks = np.unique(np.geomspace(1, len(losses), _MOST_POINTS).round().astype(int))
    return ranks.astype(float), losses[ranks - 1]


def quantiles_of(fit: Fit) -> Quantiles:
    ranks, losses = _from_the_top(fit)
    fitted = fit.recorded.quantile(1 - (ranks - 0.5) / len(fit.observations))
    return Quantiles(fit.family, np.asarray(fitted), losses)


def tails_of(fits: Sequence[Fit]) -> Tails:
    ranks, losses = _from_the_top(fits[0])
    sizes = np.geomspace(losses[losses > 0].min(), 3 * losses.max(), 200)
    survivals = [(fit.family, np.asarray(fit.recorded.survival(sizes))) for fit in fits]
    return Tails(losses, ranks / len(fits[0].observations), sizes, survivals)


def distinct_fits(fits: Sequence[Fit]) -> list[Fit]:
    """The converged fits, without second forms of one law, such as Lomax and generalised Pareto."""
    by_score = {}
    for fit in fits:
        if fit.converged:
            by_score.setdefault(round(fit.aic, 3), fit)
    return list(by_score.values())
