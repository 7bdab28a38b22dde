"""The probability of ultimate ruin."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..models.base import AbstractLevyModel
from ..numerics.batching import broadcast_map
from ..numerics.entry import Graded, verb
from ..numerics.parameters import NUMBER
from ..numerics.precision import as_float, by_precision
from ..numerics.scaled import Scaled
from ..scale.functions import discounted_ruin, grade_log
from ..scale.methods import Method, route_for
from ..scale.route import Points, Route


def ultimate_ruin(route: Route, u: Points) -> Scaled:
    certain = route.exponent.drift <= 0
    return discounted_ruin(route, jnp.where(certain, -1.0, u), route.exponent.undiscounted())


@verb(u=NUMBER)
def ruin_probability(model: AbstractLevyModel, u: ArrayLike, *, method: Method = None) -> Graded:
    r"""$\psi(u)$, the probability that the surplus ever falls below zero from capital $u$.

    With a positive drift $m$ it is $1 - m W(u)$, computed without that subtraction so that tiny
    probabilities keep their relative accuracy. Otherwise it is 1.

    Example:
        >>> claims = jxr.claims.LogNormal(mu=-0.5, sigma=1.0)
        >>> model = jxr.CramerLundberg(premium=1.2, intensity=1.0, claims=claims)
        >>> print(f"{jxr.ruin_probability(model, 10.0):.8f}")
        0.23730166
    """
    route = route_for("ruin_probability", model, method)
    return broadcast_map(lambda u: route.grade(ultimate_ruin(route, u)), as_float(u))


def log_ultimate_ruin(route: Route, u: Points) -> Scaled:
    """`ultimate_ruin`, continued by the adjustment coefficient where only its logarithm exists."""
    rate, is_root = route.exponent.decay_rate(route.exponent.undiscounted())
    frozen = jax.lax.stop_gradient(jnp.where(is_root, rate, 1.0))
    farthest = by_precision(2e4, 200.0) / frozen
    beyond = is_root & (u > farthest) & (u < jnp.inf)
    found = ultimate_ruin(route, jnp.where(beyond, farthest, u))
    return found.times(exponent=-rate * jnp.where(beyond, u - farthest, 0.0))


@verb(u=NUMBER)
def log_ruin_probability(
    model: AbstractLevyModel, u: ArrayLike, *, method: Method = None
) -> Graded:
    r"""$\log\psi(u)$, finite long after $\psi$ has underflowed.

    Example:
        >>> claims = jxr.claims.Exponential(rate=1.0)
        >>> model = jxr.CramerLundberg(premium=1.25, intensity=1.0, claims=claims)
        >>> print(f"{jxr.log_ruin_probability(model, 1e5):.6f}")  # log(0.8) - u/5
        -20000.223144
    """
    route = route_for("log_ruin_probability", model, method)
    return broadcast_map(lambda u: grade_log(route, log_ultimate_ruin(route, u)), as_float(u))
