import jax
import mpmath as mp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import claims, levy, methods
from tests.oracles import Residues, atomic_w, floats, lomax_exponent, mittag_leffler, talbot
from tests.support import (
    assert_close,
    at,
    book,
    doubts_allowed,
    exhaustive_for,
    finite_differences,
    flat,
)

X = [1e-3, 0.5, 1.0, 7.3, 30.0, 200.0, 900.0]
ROUTES = {
    "exact": (claims.Erlang(3, 3.0), methods.Exact()),
    "inversion": (claims.Gamma(3.0, 3.0), None),
    "grid": (claims.Erlang(3, 3.0), methods.Grid()),
}


@pytest.mark.parametrize("route", exhaustive_for(["grid"], ROUTES))
@pytest.mark.parametrize("sigma", [0.3, 0.01, 0.0])
@pytest.mark.parametrize(("premium", "q"), [(1.2, 0.0), (1.2, 0.05), (0.8, 0.0), (1.0, 0.3)])
def test_every_route_matches_the_residues(route, sigma, premium, q):
    law, method = ROUTES[route]
    model, exact = book(law, premium, sigma=sigma), Residues(premium, 1, 3, 3, sigma, q)
    options = {"q": q, "method": method}
    assert_close(jxr.phi(model, q), float(exact.phi), 1e-13)
    assert_close(at(jxr.scale_w, model, X, **options), floats(exact.w, X), 1e-11)
    slope = at(jxr.scale_w, model, X, derivative=1, **options)
    assert_close(slope, floats(lambda x: exact.w(x, 1), X), 1e-9)
    with doubts_allowed():
        bend = at(jxr.scale_w, model, X[1:], derivative=2, **options)
    assert_close(bend, floats(lambda x: exact.w(x, 2), X[1:]), 1e-7)
    for theta in (0.7, 30.0) if q == 0 else (0.0, 0.7, 30.0):
        found = at(jxr.scale_z, model, X, theta=theta, **options)
        assert_close(found, floats(lambda x, theta=theta: exact.z(x, theta), X), 1e-11)


@pytest.mark.parametrize("route", ROUTES)
def test_z_at_phi_is_an_exponential(route):
    law, method = ROUTES[route]
    model = book(law, sigma=0.3)
    phi = float(jxr.phi(model, 0.05))
    found = at(jxr.scale_z, model, [-2.0, *X], q=0.05, theta=phi, method=method)
    assert_close(found, np.exp(phi * np.array([-2.0, *X])), 1e-11)


@pytest.mark.parametrize("route", ["exact", "inversion"])
def test_log_w_outlasts_overflow(route):
    law, method = ROUTES[route]
    x, exact = [5.0, 1e4, 1e9], Residues(1.2, 1, 3, 3, 0.3, 0.5)
    found = at(jxr.log_scale_w, book(law, sigma=0.3), x, q=0.5, method=method)
    assert_close(found, floats(lambda x: mp.log(exact.w(x)), x), 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("q", [0.0, 0.1])
def test_atoms_give_right_derivatives(q):
    model, x = book(claims.Deterministic(1.0)), [0.0, 0.5, 1.0, 2.0, 2.003, 3.0, 7.3, 30.0]
    for derivative, tolerance in [(0, 1e-9), (1, 1e-8)]:
        exact = floats(lambda x, d=derivative: atomic_w(1.2, 1, {1: 1}, x, q, d), x)
        assert_close(at(jxr.scale_w, model, x, q=q, derivative=derivative), exact, tolerance)
    exact = floats(lambda x: atomic_w(1.2, 1, {1: 1}, x, q, 2), x)
    bend = at(jxr.scale_w.graded, model, x, q=q, derivative=2)
    assert_close(bend.value, exact, 2e-3)
    assert np.all(np.abs(bend.value - exact) <= bend.error + 1e-14)


@pytest.mark.parametrize(("shape", "q"), [(2.5, 0.05), (2.5, 0.0), (0.8, 0.0), (0.8, 0.05)])
def test_heavy_tails_even_of_infinite_mean(shape, q):
    model, kappa = book(claims.Lomax(shape, 1.5)), lomax_exponent(1.2, 1, shape, 1.5)
    phi, x = float(jxr.phi(model, q)), [0.7, 25.0]
    assert (
        phi == 0
        if (shape, q) == (2.5, 0.0)
        else kappa(phi * (1 - 1e-11)) < q < kappa(phi * (1 + 1e-11))
    )

    def invert(numerator):
        def shifted(s):
            return numerator(s + phi) / (kappa(s + phi) - q)

        return floats(lambda x: mp.exp(phi * x) * talbot(shifted, x), x)

    assert_close(at(jxr.scale_w, model, x, q=q), invert(lambda s: 1), 1e-11)
    slope = invert(lambda s: s - (kappa(s) - q) / mp.mpf(1.2))
    assert_close(at(jxr.scale_w, model, x, q=q, derivative=1), slope, 1e-10)
    z = invert(lambda s: (kappa(s) - kappa(mp.mpf(2))) / (s - 2))
    assert_close(at(jxr.scale_z, model, x, q=q, theta=2.0), z, 1e-11)
    assert_close(at(jxr.scale_z, model, x, q=q), invert(lambda s: kappa(s) / s), 1e-11)


@pytest.mark.parametrize("alpha", [1.2, 1.5, 1.9])
@pytest.mark.parametrize("q", [0.0, 0.4])
def test_stable_closed_form(alpha, q):
    model, x = jxr.LevyRisk(premium=0.0, perturbation=levy.Stable(alpha, 1.0)), [0.01, 1.0, 20.0]

    def exact(x, derivative):
        return x ** (alpha - 1 - derivative) * mittag_leffler(
            alpha, alpha - derivative, q * x**alpha
        )

    for derivative in (0, 1):
        found = at(jxr.scale_w, model, x, q=q, derivative=derivative)
        assert_close(found, floats(lambda x, d=derivative: exact(x, d), x), 1e-9)


@pytest.mark.parametrize(("alpha", "rate", "q"), [(1.5, 0.7, 0.0), (1.2, 2.0, 0.3)])
def test_tempered_stable_closed_form(alpha, rate, q):
    noise, x = levy.TemperedStable(alpha, 1.0, rate), [0.01, 1.0, 20.0]
    model = jxr.LevyRisk(premium=alpha * rate ** (alpha - 1), perturbation=noise)

    def exact(x):
        series = mittag_leffler(alpha, alpha, (q + mp.mpf(rate) ** alpha) * mp.mpf(x) ** alpha)
        return mp.exp(-rate * x) * x ** (alpha - 1) * series

    assert_close(at(jxr.scale_w, model, x, q=q), floats(exact, x), 1e-11)


@pytest.mark.parametrize("route", exhaustive_for(["grid"], ROUTES))
@pytest.mark.parametrize("verb", ["slope", "z"])
def test_gradients_match_finite_differences(route, verb):
    law, method = ROUTES[route]

    def value(arguments):
        model, x, q, theta = arguments
        x = jax.numpy.full(12, x)
        if verb == "z":
            return jxr.scale_z(model, x, q=q, theta=theta, method=method)[0]
        return jxr.scale_w(model, x, q=q, derivative=1, method=method)[0]

    arguments = (book(law, sigma=0.3), 4.0, 0.05, 0.7)
    expected = finite_differences(value, arguments)
    assert_close(flat(jax.grad(value)(arguments)), flat(expected), 1e-7, 1e-10)


def test_roots_have_implicit_second_derivatives():
    def roots(premium):
        model = book(claims.Exponential(1.0), premium)
        return jax.numpy.stack([jxr.adjustment_coefficient(model), jxr.phi(model, 0.1)])

    def exact(c):
        return jax.numpy.stack([1 - 1 / c, (1.1 - c + ((1.1 - c) ** 2 + 0.4 * c) ** 0.5) / (2 * c)])

    assert_close(jax.hessian(roots)(1.3), jax.hessian(exact)(1.3), 1e-11)


@pytest.mark.parametrize(
    ("law", "mgf"),
    [
        (claims.Gamma(0.3, 0.3), lambda r: (1 - r / mp.mpf(0.3)) ** -0.3),
        (claims.Deterministic(1.0), mp.exp),
        (claims.Uniform(0.0, 2.0), lambda r: mp.expm1(2 * r) / (2 * r)),
        (
            claims.Weibull(2.0, 1.0),
            lambda r: 1 + r * mp.sqrt(mp.pi) / 2 * mp.exp(r**2 / 4) * mp.erfc(-r / 2),
        ),
    ],
)
@pytest.mark.parametrize("premium", [1.0001, 1.2, 11.0])
def test_adjustment_coefficient_solves_lundbergs_equation(law, mgf, premium):
    found = float(jxr.adjustment_coefficient(book(law, premium)))
    bracket = (found * (1 - 1e-6), found * (1 + 1e-6))
    exact = mp.findroot(lambda r: (mgf(r) - 1) / r - premium, bracket, solver="anderson")
    assert_close(found, float(exact), 1e-11)


def test_arguments_broadcast():
    model = jxr.BrownianMotion(0.0, 2**0.5)
    x, q = np.array([[0.5], [1.0], [2.0]]), np.array([0.25, 4.0])
    assert_close(jxr.scale_w(model, x, q=q), np.sinh(np.sqrt(q) * x) / np.sqrt(q), 1e-13)
    assert_close(jxr.phi(model, [0.25, 4]), [0.5, 2.0], 1e-14)
    assert jxr.scale_w(model, []).shape == (0,)


def test_a_route_that_does_not_apply_names_one_that_does():
    with pytest.raises(ValueError, match=r"rational.*Grid\(\)"):
        jxr.scale_w(book(claims.Gamma(2.5, 2.5)), 1.0, method=methods.Exact())
    with pytest.raises(ValueError, match=r"compound Poisson.*Inversion\(\)"):
        jxr.scale_w(jxr.BrownianMotion(1.0, 1.0), 1.0, method=methods.Grid())
    with pytest.raises(TypeError, match=r"jaxruin\.methods"):
        jxr.scale_w(jxr.BrownianMotion(1.0, 1.0), 1.0, method="talbot")
    with pytest.raises(ValueError, match="derivative must be 0, 1 or 2"):
        jxr.scale_w(jxr.BrownianMotion(1.0, 1.0), 1.0, derivative=3)
    with pytest.raises(TypeError, match="must be a risk model"):
        jxr.scale_w(claims.Exponential(1.0), 1.0)
