"""The report's plots, as functions that draw on a matplotlib axis."""

import lazy_loader as _lazy_loader

# The names in __init__.pyi load when first used, so a command loads only the parts that it uses.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
