"""Arrival rates, counts, and processes fitted to totals."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxruin as jxr
from jaxruin import claims, levy
from jaxruin.inference import Family
from tests.support import DANISH, assert_close

pytestmark = pytest.mark.filterwarnings("error::jaxruin.FitWarning")


def test_the_danish_model_is_of_the_recorded_claims():
    history = jxr.read_claims(Path(__file__).parents[2] / "experiments/data/danish_fire.csv")
    with pytest.warns(jxr.FitWarning, match=r"trend of \+3\.8%"):
        fit = jxr.fit_model(claims.Lomax, history, premium=800.0, truncation=1.0)
    sizes = jxr.fit_claims(claims.Lomax, history, truncation=1.0)
    shape, scale = sizes.estimates.values()
    assert_close([fit.model.intensity, fit.covariance[0, 0]], [197, 197 / 11], 1e-12)
    assert_close(fit.model.claims.mean, 1 + (scale + 1) / (shape - 1), 1e-9)
    assert_close(fit.covariance[1:, 1:], sizes.covariance, 1e-12)
    assert fit.law.shape == shape
    assert fit.counts.observed.tolist() == np.unique(history.years, return_counts=True)[1].tolist()


def fit_counts(counts):
    years = np.repeat(2000 + np.arange(len(counts)), counts)
    losses = np.random.default_rng(0).exponential(size=len(years))
    return jxr.fit_model(claims.Exponential, losses, premium=1, exposure=len(counts), dates=years)


def test_counts_are_tested_as_scipy_does():
    steady = [52, 47, 55, 44, 51, 49]
    found = fit_counts(steady).counts
    assert_close(found.dispersion_p_value, stats.chisquare(steady).pvalue, 1e-9)
    with pytest.warns(jxr.FitWarning, match="overdispersed") as caught:
        fit_counts([20, 90, 0, 70, 30, 80])
    assert len(caught) == 1
    rising = [22, 28, 43, 49, 62, 68]
    with pytest.warns(jxr.FitWarning, match="trend"):
        found = fit_counts(rising).counts
    line = stats.linregress(range(6), rising)
    assert_close(
        [found.trend, found.trend_p_value], [line.slope / np.mean(rising), line.pvalue], 1e-8
    )


def test_part_years_are_no_trend():
    dates = np.arange("2001-10-01", "2005-07-01", dtype="datetime64[D]")
    losses = np.random.default_rng(0).exponential(size=len(dates))
    counts = jxr.fit_model(claims.Exponential, losses, premium=1, exposure=3.75, dates=dates).counts
    assert_close(counts.expected, [92, 365, 365, 366, 181], 1e-12)
    assert abs(counts.trend) < 1e-12


def test_what_is_missing_is_named():
    with pytest.raises(ValueError, match="Give exposure"):
        jxr.fit_model(claims.Lomax, DANISH, loading=0.1)
    with pytest.raises(ValueError, match="exactly one of premium"):
        jxr.fit_model(claims.Lomax, DANISH, exposure=11)
    with pytest.raises(ValueError, match="one for each loss"):
        jxr.fit_model(claims.Lomax, DANISH, exposure=11, loading=0.1, dates=[1980, 1981])
    with pytest.raises(ValueError, match="infinite mean, so no loading"):
        jxr.fit_model(claims.Lomax, DANISH**2, exposure=11, loading=0.1, truncation=1.0)


@pytest.mark.parametrize(("shape", "unit"), [(0.6, 1.0), (4.0, 1e9), (200.0, 1e-6)])
def test_gamma_totals_come_close_to_maximum_likelihood(shape, unit):
    totals = np.random.default_rng(1).gamma(shape, 1 / 3, 2000)
    fit = jxr.fit_totals(levy.GammaProcess, totals * unit, period=0.25)
    best, _, scale = stats.gamma.fit(totals, floc=0)
    least_error = 4 * (2000 * (stats.loggamma.var(best) - 1 / best)) ** -0.5
    error = fit.standard_errors["shape"]
    assert fit.converged
    assert abs(fit.model.shape - 4 * best) < error
    assert abs(fit.model.rate * unit - 1 / scale) < fit.standard_errors["rate"] * unit
    assert 0.95 < error / least_error < 1.2


def test_totals_of_another_kind_are_noticed():
    totals = np.random.default_rng(0).lognormal(0, 1.0, 2000)
    with pytest.warns(jxr.FitWarning, match="departs from that of any GammaProcess"):
        jxr.fit_totals(levy.GammaProcess, totals)
    with pytest.raises(ValueError, match="negative"):
        jxr.fit_totals(levy.GammaProcess, totals - 1)
    with pytest.raises(ValueError, match="too few totals"):
        jxr.fit_totals(levy.GammaProcess, totals[:4])


def compound(random):
    return random.gamma(random.poisson(3.0, 3000), 2.0)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("family", "draw", "truth"),
    [
        (levy.InverseGaussianProcess, lambda r: r.wald(2, 3, 3000), [2, 3]),
        (levy.TemperedStableProcess, lambda r: r.wald(2, 3, 3000), [0.5, 0.690988, 0.375]),
        (Family(levy.CompoundPoisson, claims=claims.Exponential), compound, [3, 0.5]),
        (jxr.BrownianMotion, lambda r: r.normal(2e6, 5e6, 3000), [2e6, 5e6]),
        (
            jxr.CramerLundberg(premium=8.0, intensity=1.0, claims=claims.Exponential(1.0)),
            lambda r: 8 - compound(r),
            [3, 0.5],
        ),
    ],
)
def test_other_processes_are_recovered(family, draw, truth):
    fit = jxr.fit_totals(family, draw(np.random.default_rng(0)))
    found, errors = np.array(list(fit.estimates.values())), np.sqrt(np.diag(fit.covariance))
    assert np.all(np.abs(found - truth) < 3 * errors)
    assert np.all(errors < 0.15 * found)


@pytest.mark.exhaustive
def test_bootstrap_of_totals_agrees_with_the_delta_method():
    fit = jxr.fit_totals(levy.GammaProcess, np.random.default_rng(0).gamma(3.0, 1.0, 500))
    found = jxr.uncertainty(lambda process: process.shape, fit, method="bootstrap", replicates=400)
    assert_close(found.error, fit.standard_errors["shape"], 0.15)
