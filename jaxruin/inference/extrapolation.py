"""How much of a fitted law's mean lies beyond the largest loss.

It is summed from the survival function, whose program every ranking has already compiled.
"""

import math
from typing import NamedTuple

import numpy as np

from ..claims import AbstractClaimLaw
from .distances import fitted_part
from .losses import Losses
from .rejection import capped_law, expected_above
from .results import Fit, losses_of


class Reach(NamedTuple):
    """The mean cost under a law, and the part of it that lies above the largest loss."""

    mean: float = math.nan
    beyond: float = 0.0

    @property
    def is_mostly_unseen(self) -> bool:
        return self.beyond >= self.mean / 2


def _beyond(law: AbstractClaimLaw, losses: Losses) -> float:
    """The expected sum of the excesses over the largest loss."""
    top = losses.values.max()
    # The far end stays within single precision.
    gaps = np.geomspace((top - losses.values.min()) * 1e-6, max(min(top * 1e20, 1e36), top), 600)
    heights = gaps * np.nan_to_num(expected_above(law, losses, top + gaps))
    step = math.log(gaps[1] / gaps[0])
    if not heights[-1] > 0:
        return float(step * heights.sum())
    # Further out, a power tail falls by the same ratio at each step.
    ratio = (heights[-1] / heights[-21]) ** (1 / 20)
    return (
        math.inf if ratio >= 1 else float(step * (heights[:-1].sum() + heights[-1] / (1 - ratio)))
    )


def reach_of(fit: Fit) -> Reach:
    if not fit.converged or (part := fitted_part(fit)) is None:
        return Reach()
    (law, losses, _), whole = part, losses_of(fit)
    if losses.band_ends is not None:
        ends = np.where(losses.censored, losses.values, losses.band_ends)
        losses = whole = losses._replace(values=np.append(losses.values[0], ends[1:]))
    sizes, chances = capped_law(law, losses)
    # An observed body and the deductibles are the same for the law as for the losses.
    surplus = losses.total * (sizes @ chances) - losses.values @ losses.repeats
    beyond = _beyond(law, losses) / whole.total
    return Reach(float(whole.mean_plus(0) + surplus / whole.total + beyond), beyond)
