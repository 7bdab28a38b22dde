"""Linear systems that are safe to batch.

JAX's CPU solver shares a large batch out over the thread pool and waits for it. Two such calls side
by side can take all the threads of a small machine, and then wait for ever. Any call can become a
batch under a user's `vmap`, so the package calls `solve` and `inverse_of`, not `jnp.linalg`.
"""

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Inexact

from .matrix import product

# Above this many rows, LAPACK on one matrix at a time beats elimination on the whole batch.
_MOST_ROWS = 24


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


def _one_by_one(matrix: Array, right: Array) -> Array:
    pairs = matrix.reshape(-1, *matrix.shape[-2:]), right.reshape(-1, *right.shape[-2:])
    return jax.lax.map(lambda pair: jnp.linalg.solve(*pair), pairs).reshape(right.shape)


@custom_vmap
def _solve(matrix: Array, right: Array) -> Array:
    if matrix.ndim == 2:
        return jnp.linalg.solve(matrix, right)
    if matrix.shape[-1] <= _MOST_ROWS:
        return _eliminate(matrix, right)
    return jax.lax.platform_dependent(matrix, right, cpu=_one_by_one, default=jnp.linalg.solve)


@_solve.def_vmap
def _solve_batch(size: int, batched: list[bool], matrix: Array, right: Array) -> tuple[Array, bool]:
    if batched[0]:
        return _solve(matrix, jnp.broadcast_to(right, (*matrix.shape[:-1], right.shape[-1]))), True
    # One matrix serves the whole batch, which becomes further columns.
    columns = jnp.moveaxis(right, 0, -1)
    found = _solve(matrix, columns.reshape(*matrix.shape[:-1], size * right.shape[-1]))
    return jnp.moveaxis(found.reshape(columns.shape), -1, 0), True


@jax.jit
def solve(matrix: Inexact[Array, "... n n"], right: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
    """`jnp.linalg.solve`, with `right`, a vector or columns, broadcast over the matrices."""
    dtype = jnp.result_type(matrix, right)
    matrix, columns = matrix.astype(dtype), right[:, None] if right.ndim == 1 else right
    columns = jnp.broadcast_to(columns, (*matrix.shape[:-1], columns.shape[-1])).astype(dtype)
    frozen = jax.lax.stop_gradient(matrix)
    found = jax.lax.custom_linear_solve(
        lambda x: product(matrix, x),
        columns,
        lambda _, b: _solve(frozen, b),
        lambda _, b: _solve(frozen.mT, b),
    )
    return found[..., 0] if right.ndim == 1 else found


def inverse_of(matrix: Inexact[Array, "... n n"]) -> Inexact[Array, "... n n"]:
    return solve(matrix, jnp.eye(matrix.shape[-1], dtype=matrix.dtype))
