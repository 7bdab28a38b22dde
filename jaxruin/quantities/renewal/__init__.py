"""The verbs' formulas for renewal models."""

from . import verbs

__all__ = ["verbs"]
