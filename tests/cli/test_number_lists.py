import json

import pytest


@pytest.mark.parametrize(
    "arguments",
    [
        "{file} --loading -0.1 --capital 1 20 3e2",
        "--capital 1 20 3e2 --loading -0.1 {file}",
        "--loading -0.1 --capital 1 20 3e2 {file}",
        "--capital=1 20 --loading=-0.1 --capital=300 {file}",
        "--capital 1 --capital 20 --capital 300 {file} --loading -0.1",
    ],
)
def test_every_spelling_gives_the_same_capitals(run, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "losses.csv").write_text("1\n2\n")
    result = json.loads(run("ruin --json " + arguments.format(file="losses.csv")).stdout)
    assert [row["capital"] for row in result["ruin"]] == [1, 20, 300]
    assert result["model"]["loading"] == -0.1


def test_other_options_take_one_number(run):
    outcome = run("ruin losses.csv --capital 1 --loading 0.1 0.2")
    assert outcome.status == 2
    assert "0.2" in outcome.stderr
