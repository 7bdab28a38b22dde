import json
import math

import pytest

BOOK = "reinsurance --claims Exponential(1) --intensity 1 --loading 0.2"
QUOTA = f"{BOOK} --treaty quota --reinsurer-loading 0.3"


def as_json(run, command):
    status, stdout, stderr = run(f"{command} --json")
    assert (status, stderr) == (0, "")
    return json.loads(stdout)


def test_the_best_retention(run):
    result = as_json(run, f"{QUOTA} --objective adjustment")
    share = (1 + 1.3**-0.5) / 3
    assert result["treaty"]["retention"] == pytest.approx(share, rel=1e-5)
    assert (result["search"]["corner"], result["search"]["converged"]) == (None, True)
    assert result["gross"]["value"] == pytest.approx(1 / 6)
    assert result["net"]["premium"] == pytest.approx(1.3 * share - 0.1, rel=1e-5)


def test_no_cover(run):
    command = f"{BOOK} --treaty quota --reinsurer-loading 0.9 --objective adjustment"
    result = as_json(run, command)
    assert (result["treaty"]["retention"], result["search"]["corner"]) == (None, "no cover")
    assert result["net"] == result["gross"]
    assert "Best treaty: none\nNo cover is best" in run(command).stdout


def test_a_given_retention_that_loses_money(run):
    command = f"{QUOTA} --objective adjustment --retention 0.2"
    result = as_json(run, command)
    assert (result["search"], result["net"]["value"]) == (None, None)
    assert result["net"]["loading"] == pytest.approx(-0.2)
    assert "ruin is certain in the end" in run(command).stdout


@pytest.mark.exhaustive
def test_each_objective_at_a_given_retention(run):
    given = f"{QUOTA} --retention 0.5"
    rate = 2 - 1 / 0.55
    capital = as_json(run, given)
    assert capital["objective"]["probability"] == 0.005
    assert capital["net"]["value"] == pytest.approx(math.log(0.5 / 0.55 / 0.005) / rate)
    ruin = as_json(run, f"{given} --objective ruin --capital 4")["net"]["value"]
    assert ruin == pytest.approx(0.5 / 0.55 * math.exp(-4 * rate))
    command = f"{given} --objective dividends --capital 4 --discount 10"
    # So impatient an owner takes the capital at once, and the premiums until the first claim.
    paid = as_json(run, command)["net"]
    assert (paid["barrier"], paid["value"]) == (0, pytest.approx(4 + 0.55 / 11))
    assert "Dividend value from 4" in run(command).stdout


@pytest.mark.exhaustive
def test_a_layer_on_claims_of_unknown_rate(run):
    command = (
        "reinsurance --claims Exponential(1) --loading 0.2 --reinsurer-loading 0.3 "
        "--retention 2 --layer 3 --objective adjustment"
    )
    ceded, result = math.exp(-2) - math.exp(-5), as_json(run, command)["net"]
    assert result["premium"] is None
    assert result["loading"] == pytest.approx((0.2 - 0.3 * ceded) / (1 - ceded))
    assert "excess of loss above 2 for up to 3" in run(command).stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (BOOK, "--reinsurer-loading"),
        (f"{BOOK} --reinsurer-loading -1", "must be finite and not negative"),
        (f"{QUOTA} --objective profit", "profit"),
        (f"{QUOTA} --objective ruin", "--objective ruin needs --capital"),
        (f"{QUOTA} --discount 0.1", "--objective capital takes no --discount"),
        (f"{QUOTA} --probability 2", "--probability must be above 0 and below 1"),
        (f"{QUOTA} --retention 2", "at most 1"),
        (f"{QUOTA} --layer 2", "--layer belongs to --treaty excess"),
        (f"{QUOTA} --retention 0.01", "leaves nothing of the premium"),
        (QUOTA.replace("--intensity 1", "--horizon 1"), "give --intensity"),
    ],
)
def test_errors(run, command, message):
    status, stdout, stderr = run(command)
    assert status != 0
    assert (stdout, stderr.count("\n")) == ("", 1)
    assert message in stderr
