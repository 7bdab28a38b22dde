"""Every law against a survival function written with SciPy, and brute-force integrals of it."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jaxruin import claims
from tests.support import assert_close, exhaustive_for, finite_differences, flat

X = np.array([-1.0, 0.0, 0.03, 0.7, 1.1, 2.9, 12.0, np.inf])
S = np.array([0.0, 1e-3, 0.8, 0.5 + 3j, 0.3 - 25j])
CHANCES = np.array([0.01, 0.3, 0.55, 0.999])
GENERATOR = np.array([[-2.0, 1.5], [0.3, -1.2]])
LOGNORMAL, LOMAX = stats.lognorm(0.8, scale=np.exp(-0.2)).sf, stats.lomax(3.5, scale=2).sf
GAMMA, PARETO = stats.gamma(0.4, scale=2).sf, stats.pareto(3.2, scale=0.5).sf


class OwnLaw(claims.AbstractClaimLaw):
    """It has a kink at `minimum` and an atom at 2, and declares neither."""

    minimum: jax.Array

    def survival(self, x):
        return jnp.maximum(x / self.minimum, 1.0) ** -3.2 * jnp.where(x < 2, 1.0, 0.5)


def steps(sizes, chances):
    return lambda x: np.less.outer(x, sizes) @ np.asarray(chances)


def phases(initial, generator):
    rates, vectors = np.linalg.eig(generator)
    weights = (initial @ vectors) * np.linalg.solve(vectors, np.ones(2))
    return lambda x: np.exp(np.multiply.outer(x, rates)) @ weights


def between(survival, low, high):
    total = survival(low) - survival(high)
    return lambda x: (survival(np.clip(x, low, high)) - survival(high)) / total


def spliced(x):
    body, tail = steps([0.2, 0.9], [0.5, 0.5]), stats.genpareto(0.25, loc=1.0, scale=0.7).sf
    return 0.9 * body(x) + 0.1 * tail(x)


# name: (law, its survival function, its breakpoints, its tail rate)
LAWS = {
    "exponential": (claims.Exponential(2), stats.expon(scale=0.5).sf, [], 2),
    "gamma": (claims.Gamma(0.4, 0.5), GAMMA, [], 0.5),
    "erlang": (claims.Erlang(40, 30), stats.gamma(40, scale=1 / 30).sf, [], 30),
    "hyper": (
        claims.HyperExponential([0.9, 0.1], [3, 0.5]),
        phases([0.9, 0.1], np.diag([-3, -0.5])),
        [],
        0.5,
    ),
    "phase": (
        claims.PhaseType([0.6, 0.4], GENERATOR),
        phases([0.6, 0.4], GENERATOR),
        [],
        -np.linalg.eigvals(GENERATOR).max(),
    ),
    "matrix": (
        claims.MatrixExponential([1, 0], [[0, 1], [-2, -3]], [0, 2]),
        lambda x: 2 * np.exp(-x) - np.exp(-2 * x),
        [],
        1,
    ),
    "lomax": (claims.Lomax(3.5, 2), LOMAX, [], 0),
    "pareto": (claims.Pareto(3.2, 0.5), PARETO, [0.5], 0),
    "gpd": (claims.GeneralizedPareto(0.2, 1), stats.genpareto(0.2).sf, [], 0),
    "gpd at 0": (claims.GeneralizedPareto(0, 1), stats.expon.sf, [], 1),
    "gpd bounded": (claims.GeneralizedPareto(-0.4, 1), stats.genpareto(-0.4).sf, [2.5], np.inf),
    "gev": (claims.GeneralizedExtremeValue(0.2, 1, 0.6), stats.genextreme(-0.2, 1, 0.6).sf, [], 0),
    "gumbel": (claims.GeneralizedExtremeValue(0, 2, 1), stats.gumbel_r(2, 1).sf, [], 1),
    "gev bounded": (
        claims.GeneralizedExtremeValue(-0.4, 1.5, 1),
        stats.genextreme(0.4, 1.5, 1).sf,
        [4],
        np.inf,
    ),
    "lognormal": (claims.LogNormal(-0.2, 0.8), LOGNORMAL, [], 0),
    "weibull": (claims.Weibull(0.6, 0.5), stats.weibull_min(0.6, scale=0.5).sf, [], 0),
    "weibull light": (claims.Weibull(2.5, 2), stats.weibull_min(2.5, scale=2).sf, [], np.inf),
    "burr": (claims.Burr(2, 1.7, 1.3), stats.burr12(1.7, 2, scale=1.3).sf, [], 0),
    "inverse gaussian": (
        claims.InverseGaussian(1.5, 2),
        lambda x: stats.invgauss(0.75, scale=2).sf(np.minimum(x, 500)) * (x < 500),
        [],
        4 / 9,
    ),
    "uniform": (claims.Uniform(0.2, 3), stats.uniform(0.2, 2.8).sf, [0.2, 3], np.inf),
    "constant": (claims.Deterministic(1.3), steps([1.3], [1.0]), [1.3], np.inf),
    "empirical": (
        claims.Empirical([2, 0.5, 4, 1], [1, 2, 1, 4]),
        steps([2, 0.5, 4, 1], np.array([1, 2, 1, 4]) / 8),
        [0.5, 1, 2, 4],
        np.inf,
    ),
    "mixture": (
        claims.Mixture([0.7, 0.3], [claims.Lomax(3.5, 2), claims.Deterministic(1.3)]),
        lambda x: 0.7 * LOMAX(x) + 0.3 * (x < 1.3),
        [1.3],
        0,
    ),
    "spliced": (
        claims.Spliced(
            claims.Empirical([0.2, 0.9, 5.0]),
            claims.Shifted(claims.GeneralizedPareto(0.25, 0.7), 1.0),
            threshold=1.0,
            tail_weight=0.1,
        ),
        spliced,
        [0.2, 0.9, 1.0],
        0,
    ),
    "scaled": (claims.Scaled(claims.Pareto(3.2, 0.5), 3), lambda x: PARETO(x / 3), [1.5], 0),
    "shifted": (
        claims.Shifted(claims.Weibull(0.6, 0.5), 0.5),
        stats.weibull_min(0.6, loc=0.5, scale=0.5).sf,
        [0.5],
        0,
    ),
    "truncated": (
        claims.Truncated(claims.Lomax(3.5, 2), 0.5, 6),
        between(LOMAX, 0.5, 6),
        [0.5, 6],
        np.inf,
    ),
    "truncated far": (
        claims.Truncated(claims.Exponential(9), low=10),
        stats.expon(10, 1 / 9).sf,
        [10],
        9,
    ),
    "limited": (
        claims.Limited(claims.Lomax(0.7, 1), 4),
        lambda x: (1 + x) ** -0.7 * (x < 4),
        [4],
        np.inf,
    ),
    "layer": (
        claims.Layer(claims.LogNormal(-0.2, 0.8), 1, 2),
        lambda x: LOGNORMAL(x + 1) * (x < 2),
        [2],
        np.inf,
    ),
    "own": (OwnLaw(0.5), lambda x: PARETO(x) * np.where(x < 2, 1, 0.5), [0.5, 2], 0),
}
SLOW = ["spliced", "matrix", "layer", "truncated far", "gumbel", "gev bounded"]
each_law = pytest.mark.parametrize("name", exhaustive_for(SLOW, LAWS))


@functools.cache
def rule(name):
    """Nodes, and weights times survival: short panels that close in on every breakpoint."""
    _, survival, breaks, _ = LAWS[name]
    steps = 2.0 ** np.arange(-100, 100)
    near = np.add.outer(breaks, [*-steps[60:100], *steps[60:100], 0]).ravel()
    edges = np.unique([*steps, *np.arange(0, 130, 0.1), *X[1:-1], *near[near > 0]])
    points, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + half * (1 + points)).ravel()
    return nodes, (half * weights).ravel() * survival(nodes)


def integral(name, weight, start=0.0):
    nodes, masses = rule(name)
    kept = (nodes > start) & (masses > 0)
    return np.sum(weight(nodes[kept]) * masses[kept])


@jax.jit
def describe(law):
    return {
        "survival": law.survival(X),
        "cdf": law.cdf(X),
        "density": law.density(X),
        "stop_loss": law.stop_loss(X),
        "moments": jnp.stack([law.mean, law.moment(0.5), law.moment(2), law.variance]),
        "transforms": jnp.stack(
            [law.laplace_transform(S), law.survival_transform(S), law.stop_loss_transform(S)]
        ),
        "quantile": law.quantile(CHANCES),
        "sample": law.sample(jax.random.key(0), (2000,)),
        "tail_rate": law.tail_rate,
    }


@functools.cache
def described(name):
    return jax.tree.map(np.asarray, describe(LAWS[name][0]))


@each_law
def test_distribution(name):
    (_, survival, _, tail_rate), found = LAWS[name], described(name)
    expected = np.array([1.0, *(survival(x) for x in X[1:-1]), 0.0])
    assert_close(found["survival"], expected, 1e-11)
    assert_close(found["cdf"], 1 - expected, 0, 1e-13)
    slopes = [(survival(x - 1e-7) - survival(x + 1e-7)) / 2e-7 for x in X[2:-1]]
    assert_close(np.delete(found["density"], 1), [0, *slopes, 0], 1e-6, 1e-8)
    assert_close(found["tail_rate"], tail_rate, 1e-12)


@each_law
def test_moments_and_stop_loss(name):
    found = described(name)
    mean, root, square = (integral(name, lambda x, k=k: k * x ** (k - 1)) for k in (1, 0.5, 2))
    assert_close(found["moments"], [mean, root, square, square - mean**2], 1e-9, 1e-11)
    above = [integral(name, lambda _: 1, x) for x in X[1:-1]]
    assert_close(found["stop_loss"], [mean + 1, *above, 0], 1e-9)


@each_law
def test_transforms(name):
    found = described(name)
    tail = np.array([integral(name, lambda x, s=s: np.exp(-s * x)) for s in S])
    assert_close(found["transforms"][:2], [1 - S * tail, tail], 1e-10, 1e-11)
    excess = [found["moments"][2] / 2, *((tail[0] - tail[1:]) / S[1:])]
    assert_close(found["transforms"][2], excess, 1e-6)


@each_law
def test_quantiles_and_samples(name):
    survival, found = LAWS[name][1], described(name)
    for chance, x in zip(CHANCES, found["quantile"], strict=True):
        below = 1 - survival(x * (1 - 1e-9)) if x else 0
        assert below - 1e-12 <= chance <= 1 - survival(x * (1 + 1e-9)) + 1e-12
        p = 1 - survival(x * (1 + 1e-9))
        share = np.mean(found["sample"] <= x * (1 + 1e-9))
        assert abs(share - p) <= 4 * np.sqrt(p * (1 - p) / 2000) + 1e-3


@pytest.mark.parametrize(
    "name",
    [
        "gamma",
        "phase",
        "gpd at 0",
        "burr",
        pytest.param("inverse gaussian", marks=pytest.mark.exhaustive),
        *exhaustive_for(SLOW, ["gumbel", "gev bounded"]),
        "empirical",
        "mixture",
        pytest.param("truncated", marks=pytest.mark.exhaustive),
        pytest.param("layer", marks=pytest.mark.exhaustive),
    ],
)
def test_gradients_match_finite_differences(name):
    @jax.jit
    def summary(law):
        x = jnp.array([0.7, 1.9])
        parts = law.survival(x), law.stop_loss(x), law.quantile(CHANCES[1:3]), law.mean
        return sum(jnp.sum(part) for part in parts) + law.laplace_transform(0.5 + 3j).imag

    law = LAWS[name][0]
    expected = finite_differences(summary, law, step=1e-4)
    assert_close(flat(jax.grad(summary)(law)), flat(expected), 1e-7, 1e-9)


@pytest.mark.parametrize(
    ("name", "theta"),
    [
        *((name, -0.3) for name in ["gamma", "hyper", "phase", "matrix", "inverse gaussian"]),
        *((name, -0.3) for name in ["empirical", "layer"]),
        *((name, 0.6) for name in ["mixture", "scaled"]),
    ],
)
def test_tilting(name, theta):
    def weight_above(x):
        rest = integral(name, lambda y: np.exp(np.minimum(-theta * y, 700)), x)
        return np.exp(-theta * x) * LAWS[name][1](x) - theta * rest

    total = weight_above(0.0) + 1 - LAWS[name][1](0.0)
    found = jax.jit(lambda law: law.tilted(theta).survival(X[1:6]))(LAWS[name][0])
    assert_close(found, [weight_above(x) / total for x in X[1:6]], 1e-9)


def test_infinite_moments():
    assert claims.Lomax(1.0, 1.0).mean == claims.Pareto(2.0, 1.0).moment(2) == np.inf
    assert claims.Burr(0.5, 2.0, 1.0).stop_loss(3.0) == np.inf
    layer = claims.Layer(claims.Lomax(1.5, 1.0), attachment=3.0)
    assert_close([layer.mean, layer.variance], [1.0, np.inf], 1e-11)
    with pytest.raises(ValueError, match="theta must be above -tail_rate"):
        claims.LogNormal(0.0, 1.0).tilted(-0.1)


def test_far_tails_and_ends():
    x = np.array([1e3, 1e30])
    assert_close(claims.LogNormal(0, 1).log_survival(x), stats.norm.logsf(np.log(x)), 1e-13)
    assert_close(claims.Gamma(2, 1).log_survival(x), np.log1p(x) - x, 1e-13)
    assert_close(LAWS["uniform"][0].quantile([0, 1]), [0.2, 3], 1e-15)
    assert_close(LAWS["gamma"][0].quantile([0, 1]), [0, np.inf], 0, 1e-90)
    assert_close(
        claims.Empirical([1, 2, 3]).quantile([0, 1 / 3, 2 / 3, 0.67, 1]), [1, 1, 2, 3, 3], 0
    )


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(shape=st.floats(0.05, 500), unit=st.floats(-6, 12), chance=st.floats(1e-3, 0.999))
def test_quantile_inverts_cdf_in_any_unit(shape, unit, chance):
    law, exact = claims.Gamma(shape, 10.0**-unit), stats.gamma(shape)
    x = law.quantile(chance)
    assert_close(x / 10.0**unit, exact.ppf(chance), 1e-9)
    assert_close(law.cdf(x), chance, 1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: claims.Gamma(-1, 1), r"shape must be positive and finite, got -1\.0"),
        (lambda: claims.Erlang(2.5, 1), "shape must be an integer"),
        (lambda: claims.Uniform(2, 1), r"high must be above low, got 1\.0"),
        (lambda: claims.Empirical([1, -2]), r"losses\[1\] must be zero or positive"),
        (lambda: claims.Empirical([]), "non-empty"),
        (lambda: claims.Empirical([1, 2], [1]), "one weight for each loss"),
        (lambda: claims.HyperExponential([0.9, 0.2], [1, 2]), "sum to 1"),
        (lambda: claims.HyperExponential([0.9, 0.1], [1]), "sizes must agree"),
        (lambda: claims.PhaseType([1, 0], [[-1, 2], [0, -1]]), "row sum"),
        (lambda: claims.PhaseType([1, 0], [[-1, 1], [1, -1]]), "time to absorption"),
        (lambda: claims.MatrixExponential([1], [[-1]], [2]), "integral must be 1"),
        (lambda: claims.MatrixExponential([2, -1], [[-2, 0], [0, -1]], [2, 1]), "non-negative"),
        (lambda: claims.Truncated(claims.Uniform(0, 1), low=2), r"P\(low < X <= high\)"),
        (lambda: claims.Layer(claims.Uniform(0, 1), 2), "below the largest claim"),
    ],
)
def test_invalid_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_invalid_traced_parameters_give_nan():
    def survival(weight):
        return claims.HyperExponential([weight, 0.5], [1, 2]).survival(1.0)

    assert np.isnan(jax.vmap(survival)(jnp.array([0.5, 0.7]))).tolist() == [False, True]
    means = jax.vmap(lambda rate: claims.Gamma(2, rate).mean)(jnp.array([1.0, -1.0]))
    assert np.isnan(means).tolist() == [False, True]
