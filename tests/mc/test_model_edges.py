"""Limits, refusals and hard cases of the models that are not Lévy processes."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import jaxruin as jxr
from jaxruin import claims, mc
from tests.mc import model_cases
from tests.mc.expected_models import EXPECTED
from tests.support import book

KEY, UNIT = jax.random.key(0), claims.Exponential(1.0)


def ultimate(model, u, paths=4000, **options):
    return mc.ruin_probability(KEY, model, u, paths=paths, **options)


def assert_near(estimate, expected, precision):
    value, error = estimate
    assert np.all(abs(value - expected) < 4 * error), (value, error, expected)
    assert np.all(error < precision * expected)


def renewal(premium, waits, law=UNIT):
    return jxr.SparreAndersen(premium=premium, waits=waits, claims=law)


@pytest.mark.parametrize(("premium", "u"), [(1.5, 100.0), (1.01, 5.0)])
def test_the_tilt_finds_rare_ruin_and_bears_a_slight_loading(premium, u):
    rate = optimize.brentq(lambda r: np.exp(-premium * r) - 1 + r, 1e-4, 1)
    found = ultimate(renewal(premium, claims.Deterministic(1.0)), u, 2000)
    assert_near(found, (1 - rate) * np.exp(-rate * u), 0.02)


def test_ruin_is_certain_without_a_drift():
    assert tuple(ultimate(renewal(1.0, claims.Deterministic(1.0)), 3.0, 2000)) == (1, 0)


@pytest.mark.exhaustive
def test_ruin_is_certain_under_a_ceiling_or_a_shrinking_asset():
    capped = jxr.LevelDependent(premium=jxr.Steps([3.0], [2.0, 0.0]), intensity=1, claims=UNIT)
    for model in (capped, jxr.WithInvestment(book(UNIT, 3.0), 0.1, 0.5)):
        assert tuple(ultimate(model, 3.0)) == (1, 0)
    expected = jxr.gerber_shiu(book(UNIT, 2.0), 1.0, q=0.2, strategy=jxr.Barrier(3.0))
    assert_near(mc.gerber_shiu(KEY, capped, 1.0, paths=10_000, q=0.2), expected, 0.02)


@pytest.mark.exhaustive
def test_claims_that_cannot_outrun_their_premium_never_ruin():
    model = renewal(2.0, claims.Deterministic(1.0), claims.Uniform(0.5, 1.5))
    assert ultimate(model, 0.0).value == 0
    with pytest.raises(ValueError, match="never end"):
        ultimate(model, 0.0, strategy=jxr.Barrier(5.0))


def test_a_claim_on_the_horizon_counts_and_paths_gain_the_axis_of_starts():
    model = renewal(1.0, claims.Deterministic(1.0), claims.Deterministic(2.0))
    times, surplus = mc.sample_paths(KEY, model, 1.0, paths=1, horizon=2.0, points=5)
    assert surplus.tolist() == [[1.0, 1.5, 0.0, 0.5, -1.0]]
    still = [jxr.BrownianMotion(1.0, 0.0), jxr.BrownianMotion(3.0, 0.0)]
    slow = jxr.MarkovModulated(1e-12 * np.array([[-1, 1], [1, -1]]), still)
    ends = mc.simulate(KEY, slow, 1.0, paths=3, horizon=times[-1])
    assert ends.surplus.tolist() == [[3.0] * 3, [7.0] * 3]


@pytest.mark.exhaustive
def test_absolute_ruin_is_reported_in_the_real_surplus():
    model = jxr.WithInterest(book(UNIT, 1.0, 3.0, sigma=1.0), 0.0, 0.5)
    ends = mc.simulate(KEY, model, [-1.0, -2.5], paths=500)
    assert ends.ruined.all()
    assert np.all(ends.deficit[0, ends.by_claim[0]] > 2)
    assert set(ends.deficit[0, ~ends.by_claim[0]].tolist()) == {2.0}
    assert np.all((ends.time[1] == 0) & (ends.deficit[1] == 2.5))


@pytest.mark.exhaustive
def test_a_season_of_premium_does_not_pass_for_safety():
    """A year's premium comes first, and then its 300 claims, which exceed it half of the time."""
    premium, intensity = jxr.Steps([0.5], [610.0, 0.0]), jxr.Steps([0.5], [0.0, 600.0])
    model = jxr.Periodic(premium=premium, intensity=intensity, claims=UNIT)
    rng = np.random.default_rng(0)
    losses = (rng.gamma(rng.poisson(300, (4000, 400))) - 305).cumsum(axis=1).max(axis=1)
    value, error = ultimate(model, 0.0, 300)
    assert abs(value - np.mean(losses > 0)) < 4 * error < 0.15


@pytest.mark.exhaustive
def test_a_rare_bad_regime_is_not_tilted_into():
    model = jxr.MarkovModulated([[-1e-7, 1e-7], [1, -1]], [book(UNIT, 2.0), book(UNIT, 1.0, 3.0)])
    assert_near(ultimate(model, 2.0), jxr.ruin_probability(model, 2.0), 0.05)


@pytest.mark.exhaustive
def test_a_stretch_of_low_premium_is_not_passed_over():
    premium = jxr.Steps([8.0, 20.0], [3.0, 0.7, 3.0])
    model = jxr.LevelDependent(premium=premium, intensity=1.0, claims=UNIT)
    assert_near(ultimate(model, 1.0, 2000), jxr.ruin_probability(model, 1.0), 0.05)


@pytest.mark.exhaustive
def test_power_tails_are_simulated_while_the_variance_is_finite():
    light, heavy = claims.Lomax(3.5, 2.5), claims.Lomax(1.8, 0.8)
    expected = jxr.ruin_probability(book(light, 1.5), 5.0)
    assert_near(ultimate(renewal(1.5, UNIT, light), 5.0, 10_000), expected, 0.03)
    with pytest.raises(ValueError, match=r"fades too slowly.*finite horizon"):
        ultimate(renewal(1.5, UNIT, heavy), 5.0, 10_000)


@pytest.mark.exhaustive
def test_what_a_premium_closes_over_has_a_derivative():
    def simulated(rate):
        model = jxr.LevelDependent(premium=lambda x: 1.2 + rate * x, intensity=1.3, claims=UNIT)
        return ultimate(model, 3.0, 10_000)

    def exact(rate):
        shape, start = 1.3 / rate, 1.2 / rate
        return special.gammaincc(shape, 3 + start) / special.gammaincc(shape + 1, start)

    value, error = mc.gradient(simulated, 0.1)
    assert_near((-value, error), (exact(0.0999) - exact(0.1001)) / 2e-4, 0.05)


@pytest.mark.exhaustive
def test_a_derivative_that_no_path_can_show_is_nan():
    def by_horizon(model):
        return ultimate(model, 1.0, 200, horizon=2.5).value

    slopes = jax.grad(by_horizon)(model_cases.fixed_waits)
    assert np.isnan(slopes.waits.size)
    assert np.isfinite([slopes.premium, slopes.claims.rate]).all()
    quiet = jxr.Periodic(premium=1.5, intensity=jxr.Steps([0.3], [0.0, 1.0]), claims=UNIT)
    assert np.isnan(jax.grad(by_horizon)(quiet).intensity.values).tolist() == [True, False]


@pytest.mark.exhaustive
@pytest.mark.parametrize(("money", "time"), [(1e-6, 1e12), (1e12, 1e-6)])
def test_units_do_not_matter(money, time):
    def models(money, time):
        law, rate = claims.Exponential(1 / money), money / time
        steps = jxr.Steps([2 * money], [2 * rate, 1.5 * rate])
        return [
            jxr.LevelDependent(premium=steps, intensity=1 / time, claims=law),
            jxr.WithInterest(book(law, rate, 1 / time), 0.1 / time),
            renewal(1.5 * rate, claims.Deterministic(time), law),
        ]

    for scaled, model in zip(models(money, time), models(1.0, 1.0), strict=True):
        value, error = ultimate(model, 2.0, 2000)
        assert abs(ultimate(scaled, 2.0 * money, 2000).value - value) < 0.1 * error


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", ["regimes", "stationary renewal", "steps", "investment", "seasons"]
)
def test_float32_and_accelerators(name):
    case = model_cases.CASES[name]
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.simplefilter("ignore", jxr.PrecisionWarning)
        parameters = jax.tree.map(np.float32, case.parameters)
        value, error = case.simulated(parameters, paths=4000)
        with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
            traced = jax.jit(lambda given: case.simulated(given, paths=4000)).trace(parameters)
        assert "callback" not in traced.lower(lowering_platforms=("tpu",)).as_text()
    assert value.dtype == np.float32
    assert_near((float(value), float(error)), EXPECTED[name][0], 0.03)


@pytest.mark.exhaustive
def test_vmap_with_an_invalid_element():
    def ruin(expenses):
        return ultimate(jxr.DualRisk(expenses, 1.5, UNIT), 2.0, 100).value

    found = jax.jit(jax.vmap(ruin))(jnp.array([1.0, 2.0, -1.0]))
    np.testing.assert_allclose(found, [np.exp(-1), 1, np.nan], rtol=1e-9)
