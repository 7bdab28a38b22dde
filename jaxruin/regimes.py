"""The matrices of a Markov-modulated model."""

__all__ = []
