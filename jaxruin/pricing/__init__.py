"""Options under regime switching, priced by the minimal entropy martingale measure."""

__all__ = []
