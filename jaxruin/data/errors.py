"""The error for a file that cannot be read with certainty."""

from typing import NamedTuple


class ClaimsFileError(ValueError):
    """A claims file is unreadable, invalid or ambiguous. The message is one line."""


class Cell(NamedTuple):
    """Text from a file, with the line to name if it is refused."""

    line: int
    text: str

    def error(self, problem: str) -> ClaimsFileError:
        """An error that reads "line 7: 'text' <problem>"."""
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return ClaimsFileError(f"line {self.line}: {shown!r} {problem}")
