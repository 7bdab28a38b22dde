"""The behaviour promised at the edges, one test to a row of the table in docs/models.md."""

import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import claims, levy
from tests.oracles import Residues
from tests.support import DANISH, assert_close, at, book, exhaustive_for, flat


def models(premium=1.2, money=1.0, time=1.0):
    """One model for each route, in any units. Expected claims are 1 in the default units."""
    rate = {"premium": premium * money / time, "intensity": 1 / time}
    return {
        "exact": book(claims.Erlang(2, 2 / money), **rate),
        "inversion": book(claims.Gamma(2.0, 2 / money), sigma=0.0, **rate),
        "grid": book(claims.Lomax(2.5, 1.5 * money), **rate),
        "atoms": book(claims.Empirical(np.array([0.5, 0.5, 2.0]) * money), **rate),
    }


each_route = pytest.mark.parametrize(
    "route", exhaustive_for(["atoms"], ["exact", "inversion", "grid", "atoms"])
)


@jax.jit
def ruin_gradient(model, u):
    return jax.grad(jxr.ruin_probability, (0, 1))(model, u)


@each_route
def test_negative_capital(route):
    model, x = models()[route], [-np.inf, -3.0, -1e-200]
    assert np.all(at(jxr.ruin_probability, model, x) == 1)
    assert np.all(at(jxr.scale_w, model, x, q=0.1) == 0)
    assert np.all(flat(ruin_gradient(model, -3.0)) == 0)


@pytest.mark.exhaustive
def test_negative_capital_in_the_other_verbs():
    model = models()["exact"]
    assert jxr.scale_z(model, -3.0, q=0.1) == 1
    assert jxr.scale_w(model, -3.0, derivative=1) == 0
    assert jxr.log_scale_w(model, -3.0) == -np.inf
    assert jxr.log_ruin_probability(model, -3.0) == 0
    assert jxr.ruin_bounds(model, -3.0) == (1, 1)
    assert jxr.required_premium(model, -3.0, 0.01) == np.inf


@each_route
def test_zero_and_infinite_capital(route):
    model = models()[route]
    assert_close(at(jxr.ruin_probability, model, [0, 1e-300, 1e-12]), 1 / 1.2, 1e-12)
    assert np.all(at(jxr.ruin_probability, model, [1e100, np.inf]) < 1e-148)
    assert_close(at(jxr.scale_w, model, [0, np.inf], q=0.0), [1 / 1.2, 5.0], 1e-14)
    assert_close(
        at(jxr.scale_w, model, [0, 1e300, np.inf], q=0.1), [1 / 1.2, np.inf, np.inf], 1e-15
    )
    by_model, by_capital = ruin_gradient(model, 0.0)
    assert_close([by_model.premium, by_model.intensity], [-1 / 1.44, 1 / 1.2], 1e-14)
    assert_close(by_capital, -0.2 / 1.44, 1e-14)
    assert np.all(np.isfinite(flat(by_model)))
    assert np.all(flat(ruin_gradient(model, np.inf)) == 0)


@pytest.mark.exhaustive
def test_limits_at_zero_without_bounded_variation():
    def limits(model):
        return [jxr.scale_w(model, 0.0, q=0.1, derivative=d) for d in (0, 1, 2)]

    assert_close(limits(jxr.BrownianMotion(0.3, 0.5)), [0, 8, -0.3 * 64], 1e-14)
    assert_close(
        limits(book(claims.Exponential(2.0))), [1 / 1.2, 1.1 / 1.44, 1.21 / 1.728 - 2 / 1.44], 1e-14
    )
    gamma = jxr.LevyRisk(premium=1.2, claims=levy.GammaProcess(2.0, 2.0))
    by_model, by_capital = ruin_gradient(gamma, 0.0)
    assert by_capital == -np.inf
    assert_close(by_model.premium, -1 / 1.44, 1e-14)
    stable = jxr.LevyRisk(premium=1.0, perturbation=levy.Stable(1.5, 1.0))
    assert jxr.ruin_probability(stable, 0.0) == 1


@pytest.mark.parametrize("route", exhaustive_for(["inversion"], ["exact", "inversion"]))
def test_zero_discount_is_the_limit_with_its_gradient(route):
    def value(q):
        model = models()[route]
        return jnp.stack([jxr.scale_w(model, 3.0, q=q, derivative=d) for d in (0, 1)])

    step = 1e-25
    ends = Residues(1.2, 1, 2, 2, q=0), Residues(1.2, 1, 2, 2, q=step)
    expected = [float((ends[1].w(3, d) - ends[0].w(3, d)) / step) for d in (0, 1)]
    assert_close(jax.jacfwd(value)(0.0), expected, 1e-10)


def test_zero_sigma_is_the_unperturbed_model():
    u, plain, perturbed = [0.0, 0.1, 5.0], models()["exact"], models()["inversion"]
    assert_close(at(jxr.ruin_probability, perturbed, u), at(jxr.ruin_probability, plain, u), 1e-12)
    by_model, _ = ruin_gradient(perturbed, 5.0)
    assert by_model.sigma == 0
    assert_close(by_model.premium, ruin_gradient(plain, 5.0)[0].premium, 1e-10)
    still = jxr.BrownianMotion(0.5, 0.0)
    assert np.all(at(jxr.ruin_probability, still, [0.0, 1.0]) == 0)
    assert_close(at(jxr.scale_w, still, [0.0, 1.0], q=0.5), [2, 2 * np.e], 1e-14)


@each_route
@pytest.mark.parametrize("premium", [0.8, 1.0])
def test_drift_that_is_not_positive(route, premium):
    model = models(premium)[route]
    assert np.all(at(jxr.ruin_probability, model, [0, 5, 1e9, np.inf]) == 1)
    assert np.all(flat(ruin_gradient(model, 5.0)) == 0)
    w = at(jxr.scale_w, model, [0, 5, 50, np.inf], q=0.0)
    assert np.all(np.diff(w) > 1) and np.isfinite(w[2])


def test_zero_drift_and_infinite_mean():
    # With exponential claims of mean 1 and no loading, W(x) = 1 + x.
    fair = book(claims.Gamma(1.0, 1.0), 1.0, sigma=0.0)
    assert_close(at(jxr.scale_w, fair, [0.5, 1e6], q=0.0), [1.5, 1e6 + 1], 1e-11)
    assert_close(at(jxr.scale_w, fair, [0.5, 1e6, np.inf], derivative=1), 1.0, 1e-10)
    wild = book(claims.Lomax(0.8, 1.5))
    assert wild.drift == -np.inf
    assert np.all(at(jxr.ruin_probability, wild, [0, 5, np.inf]) == 1)
    assert np.all(flat(ruin_gradient(wild, 5.0)) == 0)
    assert jxr.required_capital(wild, 0.01) == np.inf
    assert jxr.required_capital(models(0.8)["exact"], 0.01) == np.inf
    with pytest.raises(ValueError, match="give a premium"):
        book(claims.Lomax(0.8, 1.5), loading=0.1)


class HeavyByHand(claims.AbstractClaimLaw):
    shape: jax.Array

    def survival(self, x):
        return jnp.exp(-(x**self.shape))


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (book(claims.Lomax(2.5, 1.5)), "heavy-tailed"),
        (book(claims.Weibull(0.99, 1.0)), "heavy-tailed"),
        (book(HeavyByHand(0.9)), "heavy-tailed"),
        (jxr.LevyRisk(premium=1.0, perturbation=levy.Stable(1.5, 1.0)), "heavy-tailed"),
        (book(claims.InverseGaussian(1.0, 0.5), premium=5.0), "still negative at the tail rate"),
        (book(claims.Exponential(1.0), premium=1.0), "ruin is certain"),
    ],
)
def test_no_adjustment_coefficient(model, reason):
    with pytest.raises(ValueError, match=reason):
        jxr.adjustment_coefficient(model)
    assert np.isnan(jax.jit(jxr.adjustment_coefficient)(model))


def test_invalid_concrete_parameter():
    law, model = claims.Exponential(1.0), models()["exact"]
    with pytest.raises(ValueError, match=r"intensity must be positive and finite, got -2\.0"):
        book(law, intensity=-2)
    with pytest.raises(ValueError, match=r"loading must be above -1.*got -1\.5"):
        book(law, loading=-1.5)
    with pytest.raises(ValueError, match=r"sigma must be zero or positive.*got nan"):
        book(law, sigma=np.nan)
    with pytest.raises(ValueError, match=r"q\[1\] must be zero or positive.*got -0\.1"):
        jxr.scale_w(model, 1.0, q=[0.1, -0.1])
    with pytest.raises(ValueError, match=r"probability must be in \[0, 1\], got 5\.0"):
        jxr.required_capital(model, 5)
    with pytest.raises(ValueError, match="u must be a number, got nan"):
        jxr.ruin_probability(model, np.nan)
    with pytest.raises(TypeError, match="u: expected a real number"):
        jxr.ruin_probability(model, "ten")
    with pytest.raises(ValueError, match=r"rate must be positive.*got -1\.0"):
        jax.jit(lambda u: jxr.ruin_probability(book(claims.Exponential(-1.0)), u))(1.0)
    # An optimiser's update bypasses the constructor, so the verb checks too.
    stepped = eqx.tree_at(lambda m: m.claims.rate, model, jnp.asarray(-1.0))
    with pytest.raises(ValueError, match=r"Erlang: rate must be positive.*got -1\.0"):
        at(jxr.ruin_probability, stepped, [1.0])


@pytest.mark.parametrize("law", [lambda b: claims.Erlang(2, b), lambda b: claims.Lomax(b, 1.0)])
def test_invalid_traced_parameter(law):
    def ruin(parameter, premium):
        return jxr.ruin_probability(book(law(parameter), premium), 5.0)

    found = jax.vmap(ruin)(jnp.array([2.0, -2.0, 2.0, np.nan]), jnp.array([1.2, 1.2, -1.0, 1.2]))
    assert np.all(np.isnan(found[1:]))
    assert_close(found[0], at(jxr.ruin_probability, book(law(2.0)), [5.0])[0], 1e-12)


def test_invalid_traced_argument_and_gradient():
    model = models()["exact"]
    found = jax.jit(lambda q: jxr.scale_w(model, 1.0, q=q))(jnp.array([0.1, -0.1]))
    assert np.isfinite(found[0]) and np.isnan(found[1])
    stepped = eqx.tree_at(lambda m: m.intensity, model, jnp.asarray(-1.0))
    assert np.isnan(ruin_gradient(stepped, 1.0)[0].premium)


@each_route
@pytest.mark.parametrize(("money", "time"), [(1e-6, 1.0), (1e12, 1.0), (1e-6, 1e12), (1e12, 1e-6)])
def test_change_of_units(route, money, time):
    u = np.array([0.0, 0.3, 0.5, 2.0, 40.0, 500.0])
    usual, other = models()[route], models(1.2, money, time)[route]
    expected = at(jxr.ruin_probability, usual, u)
    assert_close(at(jxr.ruin_probability, other, u * money), expected, 1e-10)
    w = at(jxr.scale_w, other, u * money, q=0.1 / time) * money / time
    assert_close(w, at(jxr.scale_w, usual, u, q=0.1), 1e-10)


def test_a_point_alone_or_in_a_batch():
    model = book(claims.Empirical(DANISH), loading=0.1)
    u = [1e-3, 1.0, 100.0, 263.0, 3e4]
    alone = [at(jxr.ruin_probability, model, [point])[0] for point in u]
    assert_close(at(jxr.ruin_probability, model, u), alone, 1e-14)


def test_import_changes_no_setting_and_float32_warns_once():
    script = """
import sys, warnings, jax
before = dict(jax.config.values)
import jaxruin as jxr
assert "optax" not in sys.modules
# A name may first be used inside a trace, so loading it must compute nothing.
assert not jax.make_jaxpr(lambda: [getattr(jxr, name) for name in jxr.__all__] and None)().eqns
assert before.items() <= jax.config.values.items()
assert not {"typer", "rich", "click", "matplotlib", "scipy"} & set(sys.modules)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for u in (1.0, 2.0):
        assert jxr.ruin_probability(jxr.BrownianMotion(0.5, 1.0), u).dtype == "float32"
assert [w.category for w in caught] == [jxr.PrecisionWarning], caught
assert "jax_enable_x64" in str(caught[0].message) and caught[0].filename == "<string>"
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
