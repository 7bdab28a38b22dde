"""Each rate of decay against its own equation in SciPy, and against simulated ruin."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special

import jaxruin as jxr
from jaxruin import claims, dependence, mc
from tests.support import assert_close, exhaustive_for, finite_differences, flat

KEY, UNIT = jax.random.key(0), claims.Exponential(1.0)


def shot_noise(money=1.0, time=1.0, **changes):
    rates = {"premium": 1.5 * money / time, "intensity": 0.5 / time, "shock_rate": 0.7 / time}
    laws = {"shocks": claims.Exponential(time), "claims": claims.Exponential(1 / money)}
    return dependence.ShotNoise(**{**rates, **laws, "decay": 1 / time, **changes})


def by_threshold(rates, threshold, wait):
    return claims.Exponential(jnp.where(wait < threshold, rates[0], rates[1]))


def pairs(rates=(2.0, 0.6), threshold=1.0):
    law = jax.tree_util.Partial(by_threshold, jnp.array(rates), jnp.array(threshold))
    return dependence.DependentPairs(premium=1.2, waits=UNIT, claims=law)


def root(function, high):
    return optimize.brentq(function, 1e-4, high, xtol=1e-15)


def pairs_equation(r):
    late = np.exp(-(1 + 1.2 * r))
    return ((1 - late) * 2 / (2 - r) + late * 0.6 / (0.6 - r)) / (1 + 1.2 * r) - 1


def past_claims_equation(r):
    def integrand(x):
        return np.exp((r - 1) * x) / (1 + 1.2 * r * x)

    return integrate.quad(integrand, 0, np.inf, epsabs=1e-13, epsrel=1e-13)[0] - 1


MODELS = {
    "shot noise": shot_noise(),
    "pairs": pairs(),
    "past claims": dependence.ExperienceRated(loading=0.2, intensity=1.0, claims=UNIT),
    "arma": dependence.ArmaGains(1.3, UNIT, [0.5, -0.2], [0.4]),
    "gaussian": dependence.GaussianGains(0.3, [1.0, 0.4, 0.1]),
}
RATES = {
    # The claims add 1 / (1 - r) - 1 to the exponent, and the shocks 1 / (1 - that) - 1.
    "shot noise": lambda: root(lambda r: 0.5 / (1 - r) + 0.7 / (1 - 2 * r) - 1.5, 0.49),
    "pairs": lambda: root(pairs_equation, 0.59),
    "past claims": lambda: root(past_claims_equation, 0.9),
    "arma": lambda: (1 + special.lambertw(-1.3 * np.exp(-1.3)).real / 1.3) * 0.7 / 1.4,
    "gaussian": lambda: 0.3,
}


@pytest.mark.parametrize("name", MODELS)
def test_rate_solves_its_equation(name):
    assert_close(jxr.adjustment_coefficient(MODELS[name]), RATES[name](), 1e-10)


@pytest.mark.parametrize("name", exhaustive_for(MODELS.keys() - {"pairs"}, MODELS))
def test_gradient(name):
    found = jax.grad(jxr.adjustment_coefficient)(MODELS[name])
    expected = finite_differences(jxr.adjustment_coefficient, MODELS[name], 1e-4)
    assert_close(flat(found), flat(expected), 1e-6, 1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", MODELS)
def test_second_derivatives_and_lowering(name):
    def slope(scale):
        def rate(scale):
            leaves, structure = jax.tree.flatten(MODELS[name])
            moved = [leaf * scale ** (i % 3 - 1) for i, leaf in enumerate(leaves)]
            return jxr.adjustment_coefficient(structure.unflatten(moved))

        return jax.jacfwd(rate)(scale)

    slope = jax.jit(slope)
    assert_close(jax.grad(slope)(1.0), finite_differences(slope, 1.0, 1e-4), 1e-6, 1e-8)
    assert "callback" not in slope.trace(1.0).lower(lowering_platforms=("cuda", "tpu")).as_text()


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", MODELS)
def test_float32_and_checked(name):
    value, error = jxr.checked(jxr.adjustment_coefficient, MODELS[name])
    assert abs(value - RATES[name]()) <= error + 1e-13 < 1e-9
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.simplefilter("ignore", jxr.PrecisionWarning)
        found = jxr.adjustment_coefficient(jax.tree.map(np.float32, MODELS[name]))
    assert_close(found, RATES[name](), 1e-3)


@pytest.mark.parametrize(("money", "time"), [(1e-6, 1e12), (1e12, 1e-6)])
def test_units_do_not_matter(money, time):
    found = jxr.adjustment_coefficient(shot_noise(money, time))
    assert_close(found * money, RATES["shot noise"](), 1e-10)


def test_claims_that_grow_with_their_wait_raise_the_rate():
    late = np.exp(-1.0)
    same = claims.HyperExponential([1 - late, late], [2.0, 0.6])
    independent = root(lambda r: same.laplace_transform(-r) / (1 + 1.2 * r) - 1, 0.59)
    # The same two laws with the same chances, but the large claims follow the short waits.
    opposed = jxr.adjustment_coefficient(pairs((0.6, 2.0), -np.log1p(-late)))
    assert opposed < independent < jxr.adjustment_coefficient(pairs())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (shot_noise(premium=1.1), "drift is -0.1"),
        pytest.param(
            shot_noise(shocks=claims.Lomax(3.0, 1.0)), "heavy-tailed", marks=pytest.mark.exhaustive
        ),
        # A claim's effect falls from 1 to 1/10, so one claim ruins at its own tail rate.
        (dependence.ArmaGains(1.3, UNIT, [0.0, 0.0], [-0.9]), "no positive root"),
        pytest.param(
            dependence.DependentPairs(
                premium=9.0, waits=UNIT, claims=lambda wait: claims.Exponential(1 / wait)
            ),
            "no positive root",
            marks=pytest.mark.exhaustive,
        ),
        pytest.param(
            dependence.DependentPairs(
                premium=3.0, waits=UNIT, claims=lambda wait: claims.Deterministic(wait**2)
            ),
            "no positive root",
            marks=pytest.mark.exhaustive,
        ),
    ],
)
def test_a_missing_root_is_explained(model, message):
    with pytest.raises(ValueError, match=message):
        jxr.adjustment_coefficient(model)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: dependence.ArmaGains(1.3, UNIT, [0.6, 0.5]), ValueError, "stationary"),
        (lambda: dependence.ArmaGains(1.3, UNIT, None, [-1.0]), ValueError, "above -1"),
        (lambda: dependence.GaussianGains(0.3, [1.0, 0.6]), ValueError, "Fourier series"),
        (lambda: shot_noise(shocks=1.0), TypeError, "shocks must be a claim law"),
        (lambda: pairs((2.0, -1.0)), ValueError, "invalid claim law"),
        (
            lambda: dependence.DependentPairs(premium=1.0, waits=UNIT, claims=UNIT),
            TypeError,
            "SparreAndersen",
        ),
    ],
)
def test_bad_parameters_are_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def shot_noise_transform(model, s=0.1, time=5.0):
    """E exp(s claims by `time`), for exponential claims and shocks."""
    gain, (nodes, weights) = s / (model.claims.rate - s), np.polynomial.legendre.leggauss(40)
    exposure = -gain * jnp.expm1(-model.decay * time * (nodes + 1) / 2) / model.decay
    shocks = jnp.sum(weights / 2 * exposure / (model.shocks.rate - exposure))
    return jnp.exp(time * (model.intensity * gain + model.shock_rate * shocks))


def shot_noise_claims(model, paths):
    def moment(end):
        return jnp.exp(0.1 * (200.0 + 5.0 * model.premium - end.surplus))

    return mc.expectation(KEY, model, 200.0, moment, paths=paths, horizon=5.0)


def test_shot_noise_has_its_cumulant():
    assert_close(np.log(shot_noise_transform(shot_noise())), 0.623187, 1e-6)
    value, error = shot_noise_claims(shot_noise(), 100_000)
    assert abs(value - np.exp(0.623187)) < 4 * error < 0.02


@pytest.mark.exhaustive
def test_shot_noise_gradient():
    value, error = mc.gradient(lambda model: shot_noise_claims(model, 200_000), shot_noise())
    expected = flat(jax.grad(shot_noise_transform)(shot_noise()))
    assert np.all(abs(flat(value) - expected) <= 4 * flat(error) + 1e-12)
    assert np.all(flat(error) < 0.05)


def assert_decays(value, error, rate, gap, slack=0.0):
    """Ruin from two capitals, `gap` apart, falls at `rate`."""
    noise = np.hypot(*(error / value)) / gap
    assert abs(np.log(value[0] / value[1]) / gap - rate) < 4 * noise + slack * rate < 0.25 * rate


@pytest.mark.parametrize("name", exhaustive_for({"shot noise"}, ["pairs", "shot noise"]))
def test_simulated_ruin_decays_at_the_rate_and_obeys_the_bound(name):
    rate = RATES[name]()
    u = np.array([1.0, 3.0]) / rate
    value, error = mc.ruin_probability(KEY, MODELS[name], u, paths=12_000)
    assert_decays(value, error, rate, u[1] - u[0])
    assert np.all(value < np.exp(-rate * u))


@pytest.mark.exhaustive
def test_pairs_gradient_from_zero_capital():
    """Over a horizon too short for a second claim to matter, only the first pair counts."""

    def simulated(model):
        rare = dependence.DependentPairs(
            premium=model.premium, waits=claims.Uniform(0.6, 1.4), claims=model.claims
        )
        return mc.ruin_probability(KEY, rare, 0.5, paths=100_000, horizon=1.15)

    def exact(model):
        (rates, threshold), c = model.claims.args, model.premium
        ends = jnp.array([[0.6, threshold], [threshold, 1.15]])
        tails = jnp.exp(-rates[:, None] * (0.5 + c * ends))
        return jnp.sum((tails[:, 0] - tails[:, 1]) / (rates * c)) / 0.8

    value, error = mc.gradient(simulated, pairs())
    assert np.all(abs(flat(value) - flat(jax.grad(exact)(pairs()))) <= 4 * flat(error))
    assert np.all(flat(error) < 0.01)


@pytest.mark.parametrize(
    ("name", "horizon", "slack"),
    [
        ("arma", 150, 0.0),
        ("gaussian", 128, 0.0),
        # Its prefactor is a power of u, which is still felt at these capitals.
        pytest.param("past claims", 1500, 0.15, marks=pytest.mark.exhaustive),
    ],
)
def test_sampled_ruin_decays_at_the_rate(name, horizon, slack):
    rate = RATES[name]()
    u, paths = np.array([1.0, 3.0]) / rate, 200_000 if slack else 20_000
    value, error = dependence.simulate_ruin(KEY, MODELS[name], u, paths=paths, horizon=horizon)
    assert_decays(value, error, rate, u[1] - u[0], slack)
