"""Maximise a sum over observations, with one compiled search for each family."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from ..numerics.entry import entry
from ..numerics.parameters import is_valid
from ..numerics.precision import as_float, by_precision
from .coordinates import Coordinates
from .newton import NEWTON, Best, NewtonState
from .observations import Vector

_CHUNK = 512
_SKETCH_TOP, _SKETCH_GROUPS = 256, 768


class Objective(NamedTuple):
    """`terms(tree, observations, settings)` gives each observation's share of the sum."""

    terms: Callable[[Any, Array, Any], Array]
    settings: Any


class Packed(NamedTuple):
    """Observations in chunks, of which `used` are filled. Most data sets share one shape."""

    points: Float[Any, "chunks chunk"]
    weights: Float[Any, "chunks chunk"]
    used: Int[Any, ""]


def pack(points: Vector, counts: Vector, room: int = 0) -> Packed:
    chunks = 8
    while chunks * _CHUNK < max(len(points), room):
        chunks *= 8
    padding = (0, chunks * _CHUNK - len(points))
    return Packed(
        np.pad(points, padding, mode="edge").reshape(chunks, _CHUNK),
        np.pad(counts / counts.sum(), padding).reshape(chunks, _CHUNK),
        np.asarray(-(-len(points) // _CHUNK), np.int32),
    )


def _sketch(points: Vector, counts: Vector) -> Packed:
    """Sorted observations, all but the largest merged in groups."""
    merged = len(points) - _SKETCH_TOP
    firsts = np.linspace(0, merged, _SKETCH_GROUPS, endpoint=False).astype(int)
    firsts = np.append(firsts, np.arange(merged, len(points)))
    totals = np.add.reduceat(counts, firsts)
    return pack(np.add.reduceat(counts * points, firsts) / totals, totals, len(points))


def _with_slope(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    # Forward mode compiles fastest, and parameters are few.
    def both(point: Array) -> Any:
        def along(axis: Array) -> Any:
            return jax.jvp(function, (point,), (axis,))

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(point), dtype=point.dtype))

    return both


@entry()
def climb(
    objective: Objective, coordinates: Coordinates, start: Any, data: Packed, steps: Any
) -> Best:
    """Minimise minus the mean of the terms, from `start`."""

    def add_chunk(point: Array, index: Array, totals: tuple) -> tuple:
        def share(point: Array) -> Array:
            terms = objective.terms(coordinates.tree(point), data.points[index], objective.settings)
            return -jnp.sum(jnp.where(data.weights[index] > 0, terms, 0.0) * data.weights[index])

        (value, gradient), (_, hessian) = _with_slope(_with_slope(share))(point)
        return jax.tree.map(jnp.add, totals, (value, gradient, hessian))

    def advance(carry: tuple) -> tuple:
        count, point, state = carry
        invalid = jnp.where(is_valid(coordinates.tree(point)), as_float(0.0), jnp.nan)
        zeros = invalid, jnp.zeros_like(point), jnp.zeros_like(state.best.hessian)
        value, gradient, hessian = jax.lax.fori_loop(
            0, data.used, lambda index, totals: add_chunk(point, index, totals), zeros
        )
        move, state = NEWTON.update(gradient, state, point, value=value, hessian=hessian)
        return count + 1, optax.apply_updates(point, move), state

    def unfinished(carry: tuple) -> Array:
        count, _, state = carry
        # Further out, the square of a parameter would overflow.
        in_range = jnp.abs(state.best.point).max() < by_precision(150.0, 20.0)
        return (count < steps) & in_range & ~state.finished

    state = jax.lax.while_loop(unfinished, advance, (0, start, NEWTON.init(start)))[2]
    return cast(NewtonState, state).best


class Summit(NamedTuple):
    """Where a search ended. `value` is the mean of the terms; the derivatives are of minus that."""

    coordinates: Coordinates
    point: Vector
    value: float
    gradient: Vector
    hessian: Float[np.ndarray, "n n"]

    @staticmethod
    def of(coordinates: Coordinates, best: Best) -> "Summit":
        point, value, gradient, hessian = (np.asarray(part, float) for part in best)
        return Summit(coordinates, point, -float(value), gradient, (hessian + hessian.T) / 2)

    @property
    def is_maximum(self) -> bool:
        """Whether the point is stationary, with curvature clear of rounding in every direction."""
        floor, diagonal = by_precision(1e-10, 1e-5), np.diag(self.hessian)
        if not np.isfinite(self.value) or diagonal.min() < floor:
            return False
        if np.linalg.eigvalsh(self.hessian / np.sqrt(np.outer(diagonal, diagonal)))[0] < floor:
            return False
        step = np.linalg.solve(self.hessian, self.gradient)
        short = np.abs(step).max() < by_precision(1e-4, 1e-2)
        return bool(short and step @ self.gradient < by_precision(1e-12, 1e-6))

    def is_spike(self, observations: float) -> bool:
        """Whether it was still climbing, as when a density piles up on single observations."""
        return not self.is_maximum and np.abs(self.gradient).max() * observations > 0.5


def ascend(
    objective: Objective, coordinates: Coordinates, start: Vector, data: Packed, steps: int
) -> Summit:
    found = climb(objective, coordinates, start, data, np.asarray(steps, np.int32))
    return Summit.of(coordinates, found)


def _ranked(summits: list[Summit], observations: float) -> list[Summit]:
    def rank(summit: Summit) -> tuple[bool, float]:
        failed = not np.isfinite(summit.value) or summit.is_spike(observations)
        # A true maximum wins a tie.
        return failed, -summit.value - by_precision(1e-10, 1e-5) * summit.is_maximum

    return sorted(summits, key=rank)


def maximise(objective: Objective, starts: Sequence[Coordinates], observations: Vector) -> Summit:
    """The best end of the searches from `starts`. A spike wins only if every search finds one."""
    points, counts = np.unique(observations, return_counts=True)
    whole, is_large = pack(points, counts), len(points) > 2 * (_SKETCH_TOP + _SKETCH_GROUPS)
    first = _sketch(points, counts) if is_large else whole
    summits = [ascend(objective, start, np.zeros(start.size), first, 400) for start in starts]
    summits = _ranked(summits, len(observations))
    if not is_large:
        return summits[0]
    rivals = [s for s in summits if 1e-7 < abs(summits[0].value - s.value) < 1e-3][:1]
    summits = [ascend(objective, s.coordinates, s.point, whole, 80) for s in [summits[0], *rivals]]
    if not np.isfinite(summits[0].value):  # a law that suits the sketch may exclude a loss
        summits += [ascend(objective, start, np.zeros(start.size), whole, 400) for start in starts]
    return _ranked(summits, len(observations))[0]
