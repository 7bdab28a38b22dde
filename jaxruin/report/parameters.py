"""Which parameters of a model to study, how well they are known, and the model with one moved."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..claims import Empirical
from ..claims.phase_type import SIMPLEX
from ..inference.leaves import element_values, float_leaves, replaced
from ..inference.propagation import uncertainty
from ..inference.results import Fit, FitWarning
from ..models.base import AbstractLevyModel

# Ruin probabilities are smooth to about 1e-11, so differences over this step keep five digits.
_STEP = 1e-6


class Move(NamedTuple):
    """A model in which `parameter` has gone from `value` to `value + step`."""

    parameter: str
    value: float
    step: float
    model: AbstractLevyModel


def studied_parameters(model: AbstractLevyModel, fit: Fit | None) -> list[str]:
    """All but the single losses of an empirical law, and what a fit of the model held fixed."""
    names = [
        name
        for leaf in float_leaves(model)
        if not isinstance(leaf.owner, Empirical)
        for name in leaf.elements
    ]
    if fit is None:
        return names
    return [n for n in names if n in fit.parameters or "." not in n or n == "claims.limit"]


def moves_of(model: AbstractLevyModel, fit: Fit | None) -> list[Move]:
    """A small step in each parameter. The moved models reuse whatever was compiled for `model`."""
    values, errors = element_values(model), {} if fit is None else fit.standard_errors
    sizes = {n: max(abs(values[n]), errors.get(n, 0.0)) for n in studied_parameters(model, fit)}
    moves = []
    for leaf in float_leaves(model):
        for index, name in enumerate(leaf.elements):
            if sizes.get(name):
                # Downwards, where a generator's rows and a stable index stay in range.
                step, moved = -_STEP * sizes[name], np.array(leaf.value, float)
                moved.flat[index] += step
                moved = moved / moved.sum() if leaf.domain is SIMPLEX else moved
                changed = replaced(model, {leaf.position: _like(leaf.value, moved)})
                moves.append(Move(name, values[name], step, changed))
    return moves


def _like(original: Any, value: np.ndarray) -> Any:
    """`value` in an array of the original's kind, since another kind would compile again."""
    return 0 * original + value


def expected_claims_range(fit: Fit) -> tuple[float, float]:
    """The 95% interval of a year's expected claims. It is NaN if they may be infinite."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        found = uncertainty(lambda model: model.intensity * model.claims.mean, fit, method="log")
    return float(found.low), float(found.high)


def obstacle_to_band(model: Any, horizon: float, claims_range: tuple[float, float]) -> str | None:
    """Why a first-order interval would mislead at this horizon, if it would."""
    if horizon < math.inf and model.loading is None:
        return None
    if math.isnan(claims_range[1]):
        return "the data do not rule out an infinite mean claim"
    if model.loading is None and model.premium <= claims_range[1]:
        return "the data do not rule out expected claims above the premium, and so certain ruin"
    return None
