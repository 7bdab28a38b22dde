import math
from dataclasses import replace

import numpy as np
import pytest

import jaxruin as jxr
from jaxruin.report.cautions import cautions, extrapolation
from jaxruin.report.comparison import Alternative, capital_under, rivals_of
from jaxruin.report.curves import RuinCurve
from jaxruin.report.findings import Findings, Study

LAW = jxr.claims.Exponential(1.0)
MODEL = jxr.CramerLundberg(loading=0.25, intensity=1, claims=LAW)
FIT = jxr.Fit(LAW, 0.0, np.eye(1), True, "", "Exponential", ("rate",), 1, np.array([0.1, 0.5]))


def said(
    *,
    intensity=10.0,
    year=1.0,
    empirical=2.0,
    interval=(1.0, 4.0),
    claims=(9.0, 11.0),
    limit=None,
    observed_mean=1.0,
):
    """The cautions for a capital of 2 for ever, at a loading of 25% on claims of mean 1."""
    model = jxr.CramerLundberg(loading=0.25, intensity=intensity, claims=LAW)
    fit, empty = replace(FIT, limit=limit), np.zeros(0)
    found = Findings(
        claims_range=claims,
        curves=[
            RuinCurve(1.0, empty, empty, year),
            RuinCurve(math.inf, empty, empty, 2.0, None, interval),
        ],
        alternatives=[
            Alternative("Exponential", 1.0, {1.0: year, math.inf: 2.0}),
            Alternative("Empirical", observed_mean, {1.0: 1.0, math.inf: empirical}),
        ],
    )
    study = Study(model, jxr.inference.Ranking((fit,), (), ()), fit, 0.005, 0.05)
    return " ".join([*cautions(study, found), extrapolation(study, found) or ""]).strip()


def test_sound_findings_need_no_caution():
    assert said() == ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"empirical": 3.5}, "2 under the Exponential law, but 3.5 under the losses themselves"),
        ({"observed_mean": 0.25}, "The fitted mean claim is 4 times that of the losses"),
        ({"year": 0.5}, "(1 year) is 0.5 under the Exponential law, but 1 under the losses"),
        ({"empirical": 1.0, "limit": 9.0}, "rests on extrapolation. It is 4 times the largest"),
        ({"empirical": 2.3, "interval": (1.9, 2.1)}, "The choice of claim law matters"),
        ({"empirical": 1.0}, "(for ever) rest on fitted claims far above the largest loss seen"),
        ({"intensity": 1000.0, "year": 2.0}, "only 0.2% of a year's expected claims"),
        ({"claims": (8.0, 13.0)}, "a premium of 12.5 may not cover them"),
    ],
)
def test_doubtful_findings_are_named(change, words):
    assert words in said(**change)


def test_nothing_is_extrapolated_where_the_losses_reach_the_limit():
    assert "largest loss" not in said(empirical=1.0, limit=0.5)


def test_only_plausible_laws_are_compared():
    def fit(family, score, **changes):
        return replace(FIT, family=family, log_likelihood=-score, **changes)

    fits = (
        FIT,
        fit("Rejected", 1.0, rejections=("Its mean is too low.",)),
        fit("Plausible", 2.0),
        fit("The same in another form", 2.0),
        fit("Failed", 3.0, converged=False),
    )
    rivals = rivals_of(MODEL, jxr.inference.Ranking(fits, (), ()))
    assert list(rivals) == ["Exponential", "Plausible", "Empirical"]
    assert rivals["Empirical"].mean_claim == pytest.approx(0.3)


def test_a_loading_on_an_infinite_mean_gives_no_capital():
    heavy = replace(FIT, model=jxr.claims.Lomax(0.9, 1), family="Lomax", log_likelihood=-1.0)
    rival = rivals_of(MODEL, jxr.inference.Ranking((FIT, heavy), (), ()))["Lomax"]
    assert math.isnan(capital_under(rival, 0.005, 1.0))
    assert capital_under(rival, 0.005, math.inf) == math.inf
