import json
import math

import pytest

EXPONENTIAL = "dividends --claims Exponential(1) --intensity 1 --loading 0.5"


def test_the_best_barrier_and_its_value(run):
    status, stdout, stderr = run(f"{EXPONENTIAL} --discount 0.01 --capital 20 --json")
    assert (status, stderr) == (0, "")
    result = json.loads(stdout)
    level, value = result["barrier"]["level"], result["barrier"]["value"]
    assert level == pytest.approx(14.598881325079432, rel=1e-9)
    # At the best barrier for exponential claims, the value is drift/q less a mean claim.
    assert value == pytest.approx(0.5 / 0.01 - 1, rel=1e-9)
    assert result["dividends"] == [{"capital": 20, "value": pytest.approx(value + 20 - level)}]
    assert "1% a year: 14.5989" in run(f"{EXPONENTIAL} --discount 0.01 --capital 20").stdout


@pytest.mark.exhaustive
def test_ruin_within_a_horizon_with_a_negative_loading(run):
    command = "ruin --claims Exponential(1) --intensity 1 --premium 0.9 --capital 5 --horizon 30"
    result = json.loads(run(f"{command} --json").stdout)
    assert (result["horizon"], result["certain_ruin"]) == (30, None)
    assert result["ruin"][0]["probability"] == pytest.approx(0.5711693997806343, rel=1e-9)
    assert result["ruin"][0]["loading_derivative"] < 0
    assert 5 < result["required_capital"]["capital"] < math.inf


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{EXPONENTIAL} --discount 0", "--discount must be above 0"),
        (EXPONENTIAL, "--discount"),
        ("dividends --claims Exponential(1) --loading 0.1 --discount 0.1", "give --intensity"),
        ("ruin --claims Exponential(1) --loading 0.1 --horizon 1", "give --intensity"),
        ("ruin --claims Exponential(1) --loading 0.1 --horizon -1", "--horizon must be"),
    ],
)
def test_errors(run, command, message):
    status, stdout, stderr = run(command)
    assert status != 0
    assert (stdout, stderr.count("\n")) == ("", 1)
    assert message in stderr
