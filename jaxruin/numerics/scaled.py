"""Numbers kept as mantissa * exp(exponent), which neither overflow nor underflow."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .precision import LOG_ZERO, largest
from .special import safe_log


class Scaled(NamedTuple):
    """`mantissa * exp(exponent)`, with absolute error about `error * exp(exponent)`."""

    mantissa: Float[Array, "..."]
    exponent: Float[Array, "..."]
    error: Float[Array, "..."]

    @classmethod
    def exact(cls, mantissa: Float[Array, "..."], exponent: ArrayLike = 0.0) -> "Scaled":
        mantissa, exponent = jnp.broadcast_arrays(mantissa, jnp.asarray(exponent, mantissa.dtype))
        return cls(mantissa, exponent, jnp.zeros_like(mantissa))

    @property
    def value(self) -> Float[Array, "..."]:
        return self._expand(self.mantissa)

    @property
    def absolute_error(self) -> Float[Array, "..."]:
        return jax.lax.stop_gradient(self._expand(self.error))

    @property
    def relative_error(self) -> Float[Array, "..."]:
        return jax.lax.stop_gradient(
            jnp.where(self.error == 0, 0.0, self.error / jnp.abs(self.mantissa))
        )

    @property
    def log(self) -> Float[Array, "..."]:
        return safe_log(self.mantissa) + self.exponent

    def _expand(self, mantissa: Float[Array, "..."]) -> Float[Array, "..."]:
        # Halving lets a small mantissa offset an exponent just past the largest float.
        half = jnp.exp(jnp.minimum(self.exponent / 2, math.log(largest()) - 1))
        return mantissa * half * half

    def times(self, factor: ArrayLike = 1.0, exponent: ArrayLike = 0.0) -> "Scaled":
        return Scaled(
            self.mantissa * factor, self.exponent + exponent, self.error * jnp.abs(factor)
        )

    def plus(self, other: "Scaled") -> "Scaled":
        common = jax.lax.stop_gradient(jnp.maximum(self.exponent, other.exponent))
        common = jnp.maximum(common, LOG_ZERO)
        mine, theirs = jnp.exp(self.exponent - common), jnp.exp(other.exponent - common)
        return Scaled(
            self.mantissa * mine + other.mantissa * theirs,
            common,
            self.error * mine + other.error * theirs,
        )

    def where(self, condition: Bool[Array, "..."], other: "Scaled") -> "Scaled":
        """`other` where `condition` holds, and `self` elsewhere."""
        return Scaled(*(jnp.where(condition, b, a) for a, b in zip(self, other, strict=True)))
