"""Ruin when claims, waits or lines of business depend on each other."""

__all__ = []
