import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxruin as jxr
from jaxruin import methods
from tests.support import assert_close

X = np.array([1e-3, 0.7, 5.0, 40.0])
each_rule = pytest.mark.parametrize("rule", [None, methods.Euler(), methods.Talbot()])


@each_rule
def test_a_branch_point(rule):
    found = jxr.invert_laplace(lambda s: 1 / (jnp.sqrt(s) * (jnp.sqrt(s) + 1)), X, method=rule)
    assert_close(found, special.erfcx(np.sqrt(X)), 1e-10)


@each_rule
def test_the_abscissa_keeps_relative_accuracy_and_derivatives(rule):
    def inverse(point):
        rate, x = point
        return jxr.invert_laplace(lambda s: (s + rate) ** -2, x, abscissa=-rate, method=rule)

    def exact(point):
        return point[1] * jnp.exp(-point[0] * point[1])

    point = jnp.array([2.0, 100.0])
    assert_close(inverse(point), exact(point), 1e-10)
    assert_close(jax.hessian(inverse)(point), jax.hessian(exact)(point), 1e-8)


def test_complex_poles_break_talbot_but_not_a_vertical_line():
    def sine(s):
        return 1 / (s**2 + 1)

    assert_close(jxr.invert_laplace(sine, X), np.sin(X), 1e-10)
    value, error = jxr.checked(jxr.invert_laplace, sine, 40.0, method=methods.Talbot())
    assert 0.5 < abs(value - np.sin(40.0)) <= error


def test_a_jump_is_resolved_nearby_and_reported_on_the_spot():
    def step(s):
        return jnp.exp(-s) / s

    assert_close(jxr.invert_laplace(step, [0.85, 1.2]), [0, 1], 0, 1e-11)
    with pytest.warns(jxr.AccuracyWarning):
        jxr.invert_laplace(step, [1.001, 1.2])


def test_bad_input():
    with pytest.raises(ValueError, match="x must be positive"):
        jxr.invert_laplace(lambda s: 1 / s, 0.0)
    with pytest.raises(ValueError, match="nodes must be a multiple of 4, at least 256"):
        methods.FourierSeries(10)
    with pytest.raises(TypeError, match="inversion rule"):
        jxr.invert_laplace(lambda s: 1 / s, 1.0, method=methods.Grid())
