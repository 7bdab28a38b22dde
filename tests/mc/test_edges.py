"""Limits, refusals, transformations, and derivatives that must be NaN and not wrong."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import claims, mc
from tests.mc.cases import brownian, exponential, lomax
from tests.support import book

KEY, PATHS = jax.random.key(0), 2000
INF = np.inf


def exact(model, u):
    share = model.intensity / (model.premium * model.claims.rate)
    return share * jnp.exp(-model.claims.rate * (1 - share) * u)


def ultimate(model, u, key=KEY):
    return mc.ruin_probability(key, model, u, paths=PATHS)


def test_limits_in_capital_and_horizon():
    u = np.array([-1.0, 2.0, INF, INF, 0.0, 2.0])
    horizon = np.array([3.0, 0.0, 3.0, INF, INF, INF])
    value, error = mc.ruin_probability(KEY, exponential, u, paths=PATHS, horizon=horizon)
    assert value[:4].tolist() == [1, 0, 0, 0]
    assert error[:4].tolist() == [0, 0, 0, 0]
    assert np.all(abs(value[4:] - exact(exponential, u[4:])) < 4 * error[4:])


def test_a_very_short_horizon_needs_one_big_claim():
    u, horizon = np.array([0.0, 0.0, 3.0, 3.0, 10.0, 10.0]), np.array([1e-4, 1e-9] * 3)
    value, error = mc.ruin_probability(KEY, exponential, u, paths=PATHS, horizon=horizon)
    assert np.all(abs(value - horizon * np.exp(-u)) < 4 * error)
    assert np.all(error < 0.2 * value)


def test_ruin_is_certain_without_a_positive_drift():
    for premium in (1.0, 0.5):
        assert tuple(ultimate(book(claims.Exponential(1.0), premium), 3.0)) == (1, 0)


def test_a_key_of_either_kind_reproduces_a_run():
    first, again = ultimate(exponential, 2.0), ultimate(exponential, 2.0, jax.random.PRNGKey(0))
    assert first.value == again.value != ultimate(exponential, 2.0, jax.random.key(1)).value


@pytest.mark.parametrize(("money", "time"), [(1e-6, 1e12), (1e12, 1e-6)])
def test_units_do_not_matter(money, time):
    law = claims.Exponential(1 / money)
    scaled = book(law, 1.5 * money / time, 1 / time)
    expected = float(ultimate(exponential, 2.0).value)
    assert ultimate(scaled, 2.0 * money).value == pytest.approx(expected, rel=1e-4)


def test_vmap_of_grad_under_jit_with_an_invalid_element():
    def ruin(premium, u):
        return ultimate(book(claims.Exponential(1.0), premium), u).value

    premiums, u = jnp.array([1.5, 1.5, -1.0]), jnp.array([2.0, 0.0, 2.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(ruin, (0, 1))))(premiums, u)
    assert values[0] == pytest.approx(float(ultimate(exponential, 2.0).value), rel=1e-12)
    np.testing.assert_allclose(slopes[1][:2], -exact(exponential, u[:2]) / 3, rtol=0.1)
    assert np.isnan([values[2], slopes[0][2], slopes[1][2]]).all()


def test_a_step_in_a_penalty_has_a_nan_derivative_only_where_it_moves():
    def ruin(numbers):
        def deep(surplus, deficit):
            return deficit > numbers["depth"]

        return mc.gerber_shiu(KEY, exponential, numbers["u"], paths=PATHS, penalty=deep)

    value, error = mc.gradient(ruin, {"depth": 0.5, "u": 2.0})
    assert np.isnan(value["depth"])
    assert abs(value["u"] + exact(exponential, 2.0) * np.exp(-0.5) / 3) < 4 * error["u"] < 0.02


@pytest.mark.exhaustive
def test_derivatives_that_no_path_can_show_are_nan():
    def paid(model, strategy, **options):
        return mc.dividend_value(KEY, model, 1.0, strategy, paths=200, q=0.5, **options).value

    slopes = jax.grad(paid, (0, 1))(exponential, jxr.LumpSum(2.0, 1.0, 0.1), horizon=3.0)
    assert np.isnan([slopes[0].premium, slopes[1].level]).all()
    assert np.isfinite([slopes[0].intensity, slopes[1].cost]).all()
    assert np.isnan(jax.grad(paid, 1)(exponential, jxr.Barrier(0.0)).level)
    at_start = jax.grad(
        lambda t: mc.ruin_probability(KEY, exponential, 1.0, paths=9, horizon=t).value
    )
    assert np.isnan(at_start(0.0))
    unweighted = book(claims.Empirical([0.5, 3.0], [1.0, 0.0]))
    weights = jax.grad(paid)(unweighted, jxr.Barrier(2.0)).claims.weights
    assert np.isnan(weights).tolist() == [False, True]


def test_derivatives_that_would_be_biased_are_refused():
    class Capped(claims.AbstractClaimLaw):
        cap: jax.Array

        def survival(self, x):
            return jnp.where(x < self.cap, jnp.exp(-x), 0.0)

    def capped(cap):
        model = book(Capped(cap))
        return mc.ruin_probability(KEY, model, 1.0, paths=9, horizon=1.0, method="plain").value

    def single(u):
        return mc.simulate(KEY, brownian, u, paths=9, horizon=1.0).time.mean()

    def twice(u):
        return mc.ruin_probability(KEY, exponential, u, paths=9, horizon=1.0, method="plain").value

    refusals = {capped: "breakpoints", single: "mc.expectation", jax.grad(twice): "first deriv"}
    for function, message in refusals.items():
        with pytest.raises(TypeError, match=message):
            jax.eval_shape(jax.grad(function), 2.0)


def test_no_path_is_cut_short():
    def ruin(horizon):
        options = {"paths": 64, "method": "plain", "max_steps": 100}
        return mc.ruin_probability(KEY, exponential, 50.0, horizon=horizon, **options)

    assert ruin(20.0).value == 0
    with pytest.raises(RuntimeError, match="Raise max_steps"):
        ruin(1000.0)
    assert np.isnan(jax.jit(ruin)(1000.0).value)


def test_paths_that_might_never_end_are_refused():
    with pytest.raises(ValueError, match=r"finite horizon.*jaxruin\.dividend_value"):
        mc.dividend_value(KEY, exponential, 1.0, jxr.Threshold(2.0, 0.1), paths=9, q=0.0)


@pytest.mark.exhaustive
def test_heavy_tails_that_might_never_end_are_refused():
    with pytest.raises(ValueError, match="never end"):
        mc.ruin_probability(KEY, lomax, 1.0, paths=9, strategy=jxr.Tax(0.1))
    with pytest.raises(ValueError, match="so heavy"):
        ultimate(book(claims.Lomax(1.005, 0.005)), 1.0)


def test_asmussen_kroese_is_refused_where_it_would_miss_ruin():
    with pytest.raises(ValueError, match="many small claims"):
        mc.ruin_probability(KEY, exponential, 60.0, paths=PATHS, method="asmussen-kroese")


class ExponentOnly(jxr.AbstractLevyModel):
    def laplace_exponent(self, s):
        return s + s**2


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"key": 0}, TypeError, "jax.random.key"),
        ({"key": jax.random.split(KEY)}, TypeError, "jax.vmap"),
        ({"model": 1.0}, TypeError, "risk model"),
        ({"model": ExponentOnly()}, TypeError, "deterministic verbs"),
        ({"u": np.nan}, ValueError, "u must be finite"),
        ({"paths": 1}, ValueError, "at least 2"),
        ({"paths": 2.5}, ValueError, "whole number"),
        ({"horizon": -1.0}, ValueError, "horizon must be"),
        ({"q": -1.0}, ValueError, "q must be"),
        ({"resolution": 0.0}, ValueError, "resolution must be"),
        ({"strategy": 3.0}, TypeError, "jaxruin.Barrier"),
        ({"method": "best"}, ValueError, "one of"),
        ({"method": "ladder", "horizon": 1.0}, ValueError, "no horizon"),
        ({"devices": 2}, TypeError, r"jax.devices\(\)"),
        ({"penalty": lambda x, y: x if y > 0 else y}, TypeError, "jnp.where"),
        ({"penalty": lambda x, y: jnp.stack([x, y])}, TypeError, "one real number"),
    ],
)
def test_bad_input_names_its_remedy(changes, error, message):
    with pytest.raises(error, match=message):
        mc.gerber_shiu(**{"key": KEY, "model": exponential, "u": 1.0, "paths": 9, **changes})


def test_float32_reaches_a_heavy_tail():
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.simplefilter("ignore", jxr.PrecisionWarning)
        value, error = ultimate(book(claims.Lomax(2.5, 1.5)), 1e6)
    assert value.dtype == np.float32
    # One big claim: (1.5 / u)^1.5 / loading, good to 1e-4 at this capital.
    assert abs(float(value) - 5 * 1.5e-6**1.5) < 4 * float(error) < 0.05 * float(value)


def test_a_gradient_lowers_for_accelerators_without_callbacks_or_promotion():
    def paid(model):
        return mc.dividend_value(KEY, model, 1.0, jxr.Barrier(2.0), paths=999, q=0.1).value

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        traced = jax.jit(jax.grad(paid)).trace(exponential)
    text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
    assert "while" in text
    assert "callback" not in text
