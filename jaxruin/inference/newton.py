"""Newton's method in a trust region, as an optax optimiser.

Truncated likelihoods have long curved ridges, on which a first-order method stops early and cannot
tell a maximum from a slope that levels off. Newton's step can: it shrinks quadratically at a
maximum, and keeps its length while the gain dies away along a ridge.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float, Int

from ..numerics.matrix import product
from ..numerics.parameters import Scalar
from ..numerics.precision import as_float, by_precision

_LARGEST_RADIUS = 16.0


class Best(NamedTuple):
    """The best point so far, and the quadratic model there."""

    point: Float[Array, " size"]
    value: Scalar
    gradient: Float[Array, " size"]
    hessian: Float[Array, "size size"]


class NewtonState(NamedTuple):
    best: Best
    radius: Scalar
    # The length of the last step, and the fall that it promised.
    length: Scalar
    promise: Scalar
    # The fall that an undamped step promises.
    gain: Scalar
    # How many steps in a row were negligible, and how many gained next to nothing.
    settled: Int[Array, ""]
    idle: Int[Array, ""]

    @property
    def finished(self) -> Bool[Array, ""]:
        stuck = self.radius < by_precision(1e-10, 1e-5)
        return (self.settled >= 2) | (self.idle >= 5) | stuck


def _initial(params: Any) -> NewtonState:
    zero, infinity, count = as_float(0.0), as_float(jnp.inf), jnp.zeros((), jnp.int32)
    best = Best(params, infinity, jnp.zeros_like(params), as_float(jnp.eye(len(params))))
    return NewtonState(best, as_float(1.0), zero, zero, infinity, count, count)


def _step(best: Best, radius: Scalar) -> tuple[Array, Scalar, Scalar, Scalar]:
    """The least damped step that fits and its promise; the undamped step's length and promise."""
    # A batched LAPACK call can hang: see numerics.elimination.
    curvatures, axes = sequential_vmap(lambda matrix: jnp.linalg.eigh(matrix))(best.hessian)
    # Taking their size makes a saddle repel.
    curvatures = jnp.abs(curvatures) + by_precision(1e-15, 1e-7) * (1 + jnp.abs(curvatures).max())
    slopes = product(best.gradient, axes)
    dampings = as_float([0.0, *(2.0 ** (-k / 2) for k in range(80, -1, -1))])
    steps = -slopes / (curvatures + dampings[:, None] * jnp.linalg.norm(slopes) / radius)
    lengths = jnp.linalg.norm(steps, axis=1)
    promises = -jnp.sum(steps * (slopes + curvatures * steps / 2), axis=1)
    chosen = jnp.argmax(lengths <= 1.001 * radius)
    return product(axes, steps[chosen]), promises[chosen], lengths[0], promises[0]


def _update(
    updates: Any, state: Any, params: Any = None, **extra_args: Any
) -> tuple[Array, NewtonState]:
    trial = Best(params, extra_args["value"], updates, extra_args["hessian"])
    finite = jnp.isfinite(trial.value + trial.gradient.sum() + trial.hessian.sum())
    # Values are means over the observations, so one allowance for rounding serves any data.
    fall = state.best.value - trial.value + by_precision(1e-11, 1e-5)
    accepted = finite & (fall >= 0.1 * state.promise)
    wider = jnp.clip(2 * state.length, state.radius, _LARGEST_RADIUS)
    radius = jnp.where(fall >= 0.7 * state.promise, wider, state.radius)
    radius = jnp.where(accepted, radius, state.length / 4)
    best = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, state.best)
    step, promise, full_length, gain = _step(best, jnp.maximum(radius, 1e-12))

    def streak(count: Array, holds: Array) -> Array:
        return jnp.where(accepted, jnp.where(holds, count + 1, 0), count)

    negligible = by_precision(1e-13, 1e-7)
    settled = (full_length < by_precision(1e-6, 1e-3)) & (gain < negligible)
    # A gain that is small but growing is the way back from a ridge.
    idle = (gain < by_precision(1e-9, 1e-6)) & (gain < jnp.maximum(state.gain, negligible))
    counts = streak(state.settled, settled), streak(state.idle, idle)
    state = NewtonState(best, radius, jnp.linalg.norm(step), promise, gain, *counts)
    return best.point + step - params, state


# `update` takes the `value` and the `hessian` at the parameters as extra arguments.
NEWTON = optax.GradientTransformationExtraArgs(_initial, _update)
