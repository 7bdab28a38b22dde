"""Reading claims files; saving and loading models."""

import lazy_loader as _lazy_loader

# The names in __init__.pyi load when first used, so reading a file does not load JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
