"""Importing this registers the dynamics of the models that are not Lévy processes."""

from . import gains, interest, levels, regimes, renewal, seasons

REGISTERED = (gains, interest, levels, regimes, renewal, seasons)
