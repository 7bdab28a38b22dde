"""Take a derivative element by element, or attach one, possibly infinite, to a value."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .precision import largest


def derivative(function: Callable[[Array], Array], order: int = 1) -> Callable[[Array], Array]:
    if order == 0:
        return function
    lower = derivative(function, order - 1)
    return lambda x: jax.jvp(lower, (x,), (jnp.ones_like(x),))[1]


def with_slope(x: Float[Array, "..."], slope: Float[Array, "..."]) -> Float[Array, "..."]:
    """slope * x. Where the slope is infinite the value is 0 and only the derivative is infinite."""
    infinite = jnp.isinf(slope)
    big = jnp.where(infinite, largest(), 0.0)
    # Two finite factors overflow a non-zero tangent but leave a zero one alone. The barrier keeps
    # the compiler from multiplying them first.
    step = jax.lax.optimization_barrier((x - jax.lax.stop_gradient(x)) * big)
    return jnp.where(infinite, 0.0, slope) * x + step * jnp.where(slope < 0, -big, big)
