import json
import subprocess
import sys
import warnings
from importlib.metadata import version

import pytest

import jaxruin as jxr


def test_version(run):
    assert run("--version") == (0, f"jaxruin {version('jaxruin')}\n", "")


@pytest.mark.parametrize(
    ("command", "expected"), [("", "ruin"), ("--help", "ruin"), ("ruin --help", "Example")]
)
def test_help(run, command, expected):
    outcome = run(command)
    assert outcome.status == 0
    assert expected in outcome.stdout


@pytest.mark.parametrize("command", ["riun", "ruin --lodaing 1", "ruin --loading ten"])
def test_usage_errors_take_one_line(run, command):
    status, stdout, stderr = run(command)
    assert (status, stdout) == (2, "")
    assert stderr.startswith("error: ")
    assert stderr.count("\n") == 1


def test_a_warning_is_shown_once_and_leaves_the_json_alone(run, monkeypatch):
    def doubtful_capital(model, probability):
        for _ in range(2):
            warnings.warn("few digits\n  are right", jxr.AccuracyWarning, stacklevel=1)
        return 7.0

    monkeypatch.setattr("jaxruin.cli.ruin.required_capital", doubtful_capital)
    status, stdout, stderr = run("ruin --claims Exponential(1) --loading 0.1 --json")
    assert (status, stderr) == (0, "warning: few digits are right\n")
    assert json.loads(stdout)["required_capital"]["capital"] == 7.0


def test_a_fresh_process_computes_in_float64():
    script = "import sys; from jaxruin.cli import main; sys.exit(main())"
    arguments = ["ruin", "--claims", "Exponential(3)", "--loading", "0", "--json"]
    process = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    assert json.loads(process.stdout)["model"]["mean_claim"] == pytest.approx(1 / 3, rel=1e-14)
