import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxruin as jxr
from jaxruin import claims, levy
from tests.models.test_own_model import ByExponent
from tests.support import assert_close, book


@pytest.mark.parametrize(
    ("model", "theta"),
    [
        (book(claims.Gamma(2.0, 2.0), loading=0.2, sigma=0.5), -0.4),
        pytest.param(book(claims.LogNormal(-0.5, 1.0)), 0.3, marks=pytest.mark.exhaustive),
        (jxr.BrownianMotion(0.3, 1.1), -2.0),
        (
            jxr.LevyRisk(
                premium=1.2, claims=levy.GammaProcess(2.0, 2.0), perturbation=levy.Stable(1.5, 0.3)
            ),
            0.7,
        ),
        (ByExponent(1.2, 0.5), -0.3),
    ],
)
def test_tilting_shifts_the_exponent(model, theta):
    s = jnp.array([0.5, 2 + 3j])
    expected = model.laplace_exponent(s + theta) - model.laplace_exponent(theta)
    assert_close(model.tilted(theta).laplace_exponent(s), expected, 1e-11)


def test_tilting_by_phi_removes_the_discount():
    model, x = book(claims.Exponential(1.0)), np.array([0.5, 9.0])
    phi = jxr.phi(model, 0.1)
    expected = np.exp(-phi * x) * jxr.scale_w(model, x, q=0.1)
    assert_close(jxr.scale_w(model.tilted(phi), x), expected, 1e-13)
    with pytest.raises(ValueError, match="theta must be above -tail_rate"):
        model.tilted(-1.5)


def test_the_given_one_of_premium_and_loading_is_held_fixed():
    def rate(model):
        return model.premium_rate

    law = claims.Exponential(0.5)
    loaded, priced = book(law, intensity=3, loading=0.25), book(law, 7.5, 3)
    assert loaded.premium_rate == priced.premium_rate == 7.5 and loaded.drift == priced.drift == 1.5
    assert jax.grad(rate)(loaded).intensity == 2.5 and jax.grad(rate)(priced).intensity == 0


def test_a_model_is_a_pytree_that_optax_can_step():
    model, optimiser = book(claims.HyperExponential([0.5, 0.5], [1, 3]), 1, 1), optax.sgd(0.1)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(model)} == {"float64"}
    updates, _ = optimiser.update(jax.grad(jxr.ruin_probability)(model, 2.0), optimiser.init(model))
    stepped = optax.apply_updates(model, updates)
    assert jxr.ruin_probability(stepped, 2.0) < jxr.ruin_probability(model, 2.0)


def test_malformed_models_say_what_to_give():
    law = claims.Exponential(1.0)
    with pytest.raises(ValueError, match="exactly one of premium and loading"):
        jxr.CramerLundberg(premium=1.2, loading=0.2, intensity=1, claims=law)
    with pytest.raises(ValueError, match="exactly one of premium and loading"):
        jxr.CramerLundberg(intensity=1, claims=law)
    with pytest.raises(TypeError, match="must be a claim law"):
        book([1.0, 2.0])
    with pytest.raises(TypeError, match="CompoundPoisson"):
        jxr.LevyRisk(premium=1.2, claims=law)
    with pytest.raises(ValueError, match="claims, a perturbation, or both"):
        jxr.LevyRisk(premium=1.2)
    with pytest.raises(ValueError, match=r"single number.*vmap"):
        book(law, premium=[1.1, 1.2])
    with pytest.raises(ValueError, match="drift must be positive when sigma is 0"):
        jxr.BrownianMotion(-1.0, 0.0)
