import math

import numpy as np
import pytest

import jaxruin as jxr
from jaxruin.report.cautions import cautions
from jaxruin.report.curves import RuinCurve
from jaxruin.report.findings import Alternative, Findings, Study


def said(*, intensity=10.0, year=1.0, empirical=2.0, interval=(1.0, 4.0), claims=(9.0, 11.0)):
    """The cautions for a capital of 2 for ever, at a loading of 25% on claims of mean 1."""
    law = jxr.claims.Exponential(1.0)
    model = jxr.CramerLundberg(loading=0.25, intensity=intensity, claims=law)
    fit = jxr.Fit(law, 0.0, np.eye(1), True, "", "Exponential", ("rate",), 1, np.array([0.1, 0.5]))
    empty = np.zeros(0)
    found = Findings(
        claims_range=claims,
        curves=[
            RuinCurve(1.0, empty, empty, year),
            RuinCurve(math.inf, empty, empty, 2.0, None, interval),
        ],
        alternatives=[
            Alternative("Exponential", 1.0, 2.0),
            Alternative("Empirical", 1.0, empirical),
        ],
    )
    return " ".join(cautions(Study(model, None, fit, 0.005, 0.05), found))


def test_sound_findings_need_no_caution():
    assert said() == ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"empirical": 3.5}, "2 under the Exponential law, but 3.5 under the Empirical law"),
        ({"empirical": 2.3, "interval": (1.9, 2.1)}, "The choice of claim law matters"),
        ({"empirical": 1.0}, "(for ever) rest on fitted claims far above the largest loss seen"),
        ({"intensity": 1000.0, "year": 2.0}, "only 0.2% of a year's expected claims"),
        ({"claims": (8.0, 13.0)}, "a premium of 12.5 may not cover them"),
    ],
)
def test_doubtful_findings_are_named(change, words):
    assert words in said(**change)
