"""Results as aligned plain text."""

from collections.abc import Sequence


def aligned(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> str:
    """A table with its first column of labels on the left, and the others on the right."""
    cells = [header, *([c if isinstance(c, str) else f"{c:.5g}" for c in row] for row in rows)]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in cells)
    return "\n".join("  ".join(line).rstrip() for line in lines)
