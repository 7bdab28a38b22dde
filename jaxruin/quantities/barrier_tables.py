"""The value of a barrier whose level is traced while the model is not, as in an optimiser's step.

The scale functions do not depend on the level. So they are tabulated once, while the caller's `jit`
is traced, and its program only reads them.
"""

from typing import Any, NamedTuple

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..claims.gamma import Exponential
from ..models.levy_risk import CramerLundberg
from ..models.strategies import Barrier
from ..numerics.calls import concrete
from ..numerics.entry import Graded, entry
from ..numerics.parameters import NUMBER, Scalar, is_traced
from ..numerics.precision import by_precision, epsilon
from ..numerics.programs import describe
from ..numerics.table import Table
from ..scale.methods import route_for_tables
from ..scale.potential import Potential, one
from .barrier import capped
from .shared import with_tabulated_claims


class _Tables(NamedTuple):
    """exp(-Phi x) times W and times the ladder density. Past their end both are constant."""

    w: Table
    ladder: Table
    phi: Scalar


@entry()
def _tables(model: CramerLundberg, q: Scalar) -> tuple[_Tables, Bool[Array, ""]]:
    """The tables, and whether they give the value to the accuracy of the route."""
    route = route_for_tables("dividend_value", model, None)
    # So far out only the residue at Phi is left.
    top = by_precision(40.0, 16.0) / route.exponent.factor(q).phi
    potential = Potential(route, q, top[None])
    w = potential.tilted_w.map(lambda _, rest: rest.plus(one(potential.at_zero[0])))
    ladder = potential.density.tilted(-potential.phi)
    slope = ladder.values.plus(w.values.times(potential.phi))
    errors = jnp.where(w.halves[:, None] > 0, slope.relative_error + w.values.relative_error, 0.0)
    return _Tables(w, ladder, potential.phi), jnp.all(errors < 10 * route.accuracy)


@entry(u=NUMBER)
def _value(tables: _Tables, u: Array, strategy: Barrier) -> Graded:
    level, end = strategy.level, tables.w.edges[-1]
    x = jnp.append(capped(u, level), level)
    w = tables.w(jnp.where(x < end, x, end))
    slope = tables.ladder(level * (1 + 256 * epsilon())).plus(w.pick(-1).times(tables.phi))
    found = w.over(slope).times(exponent=tables.phi * (x - level)).pick(slice(-1))
    value, error = found.value.reshape(u.shape), found.absolute_error.reshape(u.shape)
    value = jnp.where(u < 0, 0.0, value + jnp.where(u < level, 0.0, u - level))
    return Graded(value, error * (u >= 0), jnp.zeros(u.shape, bool))


def by_tables(model: Any, u: Array, strategy: Any, q: Array, method: Any) -> Graded | None:
    """`dividend_value`, if a caller's `jit` or `vmap` varies the level but not the model."""
    varies = type(strategy) is Barrier and concrete(strategy.level) is None
    plain = type(model) is CramerLundberg and model.sigma is None and method is None
    if not (varies and plain) or is_traced((model, q)) or np.ndim(q) or not q > 0:
        return None
    # One exponential has a closed form that compiles faster still.
    if describe(model) is None or np.ndim(strategy.level) or isinstance(model.claims, Exponential):
        return None
    with jax.core.eval_context():
        tables, accurate = _tables(**with_tabulated_claims({"model": model, "q": q}))
        if not accurate:
            return None
    return _value(tables, u, strategy)
