"""The matrices of a Markov-modulated model."""

from .quantities.regimes.lundberg import cramer_lundberg_constants
from .quantities.regimes.matrices import FirstPassage, first_passage
from .quantities.regimes.penalty import gerber_shiu_matrix

__all__ = ["FirstPassage", "cramer_lundberg_constants", "first_passage", "gerber_shiu_matrix"]
