"""Strategies with claims of one size, where a gradient cannot lean on a density of claims."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import factorial

import jaxruin as jxr
from jaxruin import mc
from tests.mc.cases import bands, constant, lump
from tests.support import finite_differences, flat

Q = 0.2


def scale_function(model):
    premium, intensity, size = map(float, (model.premium, model.intensity, model.claims.size))

    def w(x):
        k = np.arange(int(x // size) + 1)
        y = (x - k * size) / premium
        return np.sum(np.exp((intensity + Q) * y) * (-intensity * y) ** k / factorial(k)) / premium

    return w


def slope(function, x):
    return (function(x + 1e-4) - function(x - 1e-4)) / 2e-4


def under_lump_sum(model, u, strategy):
    w, (level, down_to, cost) = scale_function(model), flat(strategy)
    return w(u) * (level - down_to - cost) / (w(level) - w(down_to))


def under_tax(model, u, strategy):
    w, kept = scale_function(model), 1 - float(strategy.rate)
    kinks = float(model.claims.size) * np.arange(2, 6)
    return (1 / kept - 1) * quad(lambda z: (w(u) / w(z)) ** (1 / kept), u, 18, points=kinks)[0]


def under_bands(model, u, strategy):
    w, (low, high, floor), size = scale_function(model), flat(strategy), float(model.claims.size)

    def in_lower_band(x):
        return w(min(x, low)) / slope(w, low) + max(x - low, 0.0)

    def from_falls(x):
        end = min(x, floor + size)
        falls = quad(lambda y: w(x - y) * in_lower_band(y - size), floor, end, epsabs=1e-12)
        return -float(model.intensity) * falls[0]

    return from_falls(u) + w(u - floor) * (1 - slope(from_falls, high)) / slope(w, high - floor)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("formula", "strategy"),
    [(under_lump_sum, lump), (under_tax, jxr.Tax(0.3)), (under_bands, bands)],
)
def test_gradient_against_the_series_for_the_scale_function(formula, strategy):
    def simulated(parameters):
        return mc.dividend_value(jax.random.key(0), *parameters, paths=10_000, q=Q)

    parameters = constant, 2.3, strategy
    value, error = map(flat, mc.gradient(simulated, parameters))
    expected = flat(finite_differences(lambda p: formula(*p), parameters))
    assert np.all(abs(value - expected) < 4 * error + 1e-4)
    assert np.median(error / abs(expected)) < 0.1
