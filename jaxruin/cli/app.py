"""The list of commands, and what they share: float64 and one-line diagnostics."""

import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import jax
import typer

from .. import AccuracyWarning
from .cache import CACHE_WARNING, enable_compilation_cache
from .dividends import dividends
from .fit import fit
from .number_lists import NumberListCommand
from .reinsurance import reinsurance
from .report import report
from .ruin import ruin
from .sensitivity import sensitivity

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
for command in (report, fit, ruin, sensitivity, dividends, reinsurance):
    app.command(cls=NumberListCommand)(command)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"jaxruin {version('jaxruin')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Ruin probabilities, capital requirements and dividends of insurance risk models."""
    jax.config.update("jax_enable_x64", True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status.

    A program that passes `arguments` owns the process, and decides on JAX's cache itself.
    """
    if arguments is None:
        arguments = sys.argv[1:]
        enable_compilation_cache()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        warnings.filterwarnings("ignore", CACHE_WARNING)
        try:
            status = app(list(arguments) or ["--help"], prog_name="jaxruin", standalone_mode=False)
        except typer.TyperException as error:
            _diagnose("error", error.format_message())
            return error.exit_code
        except OSError as error:
            place = "" if error.filename is None else f"{error.filename}: "
            _diagnose("error", f"{place}{error.strerror or error}")
            return 1
        except (ValueError, TypeError) as error:
            _diagnose("error", str(error))
            return 1
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _diagnose("warning", message)
    return status or 0


def _diagnose(severity: str, message: str) -> None:
    one_line = " ".join(line.strip() for line in message.splitlines())
    print(f"{severity}: {one_line}", file=sys.stderr)
