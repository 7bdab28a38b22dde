"""Simulated values and gradients lie within four standard errors of the deterministic ones."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import mc
from tests.mc.cases import CASES, both, limited
from tests.mc.expected import EXPECTED
from tests.support import flat

QUICK = {"gamma horizon", "lomax ladder", "brownian horizon"}
KEY = jax.random.key(1)


def with_gradient(function, parameters):
    """The value and then the gradient, as one vector, and the same for their errors."""
    numbers, rest = eqx.partition(parameters, eqx.is_inexact_array_like)
    seen = []

    def estimate(numbers):
        seen.append(function(eqx.combine(numbers, rest)))
        seen.append(jax.lax.stop_gradient(seen[0]))
        return seen[0]

    slopes = mc.gradient(estimate, numbers)
    return [np.append(own, flat(slope)) for own, slope in zip(seen[1], slopes, strict=True)]


def assert_within_errors(found, errors, expected):
    # The stored derivatives are differences of values that are good to about 1e-9.
    misses = abs(found - expected) / (errors + 1e-6 * abs(expected[0]))
    assert misses.max() < 4, misses
    assert errors[0] < 0.03 * abs(expected[0])
    assert np.median(errors[1:] / abs(np.asarray(expected[1:]) + 1e-300)) < 0.1


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.exhaustive) for n in CASES]
)
def test_value_and_gradient(name):
    case = CASES[name]
    assert_within_errors(*with_gradient(case.simulated, case.parameters), EXPECTED[name])


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("perturbed ladder", "asmussen-kroese"),
        pytest.param("lomax ladder", "asmussen-kroese", marks=pytest.mark.exhaustive),
        pytest.param("atoms ladder", "tilted", marks=pytest.mark.exhaustive),
        pytest.param("perturbed horizon", "plain", marks=pytest.mark.exhaustive),
        pytest.param("perturbed horizon", "storage", marks=pytest.mark.exhaustive),
    ],
)
def test_other_methods(name, method):
    case = CASES[name]
    found = with_gradient(lambda p: case.simulated(p, method=method), case.parameters)
    assert_within_errors(*found, EXPECTED[name])


@pytest.mark.parametrize(
    "name",
    ["perturbed bands", "exponential tax ruin", "exponential lump", "lognormal horizon", "stable"],
)
def test_value(name):
    case = CASES[name]
    value, error = case.simulated(case.parameters, paths=6000)
    assert abs(value - EXPECTED[name][0]) < 4 * error < 0.1 * value


@pytest.mark.parametrize(("name", "most_paths"), [("gamma rare", 1e4), ("lomax ladder", 1e5)])
def test_rare_ruin_is_found_to_one_percent(name, most_paths):
    case = CASES[name]
    value, error = case.simulated(case.parameters, paths=most_paths / 10)
    assert abs(value - EXPECTED[name][0]) < 4 * error < 0.04 * value


@pytest.mark.exhaustive
def test_the_ladder_and_the_paths_agree_on_a_penalty():
    def by(method):
        def estimate(parameters):
            return mc.gerber_shiu(KEY, *parameters, paths=10_000, penalty=both, method=method)

        return with_gradient(estimate, (limited, 2.0))

    (ladder, first), (tilted, second) = by("ladder"), by("tilted")
    assert_within_errors(ladder, np.hypot(first, second), tilted)


def test_one_storage_run_serves_every_capital():
    u, horizon = np.linspace(-0.5, 9.5, 41), 3.0
    estimate = mc.ruin_probability(KEY, jxr.BrownianMotion(0.5, 1.0), u, paths=4e4, horizon=horizon)
    below, above = (jax.scipy.special.ndtr((-u + m * horizon) / horizon**0.5) for m in (-0.5, 0.5))
    expected = np.where(u <= 0, 1.0, below + np.exp(-u) * above)
    low, high = estimate.interval(0.9999)
    assert np.all((low <= expected) & (expected <= high))
    assert np.all(np.diff(estimate.value) <= 0)
    assert estimate.value[-1] == 0 < high[-1] < 1e-3
