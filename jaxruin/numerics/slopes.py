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


@jax.custom_jvp
def unknown_slope(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Zero, with a NaN derivative in each direction that moves `x`, in either mode."""
    # Unlike a constant it is batched as x is, which a custom derivative needs under vmap.
    return jnp.where(False, x, 0.0)


@unknown_slope.defjvp
def _unknown_slope_rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    def scaled(*factors: float) -> Array:
        found = tangents[0]
        for factor in factors:
            found = jax.lax.optimization_barrier(found * factor)
        return found

    # Overflowing and then multiplying by zero turns all but zero into NaN, and is linear in form.
    # Reverse mode applies the factors in the opposite order.
    big = largest()
    return unknown_slope(primals[0]), scaled(big, big, 0.0) + scaled(0.0, big, big)
