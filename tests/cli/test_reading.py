"""The options that choose, add up and weigh the rows of a claims file."""

import json

import pytest

BOOK = "id,year,n,loss\nA,2018,3,1\nB,2019,1,4\nB,2019,1,1\nC,2020,2,9\n"


@pytest.fixture
def book(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    return tmp_path / "book.csv"


@pytest.mark.parametrize(
    ("options", "rate", "mean"),
    [
        ("--sum-by id", 1, 5),
        ("--weight-column n", 7 / 3, 26 / 7),
        ("--where year=2019..2020", 1.5, 14 / 3),
        ("--where id=A --where id=C --weight-column n", 5 / 3, 21 / 5),
    ],
)
def test_options_reach_the_model(run, book, options, rate, mean):
    model = json.loads(run(f"ruin --loading 0 --json {options}", book).stdout)["model"]
    assert (model["intensity"], model["mean_claim"]) == pytest.approx((rate, mean))


def test_a_fit_counts_each_loss_by_its_weight(run, book):
    command = "fit --family Exponential --truncation 0 --weight-column n"
    result = json.loads(run(f"{command} --json", book).stdout)
    assert (result["mean_claim"], result["data"]["claim_count"]) == pytest.approx((26 / 7, 7))
    book.write_text(BOOK.replace(",3,", ",0.5,"))
    fractional = run(f"{command} --json", book)
    assert json.loads(fractional.stdout)["mean_claim"] == pytest.approx(23.5 / 4.5)
    assert "not whole numbers" in fractional.stderr


@pytest.mark.parametrize("condition", ["2019", "year>=2019", "year==2019"])
def test_a_malformed_condition_is_refused(run, book, condition):
    assert "must be NAME=VALUE" in run(f"ruin --loading 0 --where {condition}", book).stderr


def test_a_warning_names_only_flags_that_exist(run, book):
    book.write_text(BOOK.replace(",n,", ",limit,"))
    stderr = run("ruin --loading 0", book).stderr
    assert "--sum-by id" in stderr
    assert "--limit-column limit" in stderr


@pytest.mark.parametrize(
    ("basis", "mean", "rate"), [("net", 14 / 3, 2 / 14), ("ground-up", 11 / 3, 2 / 11)]
)
def test_the_claim_is_the_cost_after_deductible_and_limit(run, book, basis, mean, rate):
    book.write_text("loss,ded,cap\n2,1,\n4,2,9\n8,0,8\n")
    flags = f"--json --deductible-column ded --limit-column cap --loss-basis {basis}"
    model = json.loads(run(f"ruin --loading 0 {flags}", book).stdout)["model"]
    assert model["mean_claim"] == pytest.approx(mean)
    fitting = json.loads(run(f"fit --family Exponential {flags}", book).stdout)["fitting"]
    assert fitting["families"][0]["parameters"][0]["value"] == pytest.approx(rate)
    assert fitting["deductible"] == {"least": 0, "most": 2}
