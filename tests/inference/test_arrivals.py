"""Fitting a Markov-modulated Poisson process to the times of claims."""

import datetime
import warnings

import jax
import numpy as np
import pytest
from scipy.linalg import expm

import jaxruin as jxr
from jaxruin.inference import ModulatedPoisson, fit_arrivals
from tests.support import assert_close

GENERATOR, INTENSITIES = np.array([[-4.0, 4.0], [12.0, -12.0]]), np.array([100.0, 600.0])
DANISH_FILE = "experiments/data/danish_fire.csv"


def simulate(seed, exposure, generator=GENERATOR, intensities=INTENSITIES):
    random, time, times = np.random.default_rng(seed), 0.0, []
    state = random.choice(len(generator), p=stationary(generator))
    while time < exposure:
        stay = random.exponential(-1 / generator[state, state])
        times.append(time + stay * random.random(random.poisson(stay * intensities[state])))
        moves = np.maximum(generator[state], 0.0)
        time, state = time + stay, random.choice(len(moves), p=moves / moves.sum())
    times = np.concatenate(times)
    return times[times < exposure]


def stationary(generator):
    return np.linalg.solve((generator + 1).T, np.ones(len(generator)))


def forward(generator, matrices):
    row, total = stationary(generator), 0.0
    for matrix in matrices:
        row = row @ matrix
        row, total = row / row.sum(), total + np.log(row.sum())
    return total


def likelihood_of_counts(generator, intensities, counts, length):
    """From the exponential of the generator of the regime and the count together."""
    size, levels = len(generator), counts.max() + 1
    joint = np.kron(np.eye(levels), generator - np.diag(intensities))
    joint += np.kron(np.eye(levels, k=1), np.diag(intensities))
    chances = expm(joint * length)[:size].reshape(size, levels, size)
    return forward(generator, (chances[:, count] for count in counts))


def likelihood_of_times(generator, intensities, times, exposure):
    gaps = np.diff(np.hstack([0.0, np.sort(times), exposure]))
    quiet = expm((generator - np.diag(intensities)) * gaps[:, None, None])
    return forward(generator, [*(quiet[:-1] * intensities), quiet[-1]])


def assert_recovers(fit, generator=GENERATOR, intensities=INTENSITIES):
    assert fit.converged
    found, errors = (np.array([*part.values()]) for part in (fit.estimates, fit.standard_errors))
    assert np.all(np.abs(found - np.append(generator, intensities)) < 3.5 * errors)
    return errors


@pytest.fixture(scope="module")
def danish():
    return fit_arrivals(jxr.read_claims(DANISH_FILE))


def test_dates_give_the_maximum_of_the_likelihood_of_daily_counts_and_its_curvature(danish):
    days = (jxr.read_claims(DANISH_FILE).dates - np.datetime64("1980-01-01")).astype(int)
    counts = np.bincount(days, minlength=4018)

    def likelihood(point):
        up, down, *intensities = point
        generator = np.array([[-up, up], [down, -down]])
        return likelihood_of_counts(generator, intensities, counts, 1 / 365.25)

    free = [1, 2, 4, 5]
    best = np.array([*danish.estimates.values()])[free]
    assert danish.converged and not danish.warnings and danish.degrees_of_freedom == 4
    assert_close(danish.log_likelihood, likelihood(best), 1e-12)
    # A fiftieth of a standard deviation along each axis of the covariance costs the same.
    for axis in np.linalg.cholesky(danish.covariance[np.ix_(free, free)]).T / 50:
        falls = [likelihood(best) - likelihood(best + side * axis) for side in (1, -1)]
        assert_close(np.mean(falls), 0.5 / 50**2, 2e-3)
        assert_close(falls[0], falls[1], 0.05)


def test_rounded_times_recover_the_truth_and_agree_with_dates():
    days = np.floor(simulate(0, 4018 / 365.25) * 365.25)
    fit = fit_arrivals(days, exposure=4018, resolution=1.0)
    errors = assert_recovers(fit, GENERATOR / 365.25, INTENSITIES / 365.25)
    assert np.all(errors[-2:] < 0.06 * INTENSITIES / 365.25)
    dates = [datetime.date(1980, 1, 1) + datetime.timedelta(day) for day in days]
    yearly = fit_arrivals(dates)
    assert_close(yearly.model.generator, fit.model.generator * 365.25, 1e-7)
    assert_close(yearly.covariance, fit.covariance * 365.25**2, 1e-5)
    assert_close(yearly.log_likelihood, fit.log_likelihood, 1e-12)


def test_a_fit_leads_to_a_risk_model(danish):
    small, large = jxr.claims.Exponential(1.0), jxr.claims.Exponential(0.5)
    arrivals = danish.model
    shares = stationary(np.asarray(arrivals.generator)) * arrivals.intensities
    model = arrivals.risk_model([small, large], loading=0.25)
    assert isinstance(model, jxr.MarkovModulated)
    assert_close(model.generator, arrivals.generator, 1e-14)
    assert_close(model.drift, 0.25 * (shares[0] + 2 * shares[1]), 1e-12)
    model = arrivals.risk_model(small, premium=[200.0, 300.0])
    assert (model.regimes[1].premium, model.regimes[1].intensity) == (300, arrivals.intensities[1])
    with pytest.raises(ValueError, match="exactly one of premium"):
        arrivals.risk_model(small)
    with pytest.raises(ValueError, match="one claim law or 2"):
        arrivals.risk_model([small] * 3, premium=1.0)
    with pytest.raises(ValueError, match="expected claims must be finite"):
        arrivals.risk_model(jxr.claims.Lomax(0.9, 1.0), loading=0.1)
    with pytest.raises(AttributeError, match="no law of losses"):
        jxr.uncertainty(lambda model: model.mean_intensity, danish, method="bootstrap")


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1, 2, 3, 4, 5.0], {}, "give exposure"),
        ([1, 2, 3, 4, 5.0], {"exposure": 4}, r"times\[4\] is 5.*outside 0 to 4"),
        ([1, 2, 2, 4, 5.0], {"exposure": 6}, "1 times repeat.*Give resolution"),
        ([1, 2, 3.0], {"exposure": 6}, "too few claims"),
        ([1, 2, 3.0], {"exposure": 6, "regimes": 0}, "regimes must be an integer"),
        ([1, 2, 3.0], {"exposure": 6, "regimes": True}, "regimes must be an integer"),
        ([1.0] * 300 + [2.0], {"exposure": 6, "resolution": 1}, "300 claims share one time"),
        (["1980", "1981"], {}, "dates must be a list of days"),
        (["1980-01-01", "soon"], {}, "dates must be a list of days"),
        (["1980-01-01", "1980-01-02"], {"exposure": 1}, "dates set their own exposure"),
    ],
)
def test_bad_input_is_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        fit_arrivals(times, **options)


def test_tracing_and_bad_parameters_are_refused():
    with pytest.raises(TypeError, match="cannot run under"):
        jax.jit(lambda times: fit_arrivals(times, exposure=9.0))(np.arange(8.0))
    with pytest.raises(ValueError, match="need a generator of shape"):
        ModulatedPoisson([[0.0]], [1.0, 2.0])


@pytest.mark.exhaustive
def test_exact_times_recover_the_truth():
    times = simulate(1, 8.0)
    fit = fit_arrivals(times, exposure=8.0)
    assert_recovers(fit)
    generator, intensities = map(np.asarray, (fit.model.generator, fit.model.intensities))
    assert_close(fit.log_likelihood, likelihood_of_times(generator, intensities, times, 8.0), 1e-12)


@pytest.mark.exhaustive
def test_three_regimes_come_in_order_of_intensity():
    generator = np.array([[-3.0, 2.0, 1.0], [1.5, -3.5, 2.0], [5.0, 3.0, -8.0]])
    intensities = np.array([15.0, 150.0, 900.0])
    days = np.floor(simulate(2, 25.0, generator, intensities) * 365)
    fit = fit_arrivals(days / 365, regimes=3, exposure=25.0, resolution=1 / 365)
    assert_recovers(fit, generator, intensities)


@pytest.mark.exhaustive
def test_poisson_dates_are_said_to_show_no_switching():
    days = np.random.default_rng(3).integers(0, 4018, 2000)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fit = fit_arrivals(days, exposure=4018, resolution=1)
    assert any("One constant rate has a lower BIC" in str(warning.message) for warning in seen)
    assert fit_arrivals(days, regimes=1, exposure=4018, resolution=1).bic < fit.bic


@pytest.mark.exhaustive
def test_uncertainty_passes_through_the_risk_model(danish):
    def drift(arrivals):
        return arrivals.risk_model(jxr.claims.Exponential(1.0), premium=250.0).drift

    found = jxr.uncertainty(drift, danish, method="linear")
    # The variance of a long count: Poisson's, and what the switching adds.
    (_, up), (down, _) = np.asarray(danish.model.generator)
    added = 2 * up * down * np.ptp(danish.model.intensities) ** 2 / (up + down) ** 3
    assert_close(found.value, 250 - 2167 / 11, 0.01)
    assert_close(found.error, np.sqrt((2167 / 11 + added) / 11), 0.02)
