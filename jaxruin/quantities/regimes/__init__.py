"""The formulas of the verbs for a Markov-modulated model. Importing each file registers it."""

from . import ruin  # noqa: F401
