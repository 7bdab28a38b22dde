import json
import math
from html.parser import HTMLParser

import numpy as np
import pytest

import jaxruin as jxr
from jaxruin.report import findings
from jaxruin.report.simulation import Check
from jaxruin.report.wording import amount

REPORT = "report --family Exponential --truncation 0 --loading 0.25"
MARKUP = "<b>$x^$ & {{7*7}}"
# Quantiles of a Pareto law with shape 0.8.
WITHOUT_MEAN = ((np.arange(40) + 0.5) / 40) ** -1.25


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.words += data.split()


@pytest.fixture
def page(tmp_path):
    return tmp_path / "report.html"


def test_a_whole_report(run, claims_file, exponential, page):
    path = claims_file(exponential, name=f"{MARKUP}.csv", heading=MARKUP, extra="2004,<i>none\n")
    options = f"--skip-invalid --loss-column '{MARKUP}' --json --output"
    status, stdout, stderr = run(f"{REPORT} {options}", page, path)
    result = json.loads(stdout, parse_constant=pytest.fail)
    assert status == 0
    assert stderr.splitlines()[0] == f"warning: {result['warnings'][-1]}"
    assert not any("failed" in text for text in result["warnings"])

    # The rate of 0.5 has a relative error of 1/sqrt(40), and the capital is inverse to it.
    *finite, ever = result["capitals"]
    capital, factor = 10 * math.log(0.8 / 0.005), math.exp(1.959964 / 40**0.5)
    assert ever["capital"] == pytest.approx(capital, rel=1e-5)
    assert (ever["low"], ever["high"]) == pytest.approx((capital / factor, capital * factor), 1e-3)
    assert ever["elasticities"]["claims.rate"] == pytest.approx(-1, rel=2e-3)
    model = jxr.CramerLundberg(loading=0.25, intensity=10, claims=jxr.claims.Exponential(0.5))
    for row, horizon in zip(finite, (1.0, 5.0, 10.0), strict=True):
        found = jxr.ruin_probability(model, np.full(2, row["capital"]), horizon=horizon)
        assert (row["horizon"], found[0]) == pytest.approx((horizon, 0.005), rel=1e-4)
    assert [row["law"] for row in result["laws"]] == ["Exponential", "Empirical"]
    chosen, observed = result["laws"]
    assert [row["capital"] for row in chosen["capitals"]] == [
        row["capital"] for row in result["capitals"]
    ]
    itself = jxr.CramerLundberg(
        loading=0.25, intensity=10, claims=jxr.claims.Empirical(exponential)
    )
    assert observed["capital"] == observed["capitals"][-1]["capital"]
    assert jxr.ruin_probability(itself, observed["capital"]) == pytest.approx(0.005)
    assert result["extrapolation"] is None
    assert result["barrier"]["value"] == pytest.approx(5 / 0.05 - 2)
    assert [check["agrees"] for check in result["cross_check"]] == [True] * 8

    shown = Page(page)
    assert shown.tags.count("svg") == 7
    assert not {"b", "i", "script", "link", "img"} & set(shown.tags)
    assert all(link.startswith("#") for link in shown.links)
    for words in (f"{MARKUP}.csv", "<i>none", "For ever 50.8 37 to 69", "hold the loading fixed"):
        assert words in shown.text
    assert "Why the Exponential law?" in shown.text
    assert f"The losses themselves {amount(observed['capitals'][0]['capital'])}" in shown.text
    assert str(path.parent) not in shown.text


def test_a_fitted_infinite_mean_is_explained(run, claims_file, page):
    path = claims_file(WITHOUT_MEAN)
    status, stdout, stderr = run("report --family Pareto --loading 0.15 --output", page, path)
    assert (status, stdout.splitlines()[-1]) == (0, f"Wrote {page}")
    for text in (stderr, Page(page).text):
        assert "infinite mean, so no loading gives a finite premium" in text


def test_a_disagreement_and_a_failure_are_on_the_page(run, page, monkeypatch):
    def fail(*_):
        raise RuntimeError("too many steps")

    monkeypatch.setattr(findings, "cross_check", lambda *_: [Check(1, 9, 0.1, 0.2, 0.003, False)])
    monkeypatch.setattr(findings, "barrier_curve", fail)
    monkeypatch.setattr(findings, "illustrative_paths", fail)
    stderr = run("report --claims Exponential(1) --intensity 9 --loading 0 --output", page).stderr
    for text in (stderr, Page(page).text):
        assert "The simulation disagrees with the computed ruin probability (1 year" in text
        assert "Dividends: left out, because it failed: too many steps" in text
        assert "ruin is certain in the end" in text


@pytest.mark.exhaustive
def test_a_fitted_infinite_mean_with_a_premium_keeps_finite_horizons(run, claims_file, page):
    path = claims_file(WITHOUT_MEAN)
    outcome = run("report --family Pareto --premium 300 --json --output", page, path)
    *finite, ever = json.loads(outcome.stdout)["capitals"]
    assert all(0 < row["low"] < row["capital"] < row["high"] for row in finite)
    assert ever["capital"] is None
    assert "infinite mean, so ruin is certain in the end" in Page(page).text
    assert "failed" not in outcome.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "give --output"),
        ("--output absent/report.html", "cannot write in"),
        ("--json --probability 1", "--probability must be"),
        ("--json --discount 0", "--discount must be"),
    ],
)
def test_bad_options_fail_before_the_work(
    run, claims_file, exponential, monkeypatch, options, message
):
    monkeypatch.setattr("jaxruin.cli.fitting.rank_families", pytest.fail)
    status, stdout, stderr = run(f"{REPORT} {options}", claims_file(exponential))
    assert (status, stdout, stderr.count("\n")) == (1, "", 1)
    assert message in stderr
