"""Reading a user's function for the jumps that automatic differentiation would miss."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array

from ..claims.base import AbstractClaimLaw
from ..numerics.precision import as_float
from .tangents import forbid

STEPS = frozenset(
    {"lt", "le", "gt", "ge", "sign", "floor", "ceil", "round", "rem", "argmax", "argmin", "to_int"}
    | {"lt_to", "le_to"}
)
KINKS = frozenset({"max", "min", "clamp", "abs"})


def _inner(equation: Any) -> Iterator[Any]:
    for parameter in equation.params.values():
        for item in parameter if isinstance(parameter, tuple) else (parameter,):
            if hasattr(item, "eqns"):
                yield getattr(item, "jaxpr", item)


def _name(equation: Any) -> str:
    name = equation.primitive.name
    if name == "convert_element_type" and equation.outvars[0].aval.dtype.kind in "iu":
        return "to_int"
    return name


def primitives_of(jaxpr: Any) -> set[str]:
    """Every operation in a jaxpr, but for those inside a function with its own derivative."""
    found = set()
    for equation in jaxpr.eqns:
        found.add(_name(equation))
        if not equation.primitive.name.startswith("custom_"):
            found.update(*map(primitives_of, _inner(equation)))
    return found


def _feeding_steps(jaxpr: Any, outputs: list[bool]) -> set[Any]:
    """The variables on which a step, or one of the flagged outputs, depends."""

    def variables(atoms: Any, flags: Any) -> set[Any]:
        pairs = zip(atoms, flags, strict=True)
        return {atom for atom, flag in pairs if flag and not isinstance(atom, core.Literal)}

    found = variables(jaxpr.outvars, outputs)
    for equation in reversed(jaxpr.eqns):
        needed, inner = [out in found for out in equation.outvars], list(_inner(equation))
        if equation.primitive.name == "jit":
            within = _feeding_steps(inner[0], needed)
            flags = [variable in within for variable in inner[0].invars]
        else:
            names = {_name(equation)}
            if not equation.primitive.name.startswith("custom_"):
                names.update(*map(primitives_of, inner))
            flags = [any(needed) or bool(names & STEPS)] * len(equation.invars)
        found |= variables(equation.invars, flags)
    return found


class Closed(eqx.Module):
    """A function of one number, with whatever it closes over as leaves. It may return a law."""

    constants: list[Any]
    jaxpr: Any = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    @staticmethod
    def within(tree: Any) -> Any:
        """`tree` with each plain function in it closed, but for those that laws hold."""

        def close(leaf: Any) -> Any:
            if not callable(leaf) or isinstance(leaf, AbstractClaimLaw):
                return leaf
            traced, result = jax.make_jaxpr(leaf, return_shape=True)(as_float(0.5))
            constants = [jnp.asarray(constant) for constant in traced.consts]
            return Closed(constants, traced.jaxpr, jax.tree.structure(result))

        return jax.tree.map(close, tree, is_leaf=lambda node: isinstance(node, AbstractClaimLaw))

    def __call__(self, x: Any) -> Any:
        if jnp.ndim(x):
            return jax.vmap(self)(x)
        leaves = jax.core.eval_jaxpr(self.jaxpr, self.constants, as_float(x))
        return self.structure.unflatten(leaves)


class Inspected(eqx.Module):
    """A function of one path's numbers, with whatever it closes over as leaves."""

    constants: list[Any]
    jaxpr: Any = eqx.field(static=True)

    @staticmethod
    def of(function: Callable[..., Any], *example: Any) -> "Inspected":
        traced = jax.make_jaxpr(lambda *arguments: jnp.asarray(function(*arguments)))(*example)
        return Inspected([jnp.asarray(constant) for constant in traced.consts], traced.jaxpr)

    @property
    def result(self) -> Any:
        """The shape and type of what the function returns."""
        return self.jaxpr.outvars[0].aval

    def __call__(self, *arguments: Any) -> Array:
        """The value in each lane. Its derivative is NaN if the input of a step moves."""
        sensitive = _feeding_steps(self.jaxpr, [False])
        variables = [*self.jaxpr.constvars, *self.jaxpr.invars]

        def one(*inputs: Array) -> Array:
            value = as_float(jax.core.eval_jaxpr(self.jaxpr, self.constants, *inputs)[0])
            for variable, number in zip(variables, [*self.constants, *inputs], strict=True):
                if variable in sensitive and eqx.is_inexact_array(number):
                    value += forbid(number).sum()
            return value

        return jax.vmap(one)(*jax.tree.leaves(arguments))
