"""Where a JAX function may jump or bend, read off the comparisons that it makes.

Sampling can miss a narrow window, and cannot tell how a jump moves with a parameter. The difference
of a comparison's two sides is a smooth function whose root is the jump, and which has derivatives.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, Float

from .precision import as_float, by_precision
from .roots import implicit, without_derivatives

Switches = Callable[..., Float[Array, " switches"]]

_MOST_SWITCHES = 24
_COMPARING = {"gt", "ge", "lt", "le", "max", "min", "clamp"}
_AT_ZERO = {"abs", "sign"}


def _values_of(jaxpr: Any, constants: Sequence[Any], inputs: Sequence[Any], atoms: list) -> list:
    """The values that the variables or literals `atoms` take inside a jaxpr."""
    unnamed = jaxpr.debug_info._replace(result_paths=None)
    return jax.core.eval_jaxpr(jaxpr.replace(outvars=atoms, debug_info=unnamed), constants, *inputs)


def _differences(
    jaxpr: Any, constants: Sequence[Any], inputs: Sequence[Any], varying: Sequence[bool]
) -> list[Array]:
    moving = {variable for variable, varies in zip(jaxpr.invars, varying, strict=True) if varies}
    watched = []
    for equation in jaxpr.eqns:
        flags = [not isinstance(v, core.Literal) and v in moving for v in equation.invars]
        if any(flags):
            moving.update(equation.outvars)
            watched.append((equation, flags))
    atoms = [atom for equation, _ in watched for atom in equation.invars]
    values, found = iter(_values_of(jaxpr, constants, inputs, atoms)), []
    for equation, flags in watched:
        operands = [next(values) for _ in flags]
        name, parameters = equation.primitive.name, equation.params
        inner = parameters.get("call_jaxpr", parameters.get("jaxpr"))
        if name == "cond":
            for branch in parameters["branches"]:
                found += _differences(branch.jaxpr, branch.consts, operands[1:], flags[1:])
        elif inner is not None and name != "scan":
            body, captured = getattr(inner, "jaxpr", inner), getattr(inner, "consts", [])
            found += _differences(body, captured, operands, flags)
        elif name in _COMPARING | _AT_ZERO and jnp.result_type(operands[0]).kind == "f":
            operands += [0.0] * (name in _AT_ZERO)
            found += [jnp.ravel(a - b) for a, b in itertools.pairwise(operands)]
    return found


def switches_of(function: Callable[..., Any]) -> Switches:
    """A function of the same scalars whose elements change sign where `function` changes branch."""

    def switches(*arguments: Float[Array, ""]) -> Float[Array, " switches"]:
        traced = jax.make_jaxpr(function)(*arguments)
        found = _differences(traced.jaxpr, traced.consts, arguments, [True] * len(arguments))
        return as_float(jnp.concatenate([jnp.zeros(0), *found]))[:_MOST_SWITCHES]

    return switches


def crossings(function: Switches, grid: Float[Array, " grid"]) -> Float[Array, " roots"]:
    """The first and the last root on the grid's span of each element of `function`.

    They have implicit derivatives. A root that does not exist is given as the grid's first point.
    """
    grid = jax.lax.stop_gradient(grid)
    count = jax.eval_shape(function, grid[0]).size
    if count == 0:
        return jnp.zeros(0)
    frozen = jax.vmap(without_derivatives(function, grid[0]))

    def search(known: Array, which: Array) -> tuple[Array, None]:
        # Earlier roots join the grid, so that a narrow window such as |x - a| < b is seen.
        points = jnp.sort(jnp.append(grid, known)) if count > 1 else grid
        values = frozen(points)[:, which]
        changes = (values[:-1] > 0) != (values[1:] > 0)
        index = jnp.stack([jnp.argmax(changes), len(changes) - 1 - jnp.argmax(changes[::-1])])
        rises = values[index + 1] > 0

        def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bounds[0] + bounds[1]) / 2
            passed = (frozen(middle)[:, which] > 0) == rises
            return jnp.where(passed, bounds[0], middle), jnp.where(passed, middle, bounds[1])

        bounds = (points[index], points[index + 1])
        low, high = jax.lax.fori_loop(0, by_precision(54, 25), halve, bounds)
        # A sign change by a jump belongs to an earlier switch.
        step = jnp.abs(frozen(high)[:, which] - frozen(low)[:, which])
        real = changes[index] & (step < 1e-3 * jnp.abs(values[index + 1] - values[index]))
        return known.at[which].set(jnp.where(real, high, grid[0])), None

    roots = jax.lax.scan(search, jnp.full((count, 2), grid[0]), jnp.arange(count))[0].ravel()
    found = roots > grid[0]
    own = (jnp.arange(2 * count), jnp.arange(2 * count) // 2)

    def residual(x: Array) -> Array:
        return jnp.where(found, jax.vmap(function)(x)[own], x)

    return jnp.where(
        found, implicit(residual, jnp.where(found, roots, grid[len(grid) // 2])), roots
    )
