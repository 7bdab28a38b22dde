import shlex
from typing import NamedTuple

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
