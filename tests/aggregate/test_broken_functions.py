"""Premium principles whose distortion or utility jumps or bends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxruin as jxr
from jaxruin import claims
from jaxruin.aggregate import distortion_premium, zero_utility_premium
from tests.support import assert_close


def test_the_value_at_risk_as_a_distortion_has_its_derivatives():
    def premium(x):
        return distortion_premium(claims.Exponential(x[0]), lambda s: jnp.where(s > x[1], 1.0, 0.0))

    value, slopes = jax.value_and_grad(premium)(jnp.array([1.0, 0.01]))
    assert_close([value, *slopes], [np.log(100), -np.log(100), -100], 1e-9)


def test_a_loss_averse_utility():
    def premium(x):
        def utility(w):
            return jnp.where(w < 0, 2.25 * w, w)

        return zero_utility_premium(claims.Exponential(1 / x[0]), utility, wealth=x[1])

    expected = brentq(lambda h: h - 1 - 1.25 * np.exp(-1 - h), 0, 5, xtol=1e-14)
    lost = expected - 1
    value, slopes = jax.value_and_grad(premium)(jnp.array([1.0, 1.0]))
    in_wealth = -lost / (1 + lost)
    assert_close([value, *slopes], [expected, expected - in_wealth, in_wealth], 1e-9)


def test_a_utility_that_jumps_gives_no_number():
    with pytest.warns(jxr.AccuracyWarning):
        premium = zero_utility_premium(claims.Exponential(1.0), lambda w: w - (w < -0.5))
    assert np.isnan(premium)
