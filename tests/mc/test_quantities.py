"""Further deterministic quantities, each written as a mean over simulated paths."""

import jax
import jax.numpy as jnp
import pytest

import jaxruin as jxr
from jaxruin import claims, mc
from tests.mc.cases import barrier, exponential
from tests.support import book

pytestmark = pytest.mark.exhaustive
KEY, U, Q = jax.random.key(2), 1.5, 0.1


def assert_agrees(estimate, expected):
    expected = jnp.array(expected)
    assert jnp.all(abs(estimate.value - expected) < 4 * estimate.error)
    assert jnp.all(estimate.error < 0.03 * abs(expected))


def test_under_a_barrier():
    def of_path(end):
        joint = end.dividends**2 * jnp.exp(-0.05 * end.time - 0.7 * end.deficit)
        return jnp.array([end.dividends**2, joint, end.time, end.dividends > 0])

    rates = {"q": Q, "before": 0.05, "after": 0.05, "theta": 0.7}
    expected = [
        jxr.dividend_moment(exponential, U, barrier, 2, q=Q),
        jxr.dividend_transform(exponential, U, barrier, 2, **rates),
        jxr.ruin_time_moment(exponential, U, 1, strategy=barrier),
        jxr.exit_probability(exponential, U, barrier.level)[0],
    ]
    options = {"paths": 20_000, "q": Q, "strategy": barrier}
    assert_agrees(mc.expectation(KEY, exponential, U, of_path, **options), expected)


def test_causes_and_deficit_of_a_perturbed_model():
    def of_path(end):
        return jnp.array([end.by_claim, end.ruined & ~end.by_claim, end.deficit])

    # Ruin after this horizon is far rarer than the standard error.
    model = book(claims.Exponential(1.0), 3.0, sigma=1.6)
    causes = jxr.ruin_by_cause(model, U)
    expected = [*causes, jxr.deficit_moment(model, U, 1) * sum(causes)]
    assert_agrees(mc.expectation(KEY, model, U, of_path, paths=40_000, horizon=25.0), expected)


def test_quantiles_densities_and_targets():
    model, horizon = book(claims.Erlang(2, 2.0), 2.0), 40.0
    median = jxr.deficit_quantile(model, U, 0.5)
    ruin = jxr.ruin_probability(model, U)

    def of_path(end):
        window = end.ruined & (abs(end.time - 1) < 0.1)
        box = end.ruined & (abs(end.surplus - 1) < 0.2) & (abs(end.deficit - 0.5) < 0.2)
        return jnp.array([end.deficit > median, end.deficit > 1, window, box])

    # Gauss's two-point rule averages each density over its small window.
    pair = jnp.array([-1.0, 1.0]) / 3**0.5
    expected = [
        ruin / 2,
        ruin * jxr.deficit_survival(model, U, 1.0),
        0.2 * jxr.ruin_time_density(model, U, 1 + 0.1 * pair).mean(),
        0.16 * jxr.joint_density(model, U, 1 + 0.2 * pair, 0.5 + 0.2 * pair[:, None]).mean(),
    ]
    assert_agrees(mc.expectation(KEY, model, U, of_path, paths=400_000, horizon=horizon), expected)
    capital = jxr.required_capital(model, 0.01, horizon=2.0)
    assert_agrees(mc.ruin_probability(KEY, model, capital, paths=40_000, horizon=2.0), 0.01)
