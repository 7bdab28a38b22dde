"""Models and laws written by a user, who gives an exponent or a survival function and no more."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.scipy.special import gamma

import jaxruin as jxr
from jaxruin import claims
from tests.oracles import Residues, floats, mittag_leffler
from tests.support import assert_close, at, book, finite_differences, flat


class ByExponent(jxr.AbstractLevyModel):
    premium: jax.Array
    sigma: jax.Array

    def laplace_exponent(self, s):
        return self.premium * s + (self.sigma * s) ** 2 / 2 - 1 + (2 / (2 + s)) ** 2


class Engineered(jxr.AbstractLevyModel):
    """s times the exponent of a killed tempered-stable subordinator."""

    killing: jax.Array
    alpha: jax.Array
    rate: jax.Array

    def laplace_exponent(self, s):
        jumps = (self.rate + s) ** self.alpha - self.rate**self.alpha
        return s * (self.killing + gamma(1 - self.alpha) / self.alpha * jumps)


class BySurvival(claims.AbstractClaimLaw):
    shape: jax.Array
    minimum: jax.Array

    def survival(self, x):
        return jnp.maximum(x / self.minimum, 1.0) ** -self.shape


class GammaBySurvival(claims.AbstractClaimLaw):
    rate: jax.Array

    def survival(self, x):
        return (1 + self.rate * x) * jnp.exp(-self.rate * x)


@pytest.mark.parametrize(("premium", "sigma"), [(1.2, 0.0), (1.2, 0.5), (11.0, 0.0)])
def test_an_exponent_alone(premium, sigma):
    model, exact = ByExponent(premium, sigma), Residues(premium, 1, 2, 2, sigma)
    u = [0.0, 0.1, 5.0, 150.0]
    assert_close(at(jxr.ruin_probability, model, u), floats(exact.ruin, u), 1e-9)
    assert_close(jxr.adjustment_coefficient(model), -float(exact.roots[-2].real), 1e-12)
    discounted = Residues(premium, 1, 2, 2, sigma, 0.1)
    slope = at(jxr.scale_w, model, u, q=0.1, derivative=1)
    assert_close(slope, floats(lambda x: discounted.w(x, 1), u), 1e-9)


@pytest.mark.parametrize("rate", [0.0, 1.5])
def test_an_engineered_model(rate):
    killing, alpha = 0.5, 0.6
    weight = float(mp.gamma(1 - alpha) / alpha)

    def density(y):
        series = mittag_leffler(alpha, alpha, (rate**alpha - killing / weight) * y**alpha)
        return mp.exp(-rate * y) * y ** (alpha - 1) * series / weight

    model, x = Engineered(killing, alpha, rate), [0.01, 1.0, 8.0]
    assert_close(at(jxr.scale_w, model, x, derivative=1), floats(density, x), 1e-9)
    assert_close(at(jxr.ruin_probability, model, [0.0, np.inf]), [1, 0], 0)


def test_an_engineered_model_is_differentiable():
    def ruin(model):
        return jxr.ruin_probability(model, jnp.full(12, 2.0))[0]

    model = Engineered(0.5, 0.6, 1.5)
    assert_close(flat(jax.grad(ruin)(model)), flat(finite_differences(ruin, model)), 1e-7)


def test_an_exponent_alone_has_no_parts():
    model = ByExponent(1.2, 0.0)
    for call in (jxr.ruin_bounds, jxr.ruin_by_cause):
        with pytest.raises(TypeError, match="LevyRisk"):
            call(model, 1.0)
    with pytest.raises(TypeError, match="no premium"):
        jxr.required_premium(model, 1.0, 0.01)


@pytest.mark.exhaustive
def test_a_survival_function_with_an_undeclared_kink():
    u = [0.3, 0.6, 1.2, 10.0, 1e6]

    def ruin(law):
        return jxr.ruin_probability(book(law), np.resize(u, 12))

    own, built_in = BySurvival(2.5, 0.6), claims.Pareto(2.5, 0.6)
    assert_close(ruin(own), ruin(built_in), 1e-9)
    gradient = jax.grad(lambda law: ruin(law)[3])(own)
    assert_close(
        flat(gradient), flat(finite_differences(lambda law: ruin(law)[3], built_in, 1e-4)), 1e-7
    )


@pytest.mark.exhaustive
def test_a_light_survival_function():
    model, exact, u = book(GammaBySurvival(2)), Residues(1.2, 1, 2, 2), [0.1, 5.0, 1200.0]
    assert_close(at(jxr.ruin_probability, model, u), floats(exact.ruin, u), 1e-9)
    assert_close(jxr.adjustment_coefficient(model), -float(exact.roots[-2].real), 1e-11)
