"""Attach a derivative, possibly an infinite one, to a value."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .precision import largest


def with_slope(x: Float[Array, "..."], slope: Float[Array, "..."]) -> Float[Array, "..."]:
    """slope * x. Where the slope is infinite the value is 0 and only the derivative is infinite."""
    infinite = jnp.isinf(slope)
    big = jnp.where(infinite, largest(), 0.0)
    # Two finite factors overflow a non-zero tangent but leave a zero one alone. The barrier keeps
    # the compiler from multiplying them first.
    step = jax.lax.optimization_barrier((x - jax.lax.stop_gradient(x)) * big)
    return jnp.where(infinite, 0.0, slope) * x + step * jnp.where(slope < 0, -big, big)
