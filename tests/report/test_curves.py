import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.stats import norm

import jaxruin as jxr
from jaxruin.inference.risk_model import fit_of_model
from jaxruin.numerics.entry import Graded
from jaxruin.report import evaluation, plot_ruin
from jaxruin.report.curves import least_shown, ruin_curve
from jaxruin.report.evaluation import capital_for
from jaxruin.report.parameters import expected_claims_range, obstacle_to_band, studied_parameters
from jaxruin.report.tracing import traced

DANISH = Path(__file__).parents[2] / "experiments" / "data" / "danish_fire.csv"
FORMULAS = {
    "light": lambda u: 0.8 * np.exp(-u / 50),
    "heavy": lambda u: 0.9 * (1 + u / 3) ** -0.3,
    "light, then heavy": lambda u: 0.8 * np.exp(-u / 20) + 0.02 * (1 + u / 50) ** -1.5,
    "a cliff": lambda u: norm.sf(u, 5000, 150),
}


def model_with(rate=0.5, **price):
    return jxr.CramerLundberg(intensity=10, claims=jxr.claims.Exponential(rate), **price)


def curve_of(model, horizon, target=0.005, fit=None):
    capital = capital_for(model, target, horizon)
    given = () if fit is None else (studied_parameters(model, fit), fit, expected_claims_range(fit))
    return ruin_curve(model, capital, least_shown(model, [capital]), *given)


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
@pytest.mark.parametrize("span", [10, 150, 1e5])
def test_curves_match_formulas_from_few_points(formula, span):
    required, asked = brentq(lambda u: formula(u) - 0.005, 1, 1e9), []

    def ruin(capitals):
        asked.extend(capitals)
        return formula(capitals)

    capitals, probabilities = traced(ruin, required / span, required, 0.005 / 3)
    assert probabilities == pytest.approx(formula(capitals), rel=0.02)
    assert probabilities[-1] == pytest.approx(0.005 / 3, rel=0.2)
    assert len(asked) <= 32


def test_no_capital_is_needed_where_ruin_is_rare():
    curve = curve_of(model_with(loading=4.0), math.inf, target=0.5)
    assert curve.required == 0
    assert curve.probabilities == pytest.approx(0.2 * np.exp(-0.4 * curve.capitals), rel=0.02)


@pytest.mark.parametrize(("finer_error", "is_doubtful"), [(0.0, False), (0.3, True)])
def test_a_rough_capital_is_computed_again_and_then_flagged(
    monkeypatch, recwarn, finer_error, is_doubtful
):
    def graded(question, _):
        return (
            Graded(10.0, finer_error, is_doubtful)
            if question.method is None
            else Graded(9.0, 1.0, True)
        )

    monkeypatch.setattr(evaluation.Question, "graded", graded)
    assert capital_for(model_with(loading=0.25), 0.005, 1.0).value == 10
    assert ["error is 3% of" in str(said.message) for said in recwarn] == [True] * is_doubtful


@pytest.mark.parametrize(
    ("price", "horizon", "highest_claims", "reason"),
    [
        ({"loading": 0.25}, math.inf, 30.0, None),
        ({"loading": 0.25}, 1.0, math.nan, "infinite mean"),
        ({"premium": 25}, math.inf, 24.0, None),
        ({"premium": 25}, math.inf, 30.0, "certain ruin"),
        ({"premium": 25}, 1.0, math.nan, None),
    ],
)
def test_a_band_is_withheld_where_it_would_mislead(price, horizon, highest_claims, reason):
    found = obstacle_to_band(model_with(**price), horizon, (10.0, highest_claims))
    assert found is None if reason is None else reason in found


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::jaxruin.FitWarning")
@pytest.mark.parametrize(
    ("family", "horizon", "price"),
    [
        (jxr.claims.Weibull, math.inf, {"loading": 0.2}),
        (jxr.claims.HyperExponential, 5.0, {"premium": 900.0}),
    ],
)
def test_bands_and_elasticities_match_the_default_methods(family, horizon, price):
    history = jxr.read_claims(DANISH)
    truncation = 1.0 if family is jxr.claims.Weibull else None
    fit = jxr.fit_model(family, history, truncation=truncation, **price)
    restated = fit_of_model(jxr.fit_claims(family, history, truncation=truncation), fit.model, 11.0)
    assert restated.parameters == fit.parameters
    assert restated.covariance == pytest.approx(fit.covariance)

    curve = curve_of(fit.model, horizon, fit=fit)
    time = None if horizon == math.inf else horizon

    def ruin(model):
        capitals = np.append(curve.capitals[::20], curve.required)
        return jxr.ruin_probability(model, capitals, horizon=time)

    exact = jxr.uncertainty(ruin, fit)
    assert exact.value[-1] == pytest.approx(0.005, rel=1e-4)
    assert curve.probabilities[::20] == pytest.approx(exact.value[:-1], rel=0.01)
    assert curve.band[0][::20] == pytest.approx(exact.low[:-1], rel=0.1)
    assert curve.band[1][::20] == pytest.approx(exact.high[:-1], rel=0.1)

    def capital(model):
        return jxr.required_capital(model, 0.005, horizon=time)

    interval, table = jxr.uncertainty(capital, fit), jxr.sensitivities(capital, fit)
    assert curve.interval == pytest.approx((float(interval.low), float(interval.high)), rel=1e-4)
    for name, elasticity in curve.elasticities.items():
        assert elasticity == pytest.approx(float(table[name].elasticity), rel=1e-4, abs=1e-6)


def test_a_capital_out_of_reach_costs_only_its_own_curve(monkeypatch):
    def graded(question, _):
        if question.verb is jxr.required_capital:
            return Graded(179.0 if question.horizon == 1 else math.inf, 0.0, False)
        return Graded(0.9 / (1 + question.points), 0.0, False)

    monkeypatch.setattr(evaluation.Question, "graded", graded)
    ax = Figure().subplots()
    with pytest.warns(jxr.AccuracyWarning, match=r"\(for ever\) is left out: no capital"):
        plot_ruin(ax, model_with(loading=0.25), horizons=[1.0, math.inf])
    assert ax.get_legend_handles_labels()[1] == ["1 year", "target, 0.5%"]


def test_an_interval_of_many_powers_of_ten_is_withheld():
    fit = jxr.fit_model(jxr.claims.Exponential, [1.0, 2.0, 3.0], loading=0.25, exposure=1.0)
    vague = dataclasses.replace(fit, covariance=100 * fit.covariance)
    capital, names = capital_for(fit.model, 0.005, math.inf), fit.parameters
    curve = ruin_curve(fit.model, capital, 1.0, names, vague, (1.0, 9.0))
    assert (curve.interval, curve.band) == (None, None)
    assert "six powers of ten" in str(curve.obstacle)
