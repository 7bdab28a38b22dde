"""Truncations, limits, deductibles and weights for each claim, and grouped losses."""

import json

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxruin as jxr
from jaxruin import claims, inference
from jaxruin.inference import GroupedLosses
from tests.support import DANISH, assert_close

pytestmark = pytest.mark.filterwarnings("error::jaxruin.ConvergenceWarning")
RANDOM = np.random.default_rng(0)
FLOORS, CAPS = RANDOM.choice([0.0, 1.0, 3.0], 600), RANDOM.choice([6.0, 15.0, np.inf], 600)
WEIGHTS = RANDOM.integers(1, 4, 600)
# A Lomax law of shape 2.5 and scale 4, given that each loss exceeds its truncation.
LOSSES = np.minimum(FLOORS + (4 + FLOORS) * RANDOM.pareto(2.5, 600), CAPS)
TERMS = {"truncation": FLOORS, "limit": CAPS}


def history_of(losses, **terms):
    unknown = dict.fromkeys(("dates", "years", "exposure", "loss_column"))
    return jxr.ClaimsHistory(losses=losses, skipped=(), **unknown, **terms)


def maximum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-11}
    found = optimize.minimize(lambda p: -function(p), start, method="Nelder-Mead", options=options)
    return [*found.x, -found.fun]


def test_terms_for_each_claim_give_scipys_maximum():
    def log_likelihood(p):
        law = stats.lomax(p[0], scale=p[1])
        terms = np.where(LOSSES < CAPS, law.logpdf(LOSSES), law.logsf(LOSSES))
        return WEIGHTS @ (terms - law.logsf(FLOORS))

    fit = jxr.fit_claims(claims.Lomax, LOSSES, weights=WEIGHTS, **TERMS)
    found = [*fit.estimates.values(), fit.log_likelihood]
    assert_close(found, maximum(log_likelihood, [2.5, 4.0]), 1e-6)


def test_weights_count_repeats_in_everything():
    years = 2000 + np.arange(600) % 5
    given = {"dates": years, **TERMS}
    price = {"premium": 900.0, "exposure": 5}
    weighted = jxr.fit_model(claims.Lomax, LOSSES, weights=WEIGHTS, **given, **price)
    repeated = {name: np.repeat(column, WEIGHTS) for name, column in given.items()}
    plain = jxr.fit_model(claims.Lomax, np.repeat(LOSSES, WEIGHTS), **repeated, **price)

    def numbers(fit):
        scores = [fit.bic, fit.counts.dispersion, *inference.goodness_of_fit(fit)]
        return [*fit.estimates.values(), *fit.covariance.ravel(), *scores]

    assert_close(numbers(weighted), numbers(plain), 1e-8)
    for curve in (inference.hill, inference.mean_excess):
        found = curve(history_of(LOSSES, weights=WEIGHTS.astype(float)))
        assert_close(np.array(found), np.array(curve(np.repeat(LOSSES, WEIGHTS))), 1e-10)


def test_terms_that_all_share_are_single_numbers_and_weightless_losses_are_absent():
    fit = jxr.fit_claims(claims.Exponential, [2, 3, 99], truncation=[1, 1, 7], weights=[1, 1, 0])
    assert (fit.truncation, fit.observations.tolist()) == (1, [2, 3])
    assert isinstance(fit.recorded, claims.Truncated)
    assert_close(fit.model.rate, 2 / 3, 1e-10)


def test_distances_follow_each_claims_own_truncation():
    losses = FLOORS + np.random.default_rng(1).exponential(size=600)
    fit = jxr.fit_claims(claims.Exponential, losses, truncation=FLOORS)
    cdf = stats.expon(0, np.mean(losses - FLOORS)).cdf
    tests = [test(losses - FLOORS, cdf).statistic for test in (stats.kstest, stats.cramervonmises)]
    assert_close(inference.goodness_of_fit(fit)[:2], tests, 1e-8)
    capped = jxr.fit_claims(claims.Lomax, LOSSES, **TERMS)
    law = stats.lomax(float(capped.model.shape), scale=float(capped.model.scale))
    places = 1 - law.sf(LOSSES) / law.sf(FLOORS)
    steps = stats.ecdf(stats.CensoredData.right_censored(places, LOSSES >= CAPS)).cdf
    gap = max(np.abs(steps.evaluate(places + side) - places).max() for side in (0, -1e-12))
    assert_close(inference.goodness_of_fit(capped).kolmogorov_smirnov, gap, 1e-8)


def test_the_models_claim_is_the_insurers_cost_over_the_mix_of_terms():
    history = history_of(LOSSES, deductibles=FLOORS, limits=CAPS)
    fit = jxr.fit_model(claims.Lomax, history, loading=0.2, exposure=10)
    law, cost = stats.lomax(float(fit.law.shape), scale=float(fit.law.scale)), fit.model.claims

    def survival(y):
        return np.mean(law.sf(y + FLOORS) / law.sf(FLOORS) * (y + FLOORS < CAPS))

    sizes = [0.0, 1.0, 2.999, 3.0, 5.5, 14.0, 100.0]
    assert_close(cost.survival(sizes), list(map(survival, sizes)), 1e-12)
    assert_close(cost.density(4.0), (survival(4 - 1e-5) - survival(4 + 1e-5)) / 2e-5, 1e-7)
    mean = integrate.quad(survival, 0, 15, points=[3, 5, 6, 12, 14])[0]
    assert_close(cost.mean, mean + integrate.quad(survival, 15, np.inf)[0], 1e-8)
    draws = np.asarray(cost.sample(jax.random.key(0), (20_000,)))
    assert abs(draws.mean() - float(cost.mean)) < 4 * stats.sem(draws)
    assert fit.parameters == ("intensity", "claims.law.shape", "claims.law.scale")


def test_the_bootstrap_draws_each_loss_with_its_terms_and_weight():
    losses = FLOORS + np.random.default_rng(2).exponential(size=600)
    fit = jxr.fit_claims(claims.Exponential, losses, truncation=FLOORS, weights=WEIGHTS)
    found = jxr.uncertainty(lambda law: 1 / law.rate, fit, method="bootstrap", replicates=400)
    # Three standard errors for 400 replicates.
    assert_close(found.error, stats.sem(np.repeat(losses - FLOORS, WEIGHTS)), 0.11)


def test_grouped_losses_give_scipys_maximum_and_intervals():
    edges = np.array([1, 1.5, 2, 3, 5, 10, 50, np.inf])
    counts = np.histogram(DANISH, edges)[0]
    fit = jxr.fit_claims(claims.Lomax, GroupedLosses(edges, counts), truncation=1.0)

    def survival(p):
        return stats.lomax.sf(edges, p[0], scale=p[1]) / stats.lomax.sf(1, p[0], scale=p[1])

    best = maximum(lambda p: counts @ np.log(-np.diff(survival(p))), [1.5, 1.0])
    assert_close([*fit.estimates.values(), fit.log_likelihood], best, 1e-6)
    gap = np.abs(1 - survival(best)[1:] - np.cumsum(counts) / counts.sum()).max()
    assert_close(inference.goodness_of_fit(fit).kolmogorov_smirnov, gap, 1e-5)
    found = jxr.uncertainty(lambda law: law.shape, fit, method="bootstrap", replicates=200)
    assert_close(found.error, fit.standard_errors["shape"], 0.2)
    families = [claims.Exponential, claims.Lomax]
    ranking = inference.rank_families(GroupedLosses(edges, counts), families, truncation=1.0)
    assert [bool(fit.rejections) for fit in ranking.fits] == [False, True]


def test_only_a_fit_with_new_parts_needs_the_second_version_of_the_format(tmp_path):
    path, history = tmp_path / "fit.json", history_of(LOSSES, deductibles=FLOORS, limits=CAPS)
    bands = GroupedLosses([0, 1, 2, np.inf], [5, 3, 2])
    fits = [
        (1, jxr.fit_claims(claims.Lomax, DANISH, truncation=1.0)),
        (2, jxr.fit_claims(claims.Lomax, LOSSES, **TERMS)),
        (2, jxr.fit_model(claims.Lomax, history, premium=9.0, exposure=2, weights=WEIGHTS)),
        (2, jxr.fit_claims(claims.Exponential, bands)),
    ]
    for version, fit in fits:
        jxr.save(path, [fit])
        assert json.loads(path.read_text())["version"] == version
        (loaded,) = jxr.load(path)
        assert str(loaded) == str(fit)
        for pair in zip(*(jax.tree.leaves((f, f.recorded)) for f in (loaded, fit)), strict=True):
            np.testing.assert_array_equal(*pair)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truncation": [0, 3, 1]}, r"losses\[1\] is 2.*below the truncation 3"),
        ({"truncation": [0, np.nan, 1]}, r"truncation\[1\] is nan.*For none, give 0"),
        ({"limit": [9, None, 9]}, "For none, give inf"),
        ({"truncation": [0, 2, 1], "limit": [9, 2, 9]}, "not above the truncation"),
        ({"weights": [1, -1, 1]}, r"weights\[1\] is -1"),
        ({"weights": [1, 0, 0]}, "fewer than two"),
        ({"weights": [1, 1]}, "2 values for 3 losses"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jxr.fit_claims(claims.Exponential, [1, 2, 3], **options)


@pytest.mark.parametrize(
    ("edges", "counts", "options", "message"),
    [
        ([0, 1], [1, 2], {}, "need 3 edges"),
        ([0, 2, 1], [1, 2], {}, "must rise"),
        ([0, 1, 2], [1, -2], {}, "negative"),
        ([0, 1, 2], [4, 0], {}, "at least two bands"),
        ([0, 1, 2], [4, 1], {}, "at least 3 bands"),
        ([0, 1, 2], [4, 1], {"truncation": 1}, "outside the truncation"),
        ([0, 1, 2], [4, 1], {"weights": 2}, "take no weights"),
    ],
)
def test_bad_bands_are_named(edges, counts, options, message):
    with pytest.raises(ValueError, match=message):
        jxr.fit_claims(claims.Lomax, GroupedLosses(edges, counts), **options)


def test_hill_refuses_the_terms_that_would_bias_it():
    with pytest.raises(ValueError, match="use tail_shape"):
        inference.hill(history_of(LOSSES, deductibles=FLOORS))


def test_very_many_terms_are_merged_with_a_warning_and_keep_the_mean():
    random = np.random.default_rng(3)
    floors = random.lognormal(0, 1, 5000)
    caps = floors + random.lognormal(2, 1, 5000)
    history = history_of(
        floors + (3 + floors) * random.pareto(2, 5000), deductibles=floors, limits=caps
    )
    with pytest.warns(jxr.FitWarning, match="5,000 different terms"):
        fit = jxr.fit_claims(claims.Lomax, history)
    shape, scale = fit.estimates.values()
    means = (
        (scale + floors) / (shape - 1) * (1 - ((scale + caps) / (scale + floors)) ** (1 - shape))
    )
    # Far within the estimate's own error of about 2%.
    assert_close(fit.recorded.mean, means.mean(), 3e-3)


def test_a_limit_that_passed_through_float32_still_censors():
    losses = np.minimum(np.random.default_rng(0).lognormal(0, 1, 500), 3.3)
    fit = jxr.fit_claims(jxr.claims.Exponential, losses.astype(np.float32).astype(float), limit=3.3)
    assert float(fit.law.rate) == pytest.approx(np.sum(losses < 3.3) / losses.sum(), rel=1e-6)
