import json
import os
import subprocess
import sys
import warnings
from importlib.metadata import version

import pytest

import jaxruin as jxr

COMMANDS = ("report", "fit", "ruin", "sensitivity", "dividends", "reinsurance")


def test_version(run):
    assert run("--version") == (0, f"jaxruin {version('jaxruin')}\n", "")


@pytest.mark.parametrize(
    ("command", "expected"),
    [("", "ruin"), ("--help", "ruin")]
    + [(f"{name} --help", f"Example: jaxruin {name}") for name in COMMANDS],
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
    def doubtful_capital(model, probability, horizon):
        for _ in range(2):
            warnings.warn("few digits\n  are right", jxr.AccuracyWarning, stacklevel=1)
        return 7.0

    monkeypatch.setattr("jaxruin.cli.ruin.required_capital", doubtful_capital)
    status, stdout, stderr = run("ruin --claims Exponential(1) --loading 0.1 --json")
    assert (status, stderr) == (0, "warning: few digits are right\n")
    assert json.loads(stdout)["required_capital"]["capital"] == 7.0


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (TypeError("not a\nlaw"), "not a law"),
        (OSError(28, "No space", "a.html"), "a.html: No space"),
    ],
)
def test_errors_from_the_library_take_one_line(run, monkeypatch, error, line):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("jaxruin.cli.ruin.required_capital", fail)
    assert run("ruin --claims Exponential(1) --loading 0.1") == (1, "", f"error: {line}\n")


def test_progress_is_shown_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr("jaxruin.cli.ruin.required_capital", lambda *_, **__: 7.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    _, stdout, stderr = run("ruin --claims Exponential(1) --loading 0.1 --json")
    assert "Computing ruin probabilities" in stderr
    assert json.loads(stdout)["required_capital"]["capital"] == 7.0


def fresh_process(**variables):
    script = (
        "import sys, jaxruin\n"
        "assert not {'jinja2', 'matplotlib', 'platformdirs', 'typer'} & set(sys.modules)\n"
        "from jaxruin.cli import main\n"
        "assert 'matplotlib' not in sys.modules\n"
        "sys.exit(main())"
    )
    arguments = ["ruin", "--claims", "Exponential(3)", "--loading", "0", "--json"]
    inherited = {name: text for name, text in os.environ.items() if not name.startswith("JAX_")}
    variables = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0, **variables}
    process = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        env=inherited | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert (process.returncode, process.stderr) == (0, "")
    return json.loads(process.stdout)


def test_a_fresh_process_computes_in_float64_and_fills_the_cache_it_is_given(tmp_path):
    named, default = tmp_path / "named", tmp_path / "default"
    result = fresh_process(JAX_COMPILATION_CACHE_DIR=named, XDG_CACHE_HOME=default)
    assert result["model"]["mean_claim"] == pytest.approx(1 / 3, rel=1e-14)
    assert list(named.iterdir())
    assert not default.exists()


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME names the folder on Linux")
def test_the_cache_is_in_the_users_folder_and_may_be_damaged(tmp_path):
    first = fresh_process(XDG_CACHE_HOME=tmp_path)
    entries = list((tmp_path / "jaxruin").iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(b"damaged")
    assert fresh_process(XDG_CACHE_HOME=tmp_path) == first


def test_a_cache_that_cannot_be_written_changes_nothing(tmp_path):
    (tmp_path / "file").touch()
    assert fresh_process(JAX_COMPILATION_CACHE_DIR=tmp_path / "file" / "cache")["certain_ruin"]
