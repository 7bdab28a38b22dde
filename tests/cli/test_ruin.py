import json
import math
from pathlib import Path

import numpy as np
import pytest

DANISH = Path(__file__).parents[2] / "experiments" / "data" / "danish_fire.csv"
DANISH_COMMAND = "ruin --loading 0.1 --capital 100 500 1000"
EXPONENTIAL = "ruin --claims Exponential(rate=0.5)"


def strict_json(outcome):
    assert (outcome.status, outcome.stderr) == (0, "")
    return json.loads(outcome.stdout, parse_constant=pytest.fail)


def column(result, key):
    return [row[key] for row in result["ruin"]]


@pytest.mark.exhaustive
def test_danish_fire_as_text(run):
    status, stdout, stderr = run(DANISH_COMMAND, DANISH)
    assert (status, stderr) == (0, "")
    for expected in (
        "2,167",
        "11 years (calendar months 1980-01 to 1990-12)",
        "197 claims a year",
        "3.38509",
        "733.549 a year",
        "0.383824",
        "0.00225155",
        "Capital for a ruin probability of 0.5%",
    ):
        assert expected in stdout


@pytest.mark.exhaustive
def test_danish_fire_as_json(run):
    result = strict_json(run(f"{DANISH_COMMAND} --json", DANISH))
    assert result["data"] == {
        "loss_column": "loss",
        "date_column": "date",
        "claim_count": 2167,
        "exposure_years": 11,
        "exposure_basis": "calendar months 1980-01 to 1990-12",
        "observed_rate": 197,
    }
    assert column(result, "probability")[::2] == pytest.approx([0.38382426, 0.002251554], rel=1e-6)
    assert all(0 < error < 1e-5 for error in column(result, "error"))
    assert all(derivative < 0 for derivative in column(result, "loading_derivative"))
    assert 500 < result["required_capital"]["capital"] < 1000
    assert result["certain_ruin"] is None


@pytest.mark.exhaustive
def test_losses_alone_need_no_rate(run, tmp_path):
    path = tmp_path / "losses.txt"
    np.savetxt(path, np.loadtxt(DANISH, delimiter=",", skiprows=1, usecols=1))
    result = strict_json(run(f"{DANISH_COMMAND} --json", path))
    assert column(result, "probability")[0] == pytest.approx(0.38382426, rel=1e-6)
    assert result["model"]["intensity"] is None
    assert result["model"]["premium"] is None
    assert "give --exposure" in run("ruin --premium 800", path).stderr


@pytest.mark.parametrize(
    "price", ["--loading 0.25", pytest.param("--premium 7.5", marks=pytest.mark.exhaustive)]
)
def test_exponential_claims_match_the_closed_form(run, price):
    options = "--intensity 3 --capital 0 10 --probability 0.01 --json"
    result = strict_json(run(f"{EXPONENTIAL} {price} {options}"))
    capitals, loading, rate = np.array([0, 10]), 0.25, 0.5
    exponent = rate * loading / (1 + loading)
    exact = np.exp(-exponent * capitals) / (1 + loading)
    exact_derivative = -exact * (1 / (1 + loading) + rate * capitals / (1 + loading) ** 2)
    assert (result["data"], result["horizon"]) == (None, None)
    assert (result["model"]["loading"], result["model"]["premium"]) == (0.25, 7.5)
    assert column(result, "probability") == pytest.approx(exact, rel=1e-9)
    assert column(result, "loading_derivative") == pytest.approx(exact_derivative, rel=1e-7)
    assert result["required_capital"] == pytest.approx(
        {"probability": 0.01, "capital": math.log(exact[0] / 0.01) / exponent}, rel=1e-8
    )


@pytest.mark.exhaustive
def test_a_perturbation_makes_ruin_certain_without_capital(run):
    result = strict_json(
        run(f"{EXPONENTIAL} --loading 0.25 --intensity 3 --sigma 2 --capital 0 10 --json")
    )
    at_zero, at_ten = column(result, "probability")
    assert at_zero == pytest.approx(1)
    assert 0.8 * math.exp(-1) < at_ten < 1


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (f"{EXPONENTIAL} --loading 0", "does not exceed"),
        (f"{EXPONENTIAL} --premium 1 --intensity 1", "does not exceed"),
        ("ruin --claims Lomax(0.9,1) --loading 0.1 --intensity 1", "mean claim is infinite"),
        ("ruin --claims Lomax(0.9,1) --premium 10 --intensity 1", "mean claim is infinite"),
    ],
)
def test_certain_ruin_is_explained(run, command, reason):
    status, stdout, _ = run(f"{command} --capital 5")
    assert status == 0
    assert reason in stdout
    assert stdout.endswith("0.5%: infinite\n")
    result = strict_json(run(f"{command} --capital 5 --json"))
    assert reason in result["certain_ruin"]
    assert column(result, "probability") == [1]
    assert result["required_capital"]["capital"] is None


def test_file_options_reach_the_reader(run, tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("Dato;Skade\n2020-01-01;1,000\n2020-06-01;3,000\n")
    command = "ruin --loading 0 --loss-column Skade --decimal ,"
    dated = strict_json(run(f"{command} --date-column Dato --json", path))
    assert (dated["model"]["mean_claim"], dated["model"]["intensity"]) == (2, 4)
    assert "9 claims a year (given; 0.5 observed)" in (
        run(f"{command} --exposure 4 --intensity 9", path).stdout
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ruin --loading 0.1", "give a claims file"),
        ("ruin absent.csv --loading 0.1", "absent.csv: No such file"),
        (f"{EXPONENTIAL} claims.csv --loading 0.1", "not both"),
        (EXPONENTIAL, "exactly one of --loading and --premium"),
        (f"{EXPONENTIAL} --loading 0.1 --premium 3", "exactly one of"),
        (f"{EXPONENTIAL} --premium 3", "give --intensity"),
        (f"{EXPONENTIAL} --loading 0.1 --sigma 1", "give --intensity"),
        (f"{EXPONENTIAL} --loading 0.1 --exposure 2", "need a file"),
        (f"{EXPONENTIAL} --loading nan", "--loading must be"),
        (f"{EXPONENTIAL} --loading 0.1 --intensity 0", "--intensity must be"),
        (f"{EXPONENTIAL} --loading 0.1 --intensity 1 --sigma -1", "--sigma must be"),
        (f"{EXPONENTIAL} --loading 0.1 --capital 1 -2", "--capital must be"),
        (f"{EXPONENTIAL} --loading 0.1 --probability 5", "--probability must be"),
        ("ruin --claims Exponential(-1) --loading 0.1", "rate"),
    ],
)
def test_errors_take_one_line_of_stderr(run, command, message):
    status, stdout, stderr = run(f"{command} --json")
    assert (status, stdout) == (1, "")
    assert message in stderr
    assert stderr.count("\n") == 1
