import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import jaxruin as jxr
from jaxruin.inference.risk_model import fit_of_model
from jaxruin.report.curves import ruin_curves
from jaxruin.report.parameters import expected_claims_range, obstacle_to_band
from jaxruin.report.tracing import Tracer

DANISH = Path(__file__).parents[2] / "experiments" / "data" / "danish_fire.csv"
FORMULAS = {
    "light": lambda u: 0.8 * np.exp(-u / 50),
    "heavy": lambda u: 0.9 * (1 + u / 3) ** -0.3,
    "light, then heavy": lambda u: 0.8 * np.exp(-u / 20) + 0.02 * (1 + u / 50) ** -1.5,
    "a cliff": lambda u: norm.sf(u, 5000, 150),
}


def model_with(rate=0.5, **price):
    return jxr.CramerLundberg(intensity=10, claims=jxr.claims.Exponential(rate), **price)


def use_formula(monkeypatch, formula):
    monkeypatch.setattr(Tracer, "probabilities", lambda _, *capitals: formula(np.array(capitals)))


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
@pytest.mark.parametrize("rate", [1e-4, 0.5, 1e3])
def test_curves_and_capitals_match_formulas_from_any_start(monkeypatch, formula, rate):
    use_formula(monkeypatch, formula)
    (curve,) = ruin_curves(model_with(rate, loading=0.25), [1.0], 0.005)
    assert formula(curve.required) == pytest.approx(0.005, rel=1e-3)
    assert curve.probabilities == pytest.approx(formula(curve.capitals), rel=0.02)


def test_no_capital_is_needed_where_ruin_is_rare(monkeypatch):
    use_formula(monkeypatch, lambda u: 0.001 * np.exp(-u))
    assert ruin_curves(model_with(loading=0.25), [1.0], 0.005)[0].required == 0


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
def test_bands_and_elasticities_match_automatic_derivatives(family, horizon, price):
    history = jxr.read_claims(DANISH)
    truncation = 1.0 if family is jxr.claims.Weibull else None
    fit = jxr.fit_model(family, history, truncation=truncation, **price)
    restated = fit_of_model(jxr.fit_claims(family, history, truncation=truncation), fit.model, 11.0)
    assert restated.parameters == fit.parameters
    assert restated.covariance == pytest.approx(fit.covariance)

    claims_range = expected_claims_range(fit)
    (curve,) = ruin_curves(fit.model, [horizon], 0.005, fit=fit, claims_range=claims_range)
    time = None if horizon == math.inf else horizon

    def ruin(model):
        capitals = np.append(curve.capitals[::20], curve.required)
        return jxr.ruin_probability(model, capitals, horizon=time)

    exact = jxr.uncertainty(ruin, fit)
    assert exact.value[-1] == pytest.approx(0.005, rel=1e-4)
    assert curve.probabilities[::20] == pytest.approx(exact.value[:-1], rel=0.01)
    assert curve.band[0][::20] == pytest.approx(exact.low[:-1], rel=0.1)
    assert curve.band[1][::20] == pytest.approx(exact.high[:-1], rel=0.1)
    table = jxr.sensitivities(ruin, fit)
    slope = np.diff(
        np.log(Tracer(fit.model, time).probabilities(*curve.required * np.array([1, 1.0001])))
    )
    for name, elasticity in curve.elasticities.items():
        expected = -float(table[name].elasticity[-1]) * 1e-4 / slope[0]
        assert elasticity == pytest.approx(expected, rel=0.01, abs=1e-4)


def test_a_capital_out_of_reach_costs_only_its_own_curve(monkeypatch):
    def probabilities(tracer, *capitals):
        return 0.9 * (1 + np.array(capitals)) ** (-1.01 if tracer.horizon < math.inf else -0.01)

    monkeypatch.setattr(Tracer, "probabilities", probabilities)
    with pytest.warns(jxr.AccuracyWarning, match=r"\(for ever\) is left out: no capital up to"):
        curves = ruin_curves(model_with(loading=0.25), [1.0, math.inf], 0.005)
    assert [curve.horizon for curve in curves] == [1]
