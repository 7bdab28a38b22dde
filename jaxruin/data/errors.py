"""What the reader says about a file, with options spelled as the caller would type them."""

import contextlib
import re
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

_AS_FLAGS = ContextVar("options_as_flags", default=False)
# The keywords of `read_claims` that the command line does not offer.
WITHOUT_FLAG = ("line_column",)


class ClaimsFileError(ValueError):
    """A claims file is unreadable, invalid or ambiguous. The message is one line."""


class ClaimsFileWarning(UserWarning):
    """Rows of a claims file were left out, or something that was read deserves a look."""


class Cell(NamedTuple):
    """Text from a file, with the line to name if it is refused."""

    line: int
    text: str

    def describe(self, problem: str) -> str:
        """Reads "line 7: 'text' <problem>"."""
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return f"line {self.line}: {shown!r} {problem}"

    def error(self, problem: str) -> ClaimsFileError:
        return ClaimsFileError(self.describe(problem))


@contextlib.contextmanager
def options_as_flags() -> Iterator[None]:
    """Make messages name command-line flags in place of keywords."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def option(keyword: str, value: str | float | None = None) -> str:
    """An option of `read_claims`, alone or with a value, for use in a message."""
    as_keyword = f"{keyword}={'...' if value is None else repr(value)}"
    if not _AS_FLAGS.get():
        return as_keyword
    if keyword in WITHOUT_FLAG:
        return f"{as_keyword} to read_claims in Python"
    flag = "--" + keyword.replace("_", "-")
    if value is None or value is True:
        return flag
    # Every shell takes double quotes.
    return f"{flag} {value}" if re.fullmatch(r"[\w.,-]+", str(value)) else f'{flag} "{value}"'
