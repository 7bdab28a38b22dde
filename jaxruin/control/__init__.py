"""Choosing strategies and parameters: the best barrier, threshold and bands, and `optimize`."""

__all__ = []
