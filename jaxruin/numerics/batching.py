"""Mapping over broadcast arguments, in batches that bound memory."""

import sys
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Result = TypeVar("Result")


def broadcast_map(
    function: Callable[..., Result],
    points: Float[Array, "..."] | tuple[Float[Array, "..."], ...],
    *scalars: Float[Array, "..."],
    batch: int = sys.maxsize,
) -> Result:
    """Broadcast `function(vector, *scalars)`, calling it once for each set of scalars.

    A tuple of `points` gives as many vectors. At most `batch` sets are worked on at once.
    """
    vectors = points if isinstance(points, tuple) else (points,)
    shape = jnp.broadcast_shapes(*(array.shape for array in (*vectors, *scalars)))
    vectors = [jnp.broadcast_to(vector, shape) for vector in vectors]
    if all(scalar.size == 1 for scalar in scalars):
        flat = function(*(v.reshape(-1) for v in vectors), *(s.reshape(()) for s in scalars))
        return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), flat)
    varying = jnp.broadcast_shapes((1,) * len(shape), *(scalar.shape for scalar in scalars))
    order = sorted(range(len(shape)), key=lambda axis: varying[axis] == 1)
    sets = int(np.prod(varying))
    per_set = int(np.prod([size for size, v in zip(shape, varying, strict=True) if v == 1]))
    grouped = in_batches(
        function,
        batch,
        *(vector.transpose(order).reshape(sets, per_set) for vector in vectors),
        *(jnp.broadcast_to(scalar, varying).reshape(sets) for scalar in scalars),
    )

    def restore(leaf: Array) -> Array:
        leaf = leaf.reshape(tuple(shape[axis] for axis in order) + leaf.shape[2:])
        return jnp.moveaxis(leaf, range(len(shape)), order)

    return jax.tree.map(restore, grouped)


def in_batches(function: Callable[..., Result], batch: int, *vectors: Array) -> Result:
    """Map `function` over the first axis, `batch` elements at a time so as to bound memory."""
    size = len(vectors[0])
    if size <= batch:
        return jax.vmap(function)(*vectors)
    if batch <= 1:
        return jax.lax.map(jax.checkpoint(lambda row: function(*row)), vectors)
    # Padding, unlike a shorter last batch, leaves one copy of the function to compile.
    rounds = -(-size // batch)
    index = np.resize(np.arange(size), (rounds, -(-size // rounds)))
    step = jax.checkpoint(lambda rows: jax.vmap(function)(*rows))
    mapped = jax.lax.map(step, [vector[index] for vector in vectors])
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:size], mapped)
