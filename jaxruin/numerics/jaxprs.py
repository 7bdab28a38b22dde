"""The one place that reads a user's function as a jaxpr, to learn where it jumps or bends.

Automatic differentiation does not see a jump move. So every operation on the function's arguments
must be known here as continuous, or as a comparison whose root can be followed. Any other may hide
a jump, and the derivative in whatever moves it is NaN.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, Float

from .precision import as_float
from .slopes import unknown_slope

# Each switch costs a search for its roots. Steps beyond this many count as hidden.
_MOST_SWITCHES = 24

_CONTINUOUS = frozenset(
    """
    acos acosh add add_any asin asinh atan atanh bessel_i0e bessel_i1e broadcast_in_dim cbrt
    cholesky complex concatenate conj conv_general_dilated copy cos cosh cumlogsumexp cummax cummin
    cumprod cumsum device_put digamma div dot_general dynamic_slice dynamic_update_slice erf erf_inv
    erfc exp exp2 expm1 fft gather igamma igammac imag integer_pow lgamma log log1p logistic mul
    name neg nextafter one_minus_square optimization_barrier pad polygamma pow real reduce_max
    reduce_min reduce_prod reduce_sum regularized_incomplete_beta reshape rev rsqrt scatter
    scatter-add scatter-mul select_n sin sinh slice split sqrt square squeeze stack stop_gradient
    sub tan tanh tile transpose triangular_solve unstack zeta
    """.split()  # noqa: SIM905
)
# Of smooth numbers these hold at single points only, which carry no probability.
_POINTWISE = frozenset({"eq", "ne", "is_finite"})
_STEPS = frozenset({"lt", "le", "gt", "ge", "lt_to", "le_to", "sign"})
_KINKS = frozenset({"max", "min", "clamp", "abs"})
_CALLS = frozenset({"jit", "closed_call", "checkpoint", "remat", "remat2"})
_OWN_DERIVATIVE = frozenset({"custom_jvp_call", "custom_vjp_call", "custom_linear_solve"})
_LOOPS = frozenset({"while", "scan"})

Kind = Literal["step", "kink", "hidden"]
# jax.numpy's searches in a table, by the names of their jits. Their loops hide the comparisons.
_SEARCHES: dict[str, Kind] = {"searchsorted": "step", "digitize": "step", "_interp": "kink"}


class _Branching(NamedTuple):
    """Steps and kinks lie at the roots of `numbers`. Hidden ones move only if `numbers` do."""

    kind: Kind
    size: int
    numbers: Callable[[], Array]


def _is_float(atom: Any) -> bool:
    return jnp.issubdtype(atom.aval.dtype, jnp.inexact)


def _bodies(equation: Any) -> Iterator[tuple[Any, Sequence[Any]]]:
    """The jaxprs among an operation's parameters, with their constants."""
    for item in jax.tree.leaves(list(equation.params.values())):
        if hasattr(item, "eqns"):
            yield getattr(item, "jaxpr", item), getattr(item, "consts", ())


def _equations(jaxpr: Any) -> Iterator[Any]:
    """Every operation, but for those inside a function that has its own derivative."""
    for equation in jaxpr.eqns:
        yield equation
        if equation.primitive.name not in _OWN_DERIVATIVE:
            for body, _ in _bodies(equation):
                yield from _equations(body)


def _kind(equation: Any) -> Kind | None:
    """What one operation on floats does by itself; None if it is smooth."""
    name = equation.primitive.name
    if not any(map(_is_float, equation.invars)):
        return None
    if name in ("convert_element_type", "sort"):
        return None if all(map(_is_float, equation.outvars)) else "hidden"
    if name in _STEPS | _KINKS:
        return "step" if name in _STEPS else "kink"
    known = _CONTINUOUS | _POINTWISE | _CALLS | _OWN_DERIVATIVE | _LOOPS | {"cond"}
    return None if name in known else "hidden"


def _may_jump(equation: Any) -> bool:
    inner = (inner for body, _ in _bodies(equation) for inner in _equations(body))
    return any(_kind(each) in ("step", "hidden") for each in (equation, *inner))


def _branchings(
    jaxpr: Any, constants: Sequence[Any], inputs: Callable[[], list], varying: Sequence[bool]
) -> Iterator[_Branching]:
    """Those that depend on the `varying` inputs. Nothing is evaluated until it is asked for."""
    moving = {variable for variable, varies in zip(jaxpr.invars, varying, strict=True) if varies}
    watched = []
    for equation in jaxpr.eqns:
        flags = [not isinstance(v, core.Literal) and v in moving for v in equation.invars]
        if any(flags):
            moving.update(equation.outvars)
            watched.append((equation, flags))

    @functools.cache
    def values() -> list[list]:
        atoms = [atom for equation, _ in watched for atom in equation.invars]
        unnamed = jaxpr.debug_info._replace(result_paths=None)
        exposed = jaxpr.replace(outvars=atoms, debug_info=unnamed)
        found = iter(jax.core.eval_jaxpr(exposed, constants, *inputs()))
        return [[next(found) for _ in flags] for _, flags in watched]

    for index, (equation, flags) in enumerate(watched):
        yield from _of_equation(equation, lambda index=index: values()[index], flags)


def _of_equation(
    equation: Any, operands: Callable[[], list], flags: list[bool]
) -> Iterator[_Branching]:
    name, kind = equation.primitive.name, _kind(equation)
    sizes = [math.prod(atom.aval.shape) for atom in equation.invars]

    def gaps() -> Array:
        sides = [*operands(), 0.0] if len(sizes) == 1 else operands()
        return jnp.concatenate([jnp.ravel(jnp.real(a - b)) for a, b in itertools.pairwise(sides)])

    def every_float() -> Array:
        pairs = zip(operands(), equation.invars, strict=True)
        return jnp.hstack([0.0, *(jnp.ravel(jnp.real(x)) for x, atom in pairs if _is_float(atom))])

    if name == "jit" and (search := _SEARCHES.get(equation.params["name"])):
        yield _Branching(search, sizes[0] * sizes[1], lambda: _all_gaps(*operands()[:2]))
    elif name in _CALLS | {"cond", "custom_jvp_call", "custom_vjp_call"}:
        skipped, bodies = int(name == "cond"), list(_bodies(equation))
        if not bodies or any(len(body.invars) != len(flags) - skipped for body, _ in bodies):
            raise NotImplementedError(
                f"jaxruin cannot read the operation {name} of JAX {jax.__version__} in your "
                "function, and so cannot tell where that jumps. Write it with jnp.where."
            )
        for body, constants in bodies:
            inner = _branchings(body, constants, lambda: operands()[skipped:], flags[skipped:])
            yield from (b for b in inner if b.kind != "hidden" or name not in _OWN_DERIVATIVE)
    elif kind in ("step", "kink"):
        yield _Branching(kind, max(sizes) * max(1, len(sizes) - 1), gaps)
    elif kind == "hidden" or (name in _LOOPS and _may_jump(equation)):
        yield _Branching("hidden", 0, every_float)


def _all_gaps(first: Array, second: Array) -> Array:
    return jnp.ravel(jnp.ravel(first)[:, None] - jnp.ravel(second))


class Traced(eqx.Module):
    """A function at fixed shapes, with whatever it closes over as leaves."""

    constants: list[Any]
    jaxpr: Any = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    @classmethod
    def of(cls, function: Callable[..., Any], *example: Any) -> Any:
        closed, result = jax.make_jaxpr(function, return_shape=True)(*example)
        constants = [jnp.asarray(constant) for constant in closed.consts]
        return cls(constants, closed.jaxpr, jax.tree.structure(result))

    @property
    def result(self) -> Any:
        """The shape and type of the first array that the function returns."""
        return self.jaxpr.outvars[0].aval

    @property
    def has_loops(self) -> bool:
        return any(equation.primitive.name in _LOOPS for equation in _equations(self.jaxpr))

    @property
    def is_smooth(self) -> bool:
        return not any(map(_kind, _equations(self.jaxpr)))

    @property
    def tests_equality(self) -> bool:
        """Whether floats are tested for equality, which past a kink may hold on a whole range."""
        tests = (each for each in _equations(self.jaxpr) if each.primitive.name in ("eq", "ne"))
        return any(
            _is_float(a) and a is not b and getattr(b, "val", None) != math.inf
            for a, b in (test.invars for test in tests)
        )

    def evaluate(self, *arguments: Any) -> Any:
        leaves = jax.core.eval_jaxpr(self.jaxpr, self.constants, *jax.tree.leaves(arguments))
        return self.structure.unflatten(leaves)

    def branchings(self, *arguments: Any) -> list[_Branching]:
        leaves = jax.tree.leaves(arguments)
        return list(_branchings(self.jaxpr, self.constants, lambda: leaves, [True] * len(leaves)))


def _followed(found: list[_Branching]) -> tuple[list[_Branching], list[_Branching]]:
    """The branchings whose roots are searched for, and the jumps that are not."""
    chosen, room = set(), _MOST_SWITCHES
    for kind in ("step", "kink"):
        for index, branching in enumerate(found):
            if branching.kind == kind and branching.size <= room:
                chosen.add(index)
                room -= branching.size
    # In the order of the function, since the search for each root uses those before it.
    followed = [branching for index, branching in enumerate(found) if index in chosen]
    return followed, [b for i, b in enumerate(found) if i not in chosen and b.kind != "kink"]


def switches_of(function: Callable[..., Any]) -> Callable[..., Float[Array, " switches"]]:
    """A function of the same scalars whose elements change sign where `function` changes branch."""

    def switches(*arguments: Float[Array, ""]) -> Float[Array, " switches"]:
        followed, _ = _followed(Traced.of(function, *arguments).branchings(*arguments))
        numbers = [jnp.zeros(0), *(branching.numbers() for branching in followed)]
        return as_float(jnp.concatenate(numbers))

    return switches


def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with a NaN derivative in whatever moves a jump that `switches_of` leaves out."""

    def call(*arguments: Any) -> Any:
        scalars = [jax.lax.stop_gradient(as_float(jnp.ravel(x)[0])) for x in arguments]
        _, hidden = _followed(Traced.of(function, *scalars).branchings(*scalars))
        result = function(*arguments)
        if not hidden:
            return result
        zero = sum(jnp.sum(unknown_slope(as_float(jump.numbers()))) for jump in hidden)
        return jax.tree.map(lambda x: x + zero if eqx.is_inexact_array(x) else x, result)

    return call
