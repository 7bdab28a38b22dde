import json
import math

import numpy as np
import pytest

import jaxruin as jxr

LAW = jxr.claims.Exponential


@pytest.fixture
def saved(tmp_path):
    def save(value):
        jxr.save(tmp_path / "model.json", value)
        return tmp_path / "model.json"

    return save


def test_options_replace_parts_of_a_saved_model(run, saved):
    path = saved(jxr.CramerLundberg(loading=-0.5, intensity=3, claims=LAW(0.5), sigma=2))

    def numbers(options):
        model = json.loads(run(f"ruin --json {options}", path).stdout)["model"]
        return [model[name] for name in ("intensity", "loading", "premium", "sigma")]

    assert numbers("") == [3, -0.5, 3, 2]
    assert numbers("--premium 4 --intensity 8 --sigma 0") == [8, -0.75, 4, 0]


@pytest.mark.exhaustive
def test_a_model_without_a_claim_law_is_used_as_it_is(run, saved):
    path = saved(jxr.BrownianMotion(drift=0.5, sigma=1.0))
    (row,) = json.loads(run("ruin --capital 2 --json", path).stdout)["ruin"]
    assert (row["probability"], row["loading_derivative"]) == (pytest.approx(math.exp(-2)), None)
    assert "BrownianMotion" in run("dividends --discount 0.05", path).stdout
    (found,) = json.loads(run("sensitivity --capital 2 --json", path).stdout)["sensitivities"]
    assert [row["elasticity"] for row in found["parameters"]] == pytest.approx([-2, 4])


@pytest.mark.exhaustive
def test_a_fitted_model_brings_its_price(run, saved, exponential):
    path = saved(jxr.fit_model(LAW, exponential, loading=0.25, exposure=4.0))
    result = json.loads(run("report --json", path).stdout)
    assert (result["model"]["premium"], result["held_fixed"]) == (pytest.approx(25), "loading")
    ever = result["capitals"][-1]
    assert ever["high"] / ever["capital"] == pytest.approx(math.exp(1.96 / 40**0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("value", "command", "message"),
    [
        (lambda: jxr.Barrier(1.0), "ruin --loading 0.1", "holds a Barrier"),
        (lambda: LAW(1), "ruin", "exactly one of --loading and --premium"),
        (lambda: LAW(1), "ruin --loading 0.1 --exposure 2", "need a file of losses"),
        (lambda: LAW(1), "report --json --loading 0.1", "give --intensity"),
        (lambda: LAW(1), "sensitivity --loading 0.1 --capital 1 --limit 9", "a file of losses"),
        (lambda: LAW(1), "fit", "holds no losses"),
        (lambda: jxr.BrownianMotion(1, 1), "ruin --loading 0.1", "leave out --loading"),
    ],
)
def test_errors(run, saved, value, command, message):
    status, stdout, stderr = run(command, saved(value()))
    assert (status, stdout, stderr.count("\n")) == (1, "", 1)
    assert message in stderr


@pytest.mark.parametrize(
    "command", ["fit", "ruin --loading 0", "sensitivity --loading 0 --capital 1"]
)
def test_a_saved_fit_repeats_its_warnings_and_those_it_implies(run, saved, command):
    fit = jxr.Fit(
        model=LAW(0.5),
        log_likelihood=-100.0,
        covariance=np.eye(1),
        converged=True,
        status="Converged.",
        family="Exponential",
        parameters=("rate",),
        degrees_of_freedom=1,
        observations=np.linspace(1.9, 2.1, 40),
        warnings=("left out 1 row of \udcff.csv",),
    )
    outcome = run(f"{command} --json", saved(fit))
    stored, implied = json.loads(outcome.stdout)["warnings"]
    assert stored == fit.warnings[0]
    assert "does not fit the losses closely" in implied
    assert outcome.stderr == f"warning: left out 1 row of \\udcff.csv\nwarning: {implied}\n"
