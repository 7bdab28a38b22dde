"""The verbs' formulas for a Markov-modulated model. Importing each file registers its own."""

from . import barrier, injections, lundberg, matrices, penalty, ruin  # noqa: F401
