import json
import math

import pytest


def test_a_fitted_exponential_law_matches_the_closed_form(run, claims_file, exponential):
    command = "sensitivity --family Exponential --truncation 0 --loading 0.25 --capital 0 10"
    path = claims_file(exponential)
    at_zero, at_ten = json.loads(run(f"{command} --json", path).stdout)["sensitivities"]
    assert (at_zero["probability"], at_ten["probability"]) == pytest.approx([0.8, 0.8 / math.e])
    found = {row["parameter"]: row["elasticity"] for row in at_ten["parameters"]}
    assert found == pytest.approx({"loading": -1, "intensity": 0, "claims.rate": -1}, abs=1e-7)
    assert "intensity 10 0 0" in " ".join(run(command, path).stdout.split())


def test_certain_ruin_has_no_table(run):
    status, stdout, _ = run("sensitivity --claims Lomax(0.9,1) --loading 0.1 --capital 5")
    assert status == 0
    assert stdout.endswith("the mean claim is infinite, so no premium covers expected claims.\n")


@pytest.mark.exhaustive
def test_within_a_horizon_at_a_fixed_premium(run):
    command = "sensitivity --claims Exponential(1) --intensity 1 --premium 0.9 --capital 5"
    (found,) = json.loads(run(f"{command} --horizon 30 --json").stdout)["sensitivities"]
    assert found["probability"] == pytest.approx(0.5711693997806343, rel=1e-9)
    slopes = {row["parameter"]: row["derivative"] for row in found["parameters"]}
    assert slopes["premium"] < 0 < slopes["intensity"]
