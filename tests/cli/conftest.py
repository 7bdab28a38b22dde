import shlex
from typing import NamedTuple

import numpy as np
import pytest

from jaxruin.cli import main


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def run(capsys):
    """Run a command line in this process, so that tests share compiled code."""

    def run_command(command, *paths):
        status = main([*shlex.split(command), *map(str, paths)])
        return Outcome(status, *capsys.readouterr())

    return run_command


@pytest.fixture
def claims_file(tmp_path):
    """Write losses with their years, ten to a year unless the years are given."""

    def write(losses, years=None, name="claims.csv", heading="loss", extra=""):
        years = 2001 + np.arange(len(losses)) // 10 if years is None else years
        rows = "".join(f"{year},{loss:.12f}\n" for year, loss in zip(years, losses, strict=True))
        path = tmp_path / name
        path.write_text(f"year,{heading}\n{rows}{extra}", encoding="utf-8")
        return path

    return write


@pytest.fixture
def exponential():
    """Forty losses spread like exponential ones, with a mean of 2."""
    losses = -np.log((np.arange(40) + 0.5) / 40)
    return 2 * losses / losses.mean()
