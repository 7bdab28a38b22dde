"""Fitting models to data, and the sensitivity and uncertainty of what they give."""

import lazy_loader as _lazy_loader

# The names in __init__.pyi load when first used, so that a fit does not wait for the verbs.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
