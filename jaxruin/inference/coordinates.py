"""Free coordinates for the estimated parameters, traceable and free of redundancy.

Unlike the chart of `optimize`, these give n probabilities n - 1 coordinates, so that a Hessian in
them can be inverted.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..claims.phase_type import SIMPLEX, PhaseType
from ..numerics.entry import entry
from ..numerics.precision import epsilon
from .leaves import Leaf, float_leaves, replaced


class _Block(NamedTuple):
    """How one leaf moves. `moving` indexes the elements that have a coordinate."""

    position: int
    move: Callable[["_Block", Array, Array], Array]
    moving: tuple[int, ...]
    # The elements that are reported as estimates.
    shown: tuple[int, ...]
    low: float = -np.inf
    high: float = np.inf


def _within_range(block: _Block, start: Array, shift: Array) -> Array:
    if block.high == np.inf:
        return block.low + (start - block.low) * jnp.exp(shift)
    odds = jnp.log((start - block.low) / (block.high - start))
    return block.low + (block.high - block.low) * jax.nn.sigmoid(odds + shift)


def _without_unit(block: _Block, start: Array, shift: Array) -> Array:
    return start + jnp.sinh(shift)


def _relative(block: _Block, start: Array, shift: Array) -> Array:
    return start + jnp.where(start == 0, 1.0, jnp.abs(start)) * jnp.sinh(shift)


def _probabilities(block: _Block, start: Array, shift: Array) -> Array:
    weights = start * jnp.exp(shift)
    return weights / jnp.sum(weights)


def _generator(block: _Block, start: Array, shift: Array) -> Array:
    """Scale each rate of transition and, in the diagonal's place, each rate of absorption."""
    diagonal = np.eye(len(start), dtype=bool)
    present = np.isin(np.arange(start.size), block.moving).reshape(start.shape)
    rates = jnp.where(diagonal, -jnp.sum(start, axis=1, keepdims=True), start)
    rates = jnp.where(present, rates * jnp.exp(shift), 0.0)
    return jnp.where(diagonal, -jnp.sum(rates, axis=1, keepdims=True), rates)


def _block(leaf: Leaf) -> _Block:
    value, domain = np.asarray(leaf.value), leaf.domain
    every, nonzero = tuple(range(value.size)), tuple(np.flatnonzero(value).tolist())
    if domain is SIMPLEX:
        return _Block(leaf.position, _probabilities, nonzero[1:], nonzero if nonzero[1:] else ())
    if isinstance(leaf.owner, PhaseType):
        rates = value - np.diag(value.sum(axis=1) + np.diag(value))
        present = rates > -8 * epsilon() * np.diag(value)[:, None] * np.eye(len(value))
        return _Block(leaf.position, _generator, tuple(np.flatnonzero(present).tolist()), nonzero)
    if domain is not None and domain.low > -np.inf:
        return _Block(leaf.position, _within_range, every, every, domain.low, domain.high)
    # A step must not depend on the unit of money, which only shifts a logarithm such as mu.
    move = _without_unit if leaf.field in ("mu", "shape") else _relative
    return _Block(leaf.position, move, every, every)


class Coordinates(eqx.Module):
    """Zero at `origin`; a step of 1 is a factor of about e. Zero probabilities stay zero."""

    origin: Any
    blocks: tuple[_Block, ...] = eqx.field(static=True)

    @staticmethod
    def around(origin: Any, is_free: Callable[[Leaf], bool]) -> "Coordinates":
        blocks = (_block(leaf) for leaf in float_leaves(origin) if is_free(leaf))
        return Coordinates(origin, tuple(block for block in blocks if block.moving))

    @staticmethod
    def of_estimates(tree: Any, names: tuple[str, ...]) -> "Coordinates":
        return Coordinates.around(tree, lambda leaf: not set(leaf.elements).isdisjoint(names))

    @property
    def size(self) -> int:
        return sum(len(block.moving) for block in self.blocks)

    @property
    def names(self) -> tuple[str, ...]:
        """The estimated elements, which outnumber the coordinates where their sum is fixed."""
        elements = {leaf.position: leaf.elements for leaf in float_leaves(self.origin)}
        return tuple(elements[block.position][i] for block in self.blocks for i in block.shown)

    def tree(self, point: Float[Array, " size"]) -> Any:
        leaves, changes, offset = jax.tree.leaves(self.origin), {}, 0
        for block in self.blocks:
            start = jnp.asarray(leaves[block.position])
            shift = point[offset : offset + len(block.moving)]
            if len(block.moving) < start.size:
                shift = jnp.zeros(start.size, shift.dtype).at[np.array(block.moving)].set(shift)
            changes[block.position] = block.move(block, start, shift.reshape(start.shape))
            offset += len(block.moving)
        return replaced(self.origin, changes)

    def elements(self, point: Float[Array, " size"]) -> Float[Array, " names"]:
        leaves = jax.tree.leaves(self.tree(point))
        return jnp.stack([leaves[b.position].ravel()[i] for b in self.blocks for i in b.shown])


@entry()
def locate(coordinates: Coordinates, point: Any) -> tuple[Any, Float[Array, "names size"]]:
    """The tree at `point`, and the derivatives of its estimated elements."""
    return coordinates.tree(point), jax.jacfwd(coordinates.elements)(point)
