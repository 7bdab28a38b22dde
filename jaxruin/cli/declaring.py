"""Give commands the options that they share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .options import BOOK_OPTIONS, FITTING_OPTIONS, LINE_OPTIONS, READING_OPTIONS

Command = Callable[..., None]


def with_reading_options(command: Command) -> Command:
    """Give a command that ends in `**options` every option for reading a claims file."""
    return _with_options(command, lambda **options: command(**options), READING_OPTIONS)


def with_fitting_options(command: Command) -> Command:
    """Give a command that ends in `**options` every option for fitting."""
    return _with_options(command, lambda **options: command(**options), FITTING_OPTIONS)


def with_line_option(command: Command) -> Command:
    """Give `--by` to a command that already has the options for reading."""
    return _with_options(command, lambda **options: command(**options), LINE_OPTIONS)


def with_book_options(command: Command) -> Command:
    """Give a command that takes a `book` every option that describes one."""

    def call(file: Path | None, law_text: str | None, **options: Any) -> None:
        from .book import price_claims
        from .source import load_claims

        source = load_claims(file, law_text, **take(options, READING_OPTIONS | LINE_OPTIONS))
        book = price_claims(source, **take(options, BOOK_OPTIONS))
        command(book=book, **options)

    return _with_options(command, call, BOOK_OPTIONS | READING_OPTIONS, replaced="book")


def take(options: dict[str, Any], group: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of one group, and return them."""
    return {name: options.pop(name) for name in group if name in options}


def _with_options(
    command: Command, call: Command, added: dict[str, tuple[Any, Any]], replaced: str | None = None
) -> Command:
    """`call`, which Typer sees as `command` with `added` in place of `replaced` and `**options`."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [
        item.replace(kind=keyword)
        for item in inspect.signature(command).parameters.values()
        if item.name != replaced and item.kind is not item.VAR_KEYWORD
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
