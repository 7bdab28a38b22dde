"""Very many small linear systems at once, in plain array operations.

JAX's CPU solver shares a large batch out over the thread pool and waits for it. Two such calls side
by side can take all the threads of a small machine, and then wait for ever.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from .matrix import product


@jax.jit
def _eliminate(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan with partial pivoting. The batch goes last, where the compiler vectorises it."""
    size = matrix.shape[-1]
    rows = jnp.concatenate([matrix, right], axis=-1)
    index = jnp.arange(size)[:, None, None]

    def clear(k: Array, rows: Array) -> Array:
        column = rows[:, k, None]
        sizes = jnp.where(index < k, -1.0, jnp.abs(column.real) + jnp.abs(column.imag))
        chosen = jnp.min(jnp.where(sizes == jnp.max(sizes, axis=0), index, size - 1), axis=0)
        pivot = jnp.sum(jnp.where(index == chosen, rows, 0), axis=0)
        pivot *= 1 / pivot[k]
        rows = jnp.where(index == chosen, rows[k], rows)
        return jnp.where(index == k, pivot, rows - rows[:, k, None] * pivot)

    rows = jnp.moveaxis(rows.reshape(-1, *rows.shape[-2:]), 0, -1)
    found = jax.lax.fori_loop(0, size, clear, rows)[:, size:]
    return jnp.moveaxis(found, -1, 0).reshape(right.shape)


def solve_many(
    matrix: Inexact[Array, "... n n"], right: Inexact[Array, "... n columns"]
) -> Inexact[Array, "... n columns"]:
    """`jnp.linalg.solve`, with `right` broadcast over the matrices."""
    right = jnp.broadcast_to(right, (*matrix.shape[:-1], right.shape[-1])).astype(matrix.dtype)
    if matrix.ndim == 2:
        return jnp.linalg.solve(matrix, right)
    frozen = jax.lax.stop_gradient(matrix)
    return jax.lax.custom_linear_solve(
        lambda x: product(matrix, x),
        right,
        lambda _, b: _eliminate(frozen, b),
        lambda _, b: _eliminate(frozen.mT, b),
    )
