"""Formulas for models whose income depends on the surplus."""

from . import intervals, ruin

REGISTERED = (intervals, ruin)
