"""What the reader says about a file, with options spelled as the caller would type them."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

_AS_FLAGS = ContextVar("options_as_flags", default=False)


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


def option(keyword: str, value: str | bool | None = None) -> str:
    """An option of `read_claims`, alone or with a value, for use in a message."""
    if _AS_FLAGS.get():
        flag = "--" + keyword.replace("_", "-")
        return f"{flag} {value}" if isinstance(value, str) else flag
    return f"{keyword}={'...' if value is None else repr(value)}"
