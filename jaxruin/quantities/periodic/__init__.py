"""Ruin when premiums and claims follow the seasons."""

from . import average, bounds, ruin

REGISTERED = (average, bounds, ruin)
