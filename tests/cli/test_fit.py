import json

import numpy as np
import pytest

import jaxruin as jxr

FIT = "fit --family Exponential"


def best(outcome):
    assert outcome.status == 0, outcome.stderr
    return json.loads(outcome.stdout, parse_constant=pytest.fail)["fitting"]["families"][0]


def test_losses_are_taken_to_be_cut_off_at_the_smallest(run, claims_file, exponential):
    path = claims_file([5, 5, *(5 + exponential[:-2])])
    rate = 40 / exponential[:-2].sum()
    assert best(run(f"{FIT} --json", path))["parameters"] == [
        pytest.approx({"parameter": "rate", "value": rate, "standard_error": rate / 40**0.5})
    ]
    assert "5 (assumed: the smallest loss; --truncation sets it)" in run(FIT, path).stdout
    given = run(f"{FIT} --truncation 4 --json", path)
    assert best(given)["parameters"][0]["value"] == pytest.approx(1 / (1 / rate + 1))
    assert json.loads(given.stdout)["fitting"]["truncation_assumed"] is False


@pytest.mark.exhaustive
def test_losses_at_the_limit_are_censored(run, claims_file, exponential):
    found = best(run(f"{FIT} --truncation 0 --limit 3 --json", claims_file(exponential)))
    rate = np.sum(exponential < 3) / np.minimum(exponential, 3).sum()
    assert found["parameters"][0]["value"] == pytest.approx(rate)


def test_a_saved_fit_keeps_its_rate_and_its_warnings(run, claims_file, exponential, tmp_path):
    years, saved = np.repeat([2001, 2002, 2003, 2004], [1, 30, 1, 8]), tmp_path / "fit"
    first = run(f"{FIT} --json --output", saved, claims_file(exponential, years))
    assert "overdispersed" in first.stderr
    assert jxr.load(saved)["exposure"] == 4
    assert best(run("fit --json", saved)) == best(first)
    status, stdout, stderr = run("ruin --loading 0 --json", saved)
    assert (status, stderr) == (0, f"warning: {json.loads(first.stdout)['warnings'][0]}\n")
    model = json.loads(stdout)["model"]
    assert (model["intensity"], model["mean_claim"]) == pytest.approx((10, 2))


@pytest.mark.exhaustive
def test_a_fit_at_a_boundary_is_reported_and_never_used(run, pytestconfig):
    danish = pytestconfig.rootpath / "experiments/data/danish_fire.csv"
    ranked = run("fit --family Gamma --family Lomax --json", danish)
    assert best(ranked)["family"] == "Lomax"
    assert "Gamma ran to a boundary" in ranked.stderr
    alone = run("fit --family Gamma", danish)
    assert (alone.status, alone.stdout) == (1, "")
    assert "shape runs to 0" in alone.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--family lognormal", "did you mean LogNormal"),
        ("--truncation 1", "--truncation must be from 0 to the smallest loss"),
        ("--truncation nan", "--truncation must be"),
        ("--limit 0.001", "--limit must be above"),
        ("--output absent/fit.json", "cannot write in"),
        ("--output claims.csv", "the input file"),
        ("--output .", "not a regular file"),
    ],
)
def test_bad_options_fail_before_fitting(
    run, claims_file, exponential, monkeypatch, options, message
):
    path = claims_file(exponential)
    monkeypatch.chdir(path.parent)
    monkeypatch.setattr("jaxruin.cli.fitting.rank_families", pytest.fail)
    status, stdout, stderr = run(f"fit {options}", path)
    assert (status, stdout, stderr.count("\n")) == (1, "", 1)
    assert message in stderr


def test_a_rejected_family_warns_and_a_spliced_fit_is_saved_with_its_reason(
    run, pytestconfig, tmp_path
):
    danish = pytestconfig.rootpath / "experiments/data/danish_fire.csv"
    assert "The losses reject the Exponential law" in run(FIT, danish).stderr
    first = json.loads(run("fit --family Spliced --json --output", tmp_path / "f", danish).stdout)
    again = json.loads(run("fit --json", tmp_path / "f").stdout)
    assert "do not reject" in first["fitting"]["reason"]
    assert first["fitting"]["families"] == again["fitting"]["families"]
    assert (again["fitting"]["reason"], again["mean_claim"]) == (
        first["fitting"]["reason"],
        first["mean_claim"],
    )


def test_a_truncation_within_rounding_of_the_smallest_loss_is_taken(run, claims_file):
    found = run(f"{FIT} --truncation {0.1 + 0.2!r} --json", claims_file([0.3, 1.3, 2.3]))
    assert best(found)["parameters"][0]["value"] == pytest.approx(1.0)
