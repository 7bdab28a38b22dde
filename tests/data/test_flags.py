import inspect

import pytest
import typer

import jaxruin as jxr
from jaxruin.cli.declaring import with_line_option, with_reading_options
from jaxruin.cli.options import ClaimsFile
from jaxruin.cli.source import read_history


@pytest.fixture
def run(tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("date;loss\n03/04/2020;1,234\n05/06/2020;0\n")
    app, seen = typer.Typer(), []

    @app.command()
    @with_line_option
    @with_reading_options
    def command(file: ClaimsFile = None, **reading):
        seen.append((read_history(file, **reading), reading))

    def run_command(flags):
        app([str(path), *flags.split()], standalone_mode=False)
        return seen[-1]

    return run_command


def test_each_message_names_the_flag_that_settles_it(run):
    flags = ""
    for remedy in ("--decimal ,", "--skip-invalid", "--date-order mdy"):
        with pytest.raises(ValueError, match=remedy):
            run(flags)
        flags += f" {remedy}"
    with pytest.warns(jxr.ClaimsFileWarning, match="line 3"):
        history, reading = run(flags)
    assert (history.losses.tolist(), str(history.dates[0])) == ([1.234], "2020-03-04")
    assert {"path", *reading} == set(inspect.signature(jxr.read_claims).parameters)
