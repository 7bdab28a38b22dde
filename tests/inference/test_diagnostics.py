"""Goodness of fit, ranking, and estimates from the largest losses."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxruin as jxr
from jaxruin import claims, inference
from tests.support import DANISH, assert_close, book

pytestmark = pytest.mark.filterwarnings("error::jaxruin.FitWarning")
LIGHT = np.random.default_rng(0).exponential(size=100)


def test_distances_respect_truncation():
    fit = jxr.fit_claims(claims.Exponential, LIGHT + 2, truncation=2.0)
    cdf = stats.expon(2, LIGHT.mean()).cdf
    u = np.sort(cdf(LIGHT + 2))
    weighted = -100 - np.mean(np.arange(1, 200, 2) * (np.log(u) + np.log1p(-u[::-1])))
    plain = [test(LIGHT + 2, cdf).statistic for test in (stats.kstest, stats.cramervonmises)]
    assert_close(inference.goodness_of_fit(fit), [*plain, weighted], 1e-8)


@pytest.mark.parametrize("least", [1.0, 1.2])
def test_distances_stop_at_the_limit_and_survive_ties_at_the_truncation(least):
    losses = np.array([least, least, 1.5, 2.0, 3.5, 4.0, 4.0])
    fit = jxr.fit_claims(claims.Exponential, losses, truncation=1.0, limit=4.0)
    u = -np.expm1(-float(fit.model.rate) * (losses - 1))

    def integral(weight, start):
        def gap(t):
            return 7 * (np.mean(u <= t) - t) ** 2 * weight(t)

        return integrate.quad(gap, start, u[-1], points=u)[0]

    start = u[2] if least == 1 else 0
    expected = [integral(lambda _: 1, 0), integral(lambda t: 1 / (t * (1 - t)), start)]
    assert_close(inference.goodness_of_fit(fit)[1:], expected, 1e-8)


def test_ranking_puts_failures_last():
    families = [claims.Gamma, claims.Exponential, claims.Empirical, claims.Pareto, claims.Lomax]
    ranking = inference.rank_families(DANISH, families, truncation=1.0)
    assert [fit.family for fit in ranking.fits] == ["Lomax", "Pareto", "Exponential", "Gamma"]
    assert ranking.fits[3].aic < ranking.fits[2].aic
    assert "Empirical cannot be fitted" in str(ranking)


def test_tail_curves_match_their_definitions():
    capped = DANISH.clip(max=60)
    hill, excess = inference.hill(capped, limit=60), inference.mean_excess(DANISH)
    for row in (0, 500, 1600):
        above = capped[capped > hill.threshold[row]]
        known = np.sum(above < 60)
        index = known / np.log(above / hill.threshold[row]).sum()
        assert_close([hill.value[row], hill.error[row]], [index, index / known**0.5], 1e-10)
        over = DANISH[excess.threshold[row] < DANISH] - excess.threshold[row]
        found = [excess.exceedances[row], excess.value[row], excess.error[row]]
        assert_close(found, [len(over), over.mean(), stats.sem(over)], 1e-10)


@pytest.mark.parametrize(
    "price", [{"premium": 6.5}, pytest.param({"loading": 0.2}, marks=pytest.mark.exhaustive)]
)
def test_empirical_adjustment_coefficient_has_the_error_that_influence_gives(price):
    found = inference.empirical_adjustment_coefficient(LIGHT, exposure=20, **price)
    income = 20 * price["premium"] if "premium" in price else 1.2 * LIGHT.sum()
    root = optimize.brentq(lambda r: np.expm1(r * LIGHT).sum() - income * r, 1e-3, 1, xtol=1e-14)
    model = book(claims.Empirical(LIGHT), intensity=5.0, **price)
    error = inference.influence(jxr.adjustment_coefficient, model).error
    assert_close([found.value, found.error], [root, error], 1e-9)
    assert_close(found.high - found.value, stats.norm.ppf(0.975) * error, 1e-9)


def test_empirical_adjustment_coefficient_objects_to_long_tails():
    with pytest.warns(jxr.FitWarning, match="tail looks heavy"):
        inference.empirical_adjustment_coefficient(DANISH[:100], premium=800.0, exposure=1)
    with pytest.warns(jxr.FitWarning, match="too narrow"):
        inference.empirical_adjustment_coefficient(LIGHT, premium=400.0, exposure=1)
    with pytest.raises(ValueError, match="ruin is certain"):
        inference.empirical_adjustment_coefficient(LIGHT, premium=10.0, exposure=1)


@pytest.mark.exhaustive
def test_influence_on_ruin_is_the_effect_of_one_more_claim():
    def ruin(model):
        return jxr.ruin_probability(model, 8.0)

    def changed(weight, size):
        weights, losses = np.append(weight, np.ones(99)), np.append(LIGHT[0] + size, LIGHT[1:])
        return ruin(book(claims.Empirical(losses, weights), 6.5, weights.sum() / 20))

    found = inference.influence(ruin, book(claims.Empirical(LIGHT), 6.5, 5.0))
    assert_close(found.presence[0], (changed(1.01, 0) - changed(0.99, 0)) / 0.02, 1e-4)
    assert_close(found.size[0], (changed(1, 0.01) - changed(1, -0.01)) / 0.02, 1e-3)


def test_the_error_of_a_mean_excess_far_above_its_threshold():
    losses = np.array([1.0, 1e10, 1e10 + 1, 1e10 + 1, 1e10 + 4])
    expected = [np.std(losses[k:] - 1e10, ddof=1) / np.sqrt(5 - k) for k in (1, 2)]
    assert_close(jxr.inference.mean_excess(losses).error, expected, 1e-12)
