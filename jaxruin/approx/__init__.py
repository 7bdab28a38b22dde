"""Bounds, approximations and asymptotics for ruin."""

__all__ = []
