"""Treaties applied to a model, and the best retention."""

__all__ = []
