"""Polynomials on [-1, 1], one to a row, and their integrals against exponentials."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact
from numpy.polynomial import legendre

from .matrix import product
from .precision import as_float, by_precision

Series = Float[Array, "*rows order"]
"""Coefficients of 1, t, t^2, ..."""

_FINE = 24


class Basis(NamedTuple):
    """Gauss nodes on [-1, 1], and the maps from values there to Legendre and power series."""

    nodes: np.ndarray
    weights: np.ndarray
    to_legendre: np.ndarray
    to_powers: np.ndarray


@functools.cache
def basis(order: int) -> Basis:
    nodes, weights = legendre.leggauss(order)
    to_legendre = np.linalg.inv(legendre.legvander(nodes, order - 1)).T
    rows = [np.pad(legendre.leg2poly(np.eye(k + 1)[k]), (0, order - k - 1)) for k in range(order)]
    return Basis(nodes, weights, to_legendre, np.array(rows))


def interpolate(values: Float[Array, "*rows order"]) -> Series:
    """The polynomials through values at the Gauss nodes."""
    maps = basis(values.shape[-1])
    # In two steps, because the Legendre terms are small just where the second map is large.
    terms = product(values, as_float(maps.to_legendre))
    return product(terms, as_float(maps.to_powers))


def last_terms(values: Float[Array, "*rows order"]) -> Float[Array, " *rows"]:
    """The size of the interpolant's last two Legendre terms, which is about its error."""
    last = as_float(basis(values.shape[-1]).to_legendre[:, -2:])
    return jnp.sum(jnp.abs(product(jax.lax.stop_gradient(values), last)), axis=-1)


def gauss_error(terms: Float[Array, "*rows order"]) -> Float[Array, " *rows"]:
    """About the error of a Gauss rule's sum of `terms`: the square of its interpolant's."""
    last = last_terms(terms / as_float(basis(terms.shape[-1]).weights))
    size = jnp.sum(jnp.abs(jax.lax.stop_gradient(terms)), axis=-1)
    return last * jnp.where(size > last, last / size, 1.0)


def evaluate(series: Series, t: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
    """Horner's rule; `t` broadcasts against the rows."""
    total = series[..., -1]
    if jnp.iscomplexobj(t):
        # In real arithmetic, which the compiler vectorises.
        x, y, imaginary = t.real, t.imag, jnp.zeros_like(t.real)
        for k in range(series.shape[-1] - 2, -1, -1):
            total, imaginary = total * x - imaginary * y + series[..., k], total * y + imaginary * x
        return jax.lax.complex(total, imaginary)
    for k in range(series.shape[-1] - 2, -1, -1):
        total = total * t + series[..., k]
    return total


def legendre_at(t: Float[Array, "..."], order: int) -> Float[Array, "... order"]:
    rows = [jnp.ones_like(t), t]
    for k in range(1, order - 1):
        rows.append(((2 * k + 1) * t * rows[-1] - k * rows[-2]) / (k + 1))
    return jnp.stack(rows, axis=-1)


def derivative(series: Series, slope: Float[Array, " *rows"]) -> Series:
    """The derivative of series(t) exp(slope t), over that exponential."""
    order = series.shape[-1]
    plain = product(series, as_float(np.eye(order, k=-1) * np.arange(order)[:, None]))
    return plain + slope[..., None] * series


def _steep_from() -> float:
    """The exponent's slope from which integrating by parts loses fewer digits than sampling."""
    return by_precision(3.0, 2.0)


def _by_parts(series: Series, z: Array, t: np.ndarray) -> Array:
    """(p + p'/z + p''/z^2 + ...)/z at each t. Times -e^(-zt), it integrates p e^(-zt)."""
    order = series.shape[-1]
    slopes = [[math.perm(j, k) * t ** max(j - k, 0) for k in range(order)] for j in range(order)]
    table = np.transpose(slopes, (0, 2, 1)).reshape(order, -1)
    at_points = product(series, as_float(table)).reshape(*series.shape[:-1], len(t), order)
    inverse = 1 / z[..., None]
    return evaluate(at_points, inverse) * inverse


def integrals_to_end(series: Series, z: Float[Array, " *rows"], t: np.ndarray) -> tuple[Array, ...]:
    """int_t^1 p(v) exp(-z (v - t)) dv for each t, as a mantissa and an exponent."""
    steep = jnp.abs(z) > _steep_from()
    fine = basis(_FINE)
    antiderivative = legendre.legint(fine.to_legendre.T, lbnd=1)
    to_end = as_float(-legendre.legval(t, antiderivative))
    gentle = jnp.where(steep, 0.0, z)[..., None]
    values = product(series, as_float(np.vander(fine.nodes, series.shape[-1], True).T))
    sampled = product(values * jnp.exp(-gentle * as_float(fine.nodes)), to_end)

    parts = _by_parts(series, jnp.where(steep, z, _steep_from()), np.append(t, 1.0))
    rise = -z[..., None] * as_float(1 - t)
    peak = jax.lax.stop_gradient(jnp.maximum(rise, 0.0))
    exact = parts[..., :-1] * jnp.exp(-peak) - parts[..., -1:] * jnp.exp(rise - peak)
    steep = steep[..., None]
    return jnp.where(steep, exact, sampled), jnp.where(steep, peak, gentle * as_float(t))


def integral(series: Series, z: Inexact[Array, "..."]) -> tuple[Array, Array]:
    """int p(t) exp(-z t) dt over [-1, 1] for real or complex z, as a mantissa and an exponent."""
    steep = jnp.abs(z) > _steep_from()
    powers, terms = np.arange(series.shape[-1])[:, None], np.arange(by_precision(28, 14))
    factorials = np.array([float(math.factorial(k)) for k in terms])
    moments = (1 + (-1.0) ** (powers + terms)) / (powers + terms + 1) / factorials
    taylor = evaluate(product(series, as_float(moments)), jnp.where(steep, 0.0, -z))

    z = jnp.where(steep, z, _steep_from())
    ends = _by_parts(series, z, np.array([-1.0, 1.0]))
    peak = jax.lax.stop_gradient(jnp.abs(z.real))
    turn = jnp.exp(1j * z.imag) if jnp.iscomplexobj(z) else 1.0
    exact = ends[..., 0] * turn * jnp.exp(z.real - peak)
    exact -= ends[..., 1] * jnp.conj(turn) * jnp.exp(-z.real - peak)
    return jnp.where(steep, exact, taylor), jnp.where(steep, peak, 0.0)
