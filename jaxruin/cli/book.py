"""The book of business that a command studies, and the options that describe it."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import CramerLundberg
from ..claims import AbstractClaimLaw, Empirical
from ..data import ClaimsHistory, options_as_flags, read_claims
from .law_text import parse_law

_MODEL_PANEL = "Model"
_FILE_PANEL = "Reading the file"


def _option(panel: str, flag: str, metavar: str, description: str) -> object:
    return typer.Option(flag, metavar=metavar, help=description, rich_help_panel=panel)


ClaimsFile = Annotated[
    Path | None,
    typer.Argument(metavar="FILE", help="CSV, TSV or Excel file of losses, with or without dates."),
]
LawText = Annotated[
    str | None,
    _option(_MODEL_PANEL, "--claims", "LAW", "A law in place of FILE: 'Gamma(shape=2, rate=2)'."),
]
Intensity = Annotated[
    float | None,
    _option(_MODEL_PANEL, "--intensity", "RATE", "Claims a year; by default, as observed in FILE."),
]
Loading = Annotated[
    float | None,
    _option(_MODEL_PANEL, "--loading", "FRACTION", "Margin over expected claims: 0.1 is 10%."),
]
Premium = Annotated[
    float | None,
    _option(_MODEL_PANEL, "--premium", "AMOUNT", "Premium a year, in place of --loading."),
]
Sigma = Annotated[
    float | None,
    _option(_MODEL_PANEL, "--sigma", "AMOUNT", "Yearly volatility of a Brownian perturbation."),
]
Capitals = Annotated[
    list[float] | None,
    typer.Option("--capital", metavar="AMOUNT...", help="Starting capitals: 100 500 1000."),
]
LossColumn = Annotated[
    str | None, _option(_FILE_PANEL, "--loss-column", "NAME", "The column of losses.")
]
DateColumn = Annotated[
    str | None, _option(_FILE_PANEL, "--date-column", "NAME", "The column of dates or years.")
]
ExposureYears = Annotated[
    float | None,
    _option(_FILE_PANEL, "--exposure", "YEARS", "Years observed; by default, from the dates."),
]
DecimalMark = Annotated[
    str | None,
    _option(_FILE_PANEL, "--decimal", "MARK", "'.' or ',', where 1,234 could be read both ways."),
]
DateOrder = Annotated[
    str | None,
    _option(_FILE_PANEL, "--date-order", "ORDER", "dmy, mdy or ymd, for dates like 03/04/2020."),
]
Sheet = Annotated[str | None, _option(_FILE_PANEL, "--sheet", "NAME", "The worksheet to read.")]
SkipInvalid = Annotated[
    bool,
    typer.Option(
        "--skip-invalid",
        help="Leave out and list rows without a positive loss.",
        rich_help_panel=_FILE_PANEL,
    ),
]
# By the keyword of `read_claims` that each one sets.
_READING_OPTIONS = {
    "loss_column": (LossColumn, None),
    "date_column": (DateColumn, None),
    "sheet": (Sheet, None),
    "decimal": (DecimalMark, None),
    "date_order": (DateOrder, None),
    "exposure": (ExposureYears, None),
    "skip_invalid": (SkipInvalid, False),
}


_BOOK_OPTIONS = {
    "file": (ClaimsFile, None),
    "law_text": (LawText, None),
    "intensity": (Intensity, None),
    "loading": (Loading, None),
    "premium": (Premium, None),
    "sigma": (Sigma, None),
}
Command = Callable[..., None]


def _with_options(command: Command, call: Command, added: dict[str, tuple[Any, Any]]) -> Command:
    """`call`, which Typer sees as `command` with `added` in place of `book` and `**reading`."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [
        item.replace(kind=keyword)
        for item in inspect.signature(command).parameters.values()
        if item.name not in ("book", "reading")
    ]
    own += [
        inspect.Parameter(name, keyword, default=default, annotation=kind)
        for name, (kind, default) in added.items()
    ]
    wrapped = functools.wraps(command)(call)
    # Typer finds a command's options in these two attributes.
    vars(wrapped)["__signature__"] = inspect.Signature(own)
    wrapped.__annotations__ = {item.name: item.annotation for item in own}
    return wrapped


def with_reading_options(command: Command) -> Command:
    """Give a command that ends in `**reading` every option for reading a claims file.

    The command hands them on whole: `load_claims(file, law_text, **reading)`.
    """
    return _with_options(command, lambda **options: command(**options), _READING_OPTIONS)


def with_book_options(command: Command) -> Command:
    """Give a command that takes a `book` every option that describes one."""

    def call(file: Path | None, law_text: str | None, **options: Any) -> None:
        reading = {name: options.pop(name) for name in _READING_OPTIONS}
        prices = {name: options.pop(name) for name in ("intensity", "loading", "premium", "sigma")}
        command(book=price_claims(load_claims(file, law_text, **reading), **prices), **options)

    return _with_options(command, call, _BOOK_OPTIONS | _READING_OPTIONS)


def read_history(file: Path, **reading: Any) -> ClaimsHistory:
    """`read_claims`, with messages that name flags."""
    try:
        with options_as_flags():
            return read_claims(file, **reading)
    except OSError as error:
        raise ValueError(f"{file}: {error.strerror}") from None


@dataclass(frozen=True, eq=False)
class ClaimsSource:
    """A claim law, the file or text it came from, and the file's contents."""

    name: str
    law: AbstractClaimLaw
    history: ClaimsHistory | None


@dataclass(frozen=True, eq=False)
class Book:
    """Claims and their price. Exactly one of `loading` and `premium` is set."""

    source: ClaimsSource
    intensity: float | None
    loading: float | None
    premium: float | None
    sigma: float | None

    def model(self) -> CramerLundberg:
        """The surplus process."""
        return CramerLundberg(
            premium=self.premium,
            loading=self.loading,
            # The rate is unknown only where it merely sets the clock, which ultimate ruin ignores.
            intensity=1.0 if self.intensity is None else self.intensity,
            claims=self.source.law,
            sigma=self.sigma,
        )


def load_claims(file: Path | None, law_text: str | None, **reading: Any) -> ClaimsSource:
    """The empirical law of a file, or the law that the text names."""
    if law_text is None:
        if file is None:
            raise ValueError("give a claims file, or a law with --claims")
        history = read_history(file, **reading)
        return ClaimsSource(str(file), Empirical(history.losses), history)
    if file is not None:
        raise ValueError(f"give a claims file or --claims, not both; got the file {str(file)!r}")
    given = [name for name, value in reading.items() if value is not _READING_OPTIONS[name][1]]
    if given:
        flags = ", ".join("--" + name.replace("_", "-") for name in given)
        raise ValueError(f"the options for reading claims need a file; got {flags}")
    return ClaimsSource(law_text.strip(), parse_law(law_text), None)


def price_claims(
    source: ClaimsSource,
    *,
    intensity: float | None,
    loading: float | None,
    premium: float | None,
    sigma: float | None,
) -> Book:
    """Check that the options define one model, taking the rate from the file if none is given."""
    if (loading is None) == (premium is None):
        raise ValueError("give exactly one of --loading and --premium")
    require_between("--intensity", intensity, 0, math.inf)
    require_between("--loading", loading, -1, math.inf)
    require_between("--premium", premium, 0, math.inf)
    sigma = sigma or None
    require_between("--sigma", sigma, 0, math.inf)
    if intensity is None and source.history is not None:
        intensity = source.history.rate
    book = Book(source, intensity, loading, premium, sigma)
    if premium is not None or sigma is not None:
        require_rate(book, "--premium" if premium is not None else "--sigma")
    return book


def require_rate(book: Book, flag: str) -> None:
    """Raise if `flag`, which involves time, is given for a book with no yearly number of claims."""
    if book.intensity is None:
        history = book.source.history
        remedy = "--intensity" if history is None else "--exposure, --date-column or --intensity"
        raise ValueError(f"{flag} needs the yearly number of claims; give {remedy}")


def require_capitals(capitals: list[float] | None) -> list[float]:
    for capital in capitals or []:
        if not 0 <= capital < math.inf:
            raise ValueError(f"--capital must be finite and not negative, got {capital:g}")
    return capitals or []


def require_between(flag: str, value: float | None, low: float, high: float) -> None:
    """Raise unless the option is absent or lies strictly between the bounds."""
    if value is not None and not low < value < high:
        upper = "finite" if high == math.inf else f"below {high:g}"
        raise ValueError(f"{flag} must be above {low:g} and {upper}, got {value:g}")
