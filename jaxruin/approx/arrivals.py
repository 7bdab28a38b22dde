"""Lundberg's bound and the one big jump, for renewal arrivals, regimes and upward jumps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..models.dispatch import implements
from ..models.dual import DualRisk, TwoSided
from ..models.markov import MarkovModulated
from ..models.renewal import SparreAndersen
from ..numerics.matrix import product
from ..numerics.parameters import Scalar
from ..numerics.precision import as_float, by_precision
from ..numerics.roots import bracket_root, implicit
from ..numerics.slopes import derivative
from ..quantities.renewal.lundberg import RealTransforms
from ..scale.exponent import Exponent
from ..scale.functions import adjustment_coefficient
from .bounds import lundberg_bound
from .cumulant import rate_at
from .heavy import subexponential
from .jump_integrals import jumps_of, tail_integral
from .refusal import Answer, Premises, inside, running

# From r to k(r) and the factor f for each start, such that psi(u, T) <= f exp(-r u + T k(r)).
Growth = Callable[[Scalar], tuple[Scalar, Float[Array, "..."]]]
Model = SparreAndersen | MarkovModulated | TwoSided | DualRisk


def _bound(model: Model, limit: Scalar, growth: Growth, u: Array, horizon: Array | None) -> Answer:
    premises, rate, x = Premises(), adjustment_coefficient(model), inside(u)  # pyright: ignore
    premises.require_profit(model.drift)
    premises.require_root(limit, rate > 0)
    tilt, time = rate, as_float(jnp.inf) if horizon is None else horizon
    if horizon is not None:
        speed = jnp.where((time > 0) & (time < jnp.inf), x / running(time), 0.0)
        tilt = rate_at(jax.jit(derivative(lambda r: growth(r)[0])), speed, rate, limit, rate)[0]
    level, factor = jax.vmap(growth)(tilt.ravel())
    log = jnp.where(tilt > rate, running(time) * level.reshape(tilt.shape), 0.0) - tilt * x
    bound = jnp.where((time > 0) | (x == 0), jnp.exp(log), 0.0)
    bound = bound.reshape(bound.shape + (1,) * len(model._starts))
    bound *= factor.reshape(tilt.shape + model._starts)
    return premises.answer(u, jnp.where(bound > 1, 1.0, bound), starts=model._starts)


@implements(lundberg_bound, TwoSided, DualRisk)
def _bound_with_gains(model: TwoSided | DualRisk, u: Array) -> Answer:
    limit = model.claims.tail_rate if isinstance(model, TwoSided) else jnp.inf
    return _bound(model, as_float(limit), lambda r: (0 * r, 1 + 0 * r), u, None)


@implements(lundberg_bound, SparreAndersen)
def _renewal_bound(model: SparreAndersen, u: Array, horizon: Array | None) -> Answer:
    claims, waits = RealTransforms(model.claims), RealTransforms(model.waits)
    premium, mean_wait = model.premium_rate, model.waits.mean

    def growth(r: Scalar) -> tuple[Scalar, Scalar]:
        gain = r * claims.survival(-r)

        def excess(s: Scalar) -> Scalar:
            """1 - E exp(r X) E exp(-s W)."""
            return s * waits.survival(s) - gain * waits.laplace(s)

        s = implicit(excess, bracket_root(excess, premium * r).root)
        # A stationary first wait has another law, which costs this much.
        return s - premium * r, gain / (s * mean_wait) if model.stationary else 1 + 0 * r

    return _bound(model, as_float(model.claims.tail_rate), growth, u, horizon)


def _tail_rate(model: MarkovModulated) -> Scalar:
    rates = [as_float(regime.tail_rate) for regime in model.regimes]
    for pair, law in model._switches.items():
        rates.append(jnp.where(model.generator[pair] > 0, law.tail_rate, jnp.inf))
    return jnp.min(jnp.stack(rates))


@implements(lundberg_bound, MarkovModulated)
def _regime_bound(model: MarkovModulated, u: Array, horizon: Array | None) -> Answer:
    def square(_: int, power: Array) -> Array:
        # The divisor keeps its derivative, or that of the scale would double each time.
        power /= jnp.sum(power)
        return product(power, power)

    def growth(r: Scalar) -> tuple[Scalar, Float[Array, " n"]]:
        matrix = model.matrix_exponent(-r)
        # Shifted to be non-negative, its high powers have the top eigenvector for their columns.
        shift = 2 * jax.lax.stop_gradient(jnp.max(jnp.abs(matrix))) + r * model.drift
        power = matrix + shift * jnp.eye(len(matrix))
        vector = jnp.sum(jax.lax.fori_loop(0, by_precision(44, 20), square, power), axis=1)
        return jnp.sum(product(matrix, vector)) / jnp.sum(vector), vector / jnp.min(vector)

    return _bound(model, _tail_rate(model), growth, u, horizon)


def _one_big_jump(
    premises: Premises, model: Model, limit: Scalar, stop_loss: Array, u: Array, q: Array
) -> Answer:
    """`stop_loss` is the long-run rate of jumps, weighted by their excess over u."""
    premises.require_undiscounted(q)
    premises.require_profit(model.drift)
    premises.require_heavy_tail(limit)
    value = jnp.minimum(stop_loss / model.drift, 1.0)
    value = value.reshape(value.shape + (1,) * len(model._starts))
    return premises.answer(u, value, starts=model._starts)


@implements(subexponential, SparreAndersen)
def _renewal_asymptote(model: SparreAndersen, u: Array, q: Array) -> Answer:
    stop_loss = model.claims.stop_loss(inside(u)) / model.waits.mean
    return _one_big_jump(Premises(), model, as_float(model.claims.tail_rate), stop_loss, u, q)


@implements(subexponential, MarkovModulated)
def _regime_asymptote(model: MarkovModulated, u: Array, q: Array) -> Answer:
    premises, x, shares = Premises(), inside(u), model.stationary_law
    stop_loss = jnp.zeros_like(x)
    for i, regime in enumerate(model.regimes):
        jumps, light = jumps_of(Exponent(regime)), regime.tail_rate > 0
        stop_loss += shares[i] * tail_integral(premises, jumps, x, unless=light).value
    for (i, j), law in model._switches.items():
        stop_loss += shares[i] * model.generator[i, j] * law.stop_loss(x)
    return _one_big_jump(premises, model, _tail_rate(model), stop_loss, u, q)
