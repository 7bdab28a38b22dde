"""Total claims of a period, premium principles, and ruin in discrete time."""

__all__ = []
