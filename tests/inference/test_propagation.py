"""Sensitivities, intervals and calibration, against the closed form for exponential claims."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jaxruin as jxr
from jaxruin import claims
from tests.support import DANISH, assert_close, book

pytestmark = pytest.mark.filterwarnings("error::jaxruin.FitWarning")
CAPITAL = np.array([2.0, 10.0])
LOSSES = np.random.default_rng(0).exponential(size=400)
Z = stats.norm.ppf(0.975)


def ruin(model):
    return jxr.ruin_probability(model, CAPITAL)


def exact(premium, intensity, rate):
    """Ruin probabilities, and their elasticities in the three parameters."""
    share = intensity / premium
    value = share / rate * np.exp((share - rate) * CAPITAL)
    return value, np.array([-1 - share * CAPITAL, 1 + share * CAPITAL, -1 - rate * CAPITAL])


def fitted(premium=6.0, losses=LOSSES):
    return jxr.fit_model(claims.Exponential, losses, premium=premium, exposure=100)


def test_sensitivities_of_ruin():
    table = jxr.sensitivities(ruin, book(claims.Exponential(2.0), 1.5, 1.8))
    value, elasticities = exact(1.5, 1.8, 2.0)
    assert table.parameters == ("premium", "intensity", "claims.rate")
    assert_close(table.elasticities, elasticities, 1e-9)
    assert_close(table["claims.rate"].derivative, elasticities[2] * value / 2, 1e-9)
    assert str(table).splitlines()[-1].split()[:2] == ["claims.rate", "[1]"]


def test_sensitivities_name_elements_and_can_be_traced():
    def table(level):
        tree = {"law": claims.HyperExponential([0.5, 0.5], [1.0, 4.0]), "level": level}
        return jxr.sensitivities(lambda t: t["level"] / t["law"].rates[1] ** 2, tree)

    found = jax.jit(jax.vmap(table))(jnp.array([1.0, 2.0]))
    assert found.parameters[3] == "['law'].rates[1]"
    assert_close(found.elasticities, [[0, 0, 0, -2, 1]] * 2, 1e-12)


def test_delta_interval_of_a_probability_is_symmetric_in_the_logit():
    found = jxr.uncertainty(ruin, fitted())
    value, elasticities = exact(6.0, 4.0, 1 / LOSSES.mean())
    error = value * np.hypot(*elasticities[1:]) / 20
    ends = stats.logistic.cdf(
        stats.logistic.ppf(value) + np.outer([-Z, Z], error / (value * (1 - value)))
    )
    assert found.method == "logit"
    assert_close([found.value, found.error, found.low, found.high], [value, error, *ends], 1e-8)


def test_scales():
    fit = fitted()
    assert_close(jxr.uncertainty(lambda m: m.intensity, fit).high, 4 * np.exp(Z / 20), 1e-10)
    assert_close(jxr.uncertainty(lambda m: m.intensity - 3.9, fit).low, 0.1 - Z / 5, 1e-10)
    assert jxr.uncertainty(lambda m: m.premium, fit)[:4] == (6, 0, 6, 6)
    with pytest.raises(ValueError, match="outside the range of the logit scale"):
        jxr.uncertainty(lambda m: m.intensity, fit, method="logit")


def test_barely_certain_ruin_gets_no_confident_interval():
    with pytest.warns(jxr.FitWarning, match="delta method fails"):
        found = jxr.uncertainty(ruin, fitted(premium=0.99 * LOSSES.sum() / 100))
    assert np.all(found.value == 1)
    assert np.isnan([found.low, found.high, found.error]).all()


def test_a_mean_that_may_be_infinite_gets_no_confident_interval():
    fit = jxr.fit_claims(claims.Pareto, DANISH[:100] ** 0.9, truncation=1.0)
    assert 1 < fit.model.shape < 1.15
    with pytest.warns(jxr.FitWarning, match="delta method fails"):
        assert np.isnan(jxr.uncertainty(lambda law: law.mean, fit).high)


def test_bootstrap_resamples_sizes_and_their_number():
    losses = LOSSES + 1
    fit = jxr.fit_model(claims.Exponential, losses, premium=9.0, exposure=100, truncation=1.0)

    def both(model):
        return [model.intensity, 1 / model.claims.law.rate]

    found = jxr.uncertainty(both, fit, method="bootstrap", key=jax.random.key(1))
    errors = np.array([0.2, stats.sem(LOSSES)])
    assert_close(found.error, errors, 0.07)  # three standard errors for 1000 replicates
    assert np.all(np.abs((found.high - found.value) / errors - Z) < 0.35)
    with pytest.warns(jxr.FitWarning, match="NaN at"):
        partly = jxr.uncertainty(
            lambda m: jnp.sqrt(4.1 - m.intensity), fit, method="bootstrap", replicates=50
        )
    assert (partly.low, partly.high) == (-np.inf, np.inf)


def test_intervals_cover():
    random, count = np.random.default_rng(0), 300
    hits = np.zeros(2)
    for _ in range(count):
        losses = 1 + 3 * random.pareto(2.0, 500)
        fit = jxr.fit_claims(claims.Lomax, losses, truncation=1.0)
        misses = np.array(list(fit.estimates.values())) - [2.0, 2.0]
        hits += np.abs(misses) < Z * np.sqrt(np.diag(fit.covariance))
    low, high = stats.binom.interval(0.999, count, 0.95)
    assert np.all((low <= hits) & (hits <= high))


@pytest.mark.exhaustive
def test_calibration_to_ruin_probabilities_from_a_distant_start():
    start, targets = book(claims.Exponential(5.0), 1.5, 1.0), exact(1.5, 1.8, 2.0)[0]
    found = jxr.calibrate(ruin, start, targets, over=lambda m: (m.intensity, m.claims))
    assert found.converged
    assert_close(jax.tree.leaves(found.model), [1.5, 1.8, 2.0], 1e-7)


def moments(law):
    return [law.shape / law.rate, law.shape / law.rate**2]


@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_calibration_in_any_unit(unit):
    found = jxr.calibrate(moments, claims.Gamma(1.0, 1.0), [2 * unit, 0.5 * unit**2])
    assert found.status == "Converged: every target is met."
    assert_close([found.model.shape, found.model.rate * unit], [8, 4], 1e-7)


def test_calibration_says_when_targets_conflict_or_leave_room():
    start = claims.Gamma(1.0, 1.0)
    with pytest.warns(jxr.ConvergenceWarning, match="targets are not met"):
        found = jxr.calibrate(moments, start, [2.0, 0.5], over=lambda law: law.shape)
    assert not found.converged
    assert_close(found.values, [1, 1], 1e-6)  # the geometric mean
    loose = jxr.calibrate(lambda law: law.shape - 3 * law.rate, start, 0.0, optimizer=optax.lbfgs())
    assert "other solutions exist" in loose.status
    assert_close(loose.model.shape, 3 * loose.model.rate, 1e-6)
    with pytest.raises(ValueError, match="one target for each value"):
        jxr.calibrate(moments, start, 2.0)


def test_sensitivities_in_named_parameters_move_at_most_eight_at_once(monkeypatch):
    def mean_ruin(models):
        return sum(ruin(model) for model in models) / len(models)

    models = [book(claims.Exponential(2.0), 1.5, 1.8) for _ in range(3)]
    monkeypatch.setattr("jaxruin.numerics.programs.staged", pytest.fail)
    elasticities = exact(1.5, 1.8, 2.0)[1] / 3
    assert_close(jxr.sensitivities(mean_ruin, models).elasticities, [*elasticities] * 3, 1e-9)
    table = jxr.sensitivities(mean_ruin, models, parameters=["[1].claims.rate", "[0].premium"])
    assert_close(table.elasticities, elasticities[[2, 0]], 1e-9)
    with pytest.raises(ValueError, match=r"names from \[0\].premium"):
        jxr.sensitivities(mean_ruin, models, parameters=["premium"])
