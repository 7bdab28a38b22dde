"""The least discounted capital that keeps the surplus from going below zero."""

import jax.numpy as jnp

from ..numerics.precision import as_float
from ..numerics.scaled import Scaled
from ..scale.potential import Potential, one
from ..scale.route import Points


def least_injections(potential: Potential, x: Points, at_records: bool = False) -> Scaled:
    """The deficit at ruin, and from then on the cost of staying solvent from zero, for x >= 0.

    With `at_records`, what the perturbation takes is made good only at the next claim record.
    """
    exponent, phi = potential.exponent, potential.phi
    stop_loss, _, no_mean = potential.jump_tail(far=True).above(continued=True)
    ahead, start, no_variance = stop_loss.mended().above(phi, continued=True)
    spread = start.plus(one(exponent.model._asymptote().curvature))
    killing = jnp.where(potential.killing > 0, potential.killing, 1.0)
    from_zero = spread.times(1 / killing)
    if at_records:
        discounts = phi > 0
        safe = jnp.where(discounts, phi, 1.0)
        variance = (
            0.0
            if exponent.parts is None or exponent.parts.perturbation is None
            else exponent.parts.perturbation.variance
        )
        mean_step = jnp.where(discounts, exponent.rest(safe) / safe, as_float(variance) / 2)
        from_zero = from_zero.minus(one(mean_step / (exponent.premium + exponent.rest(phi))))
    found = potential.spread(ahead.mended(), x).plus(potential.ruin(x).product(from_zero))
    endless = (no_mean + no_variance > 0) | (potential.killing == 0)
    return found.where(endless, one(jnp.inf))
