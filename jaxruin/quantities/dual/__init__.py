"""The verbs' formulas for models with upward jumps."""

from . import dividends, ruin, two_sided

__all__ = ["dividends", "ruin", "two_sided"]
