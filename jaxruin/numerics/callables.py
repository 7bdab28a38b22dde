"""A first call of a user's function, which turns its failures into advice."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from .precision import as_float

Result = TypeVar("Result")


def try_out(demand: str, function: Any, trial: Callable[[], Result], instead: str = "") -> Result:
    """`trial()`, which calls `function`. `demand` says what that must be, and opens each error."""
    if not callable(function):
        raise TypeError(f"{demand}, got {function!r:.80}. {instead}".rstrip())
    try:
        return trial()
    except (TypeError, ValueError, jax.errors.JAXTypeError) as error:
        raise TypeError(
            f"{demand}. Write branches with jnp.where, `and` as &, and use jax.numpy in place of "
            f"math or numpy. Calling it raised: {error!s:.200}"
        ) from error


def require_real_function(demand: str, function: Any, arguments: int, instead: str = "") -> None:
    """Raise unless `function` takes so many numbers to one real number."""

    def trial() -> Any:
        return jax.eval_shape(lambda *x: jnp.asarray(function(*x)), *as_float([1.0] * arguments))

    result = try_out(demand, function, trial, instead)
    if result.shape or jnp.iscomplexobj(result):
        raise TypeError(
            f"{demand}, got {result.dtype} of shape {result.shape}. For a family of functions use "
            "jax.vmap."
        )
