"""jit, vmap, derivatives of every order, float32, and lowering for accelerators."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import claims, levy
from tests.support import DANISH, assert_close, at, book, exhaustive_for

LAWS = {
    "exact": lambda p: claims.Erlang(2, p),
    "inversion": lambda p: claims.Gamma(p, 2.0),
    "grid": lambda p: claims.Lomax(p, 1.0),
}
each_route = pytest.mark.parametrize("route", LAWS)


@each_route
def test_vmap_over_models_and_capitals(route):
    def ruin(parameter, u):
        return jxr.ruin_probability(book(LAWS[route](parameter)), u)

    parameters, u = np.array([1.9, 2.0, 2.2]), np.array([-1.0, 0.0, 0.01, 3.0, 700.0])
    expected = np.array([at(jxr.ruin_probability, book(LAWS[route](p)), u) for p in parameters])
    table = jax.vmap(jax.vmap(ruin, (None, 0)), (0, None))(parameters, u)
    assert_close(table, expected, 1e-11)


def test_vmap_over_pairs_with_gradients():
    def slope(shape, u):
        return jax.grad(lambda p: jxr.ruin_probability(book(claims.Gamma(p, 2.0)), u))(shape)

    shapes, u = np.array([1.9, 2.2, 3.0]), np.array([0.01, 700.0, 3.0])
    ends = [
        [at(jxr.ruin_probability, book(claims.Gamma(p + h, 2.0)), [x])[0] for h in (1e-6, -1e-6)]
        for p, x in zip(shapes, u, strict=True)
    ]
    assert_close(jax.vmap(slope)(shapes, u), -np.diff(ends)[:, 0] / 2e-6, 1e-6)


@pytest.mark.parametrize("route", exhaustive_for(["exact", "grid"], LAWS))
def test_forward_derivatives_and_hessian(route):
    def ruin(point):
        return jxr.ruin_probability(book(LAWS[route](point[0]), point[1]), point[2])

    point, step = np.array([2.1, 1.2, 3.0]), 1e-4
    gradient = jax.jit(jax.jacfwd(ruin))
    expected = [
        (gradient(point + step * e) - gradient(point - step * e)) / (2 * step) for e in np.eye(3)
    ]
    assert_close(jax.jit(jax.hessian(ruin))(point), expected, 1e-5)


def test_new_parameter_values_cause_no_new_trace():
    traces = []

    class Counting(jxr.AbstractLevyModel):
        speed: jax.Array

        def laplace_exponent(self, s):
            traces.append(s)
            return self.speed * s + s**2

    jxr.ruin_probability(Counting(0.5), 2.0)
    count = len(traces)
    for speed, u in [
        (2, 3),
        (np.float32(0.25), np.float64(0.1)),
        (jnp.asarray(-1.0), jnp.asarray(7)),
    ]:
        assert_close(
            jxr.ruin_probability(Counting(speed), u), min(1, np.exp(-float(speed * u))), 1e-8
        )
    assert len(traces) == count


def test_strict_promotion_settings():
    model = book(claims.Gamma(2.5, 2.5))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        slope = jax.grad(jxr.ruin_probability, 1)(model, 10.0)
    assert_close(slope, -0.01818754144481287, 1e-10)  # 40-digit inversion


@pytest.mark.filterwarnings("ignore::jaxruin.PrecisionWarning")
@pytest.mark.parametrize(
    ("build", "u"),
    [
        (lambda: book(claims.Erlang(2, 2.0)), [0.0, 0.01, 5.0, 250.0]),
        (lambda: book(claims.Gamma(0.8, 2.5e-7), 7.5e8, 200, sigma=0.0), [1e3, 2e8, 1.5e9]),
        (lambda: book(claims.Gamma(2.0, 2.0), sigma=0.01), [1e-5, 0.05, 3.0, 250.0]),
        (lambda: book(claims.LogNormal(-0.5, 1.0)), [0.5, 10.0, 100.0, 1e5]),
        (lambda: book(claims.Lomax(2.2, 3.6e12), 7e14, 200), [1e9, 1e13, 1e15]),
        (lambda: book(claims.Empirical(DANISH), loading=0.1), [1.0, 100.0, 263.0, 1000.0]),
        (
            lambda: jxr.LevyRisk(
                premium=1.2, claims=levy.GammaProcess(2.0, 2.0), perturbation=levy.Stable(1.5, 0.3)
            ),
            [0.05, 3.0, 30.0],
        ),
    ],
)
def test_float32(build, u):
    expected = at(jxr.ruin_probability, build(), u)
    with jax.enable_x64(False):
        found = at(jxr.ruin_probability, build(), u)
    assert found.dtype == np.float32
    assert_close(found, expected, 1e-3)


@pytest.mark.filterwarnings("ignore::jaxruin.PrecisionWarning")
@pytest.mark.exhaustive
def test_float32_scale_functions_capital_and_gradient():
    def results():
        model = book(claims.Gamma(2.5, 2.5))
        gradient = jax.grad(jxr.ruin_probability)(model, 10.0)
        return [
            jxr.scale_w(model, 25.0, q=0.05, derivative=1),
            jxr.scale_z(model, 25.0, q=0.05),
            jxr.required_capital(model, 0.005),
            gradient.claims.shape,
        ]

    with jax.enable_x64(False):
        found = results()
    exact = [24.90374619346677, 46.19545608414678, 21.050252849027284, 0.44990990932377595]
    assert_close(np.array(found), exact, 1e-3)


@pytest.mark.filterwarnings("ignore::jaxruin.PrecisionWarning")
@pytest.mark.parametrize(
    "law",
    [
        lambda: claims.Erlang(3, 3.0),
        lambda: claims.Gamma(2.5, 2.5),
        lambda: claims.Empirical([0.5, 1.5]),
    ],
)
def test_values_and_gradients_lower_for_accelerators(law):
    def total(model, u):
        return jxr.ruin_probability(model, u) + jxr.scale_w(model, u, q=0.05)

    with jax.enable_x64(False):
        leaves, structure = jax.tree.flatten((book(law()), 3.0))
        function = jax.jit(jax.value_and_grad(lambda leaves: total(*structure.unflatten(leaves))))
        exported = jax.export.export(function, platforms=["cuda", "tpu"])(leaves)
    assert exported.platforms == ("cuda", "tpu") and "callback" not in exported.mlir_module()
