"""Choosing strategies and parameters.

This namespace holds the policies that minimise ruin by reacting to the surplus. The best barrier,
threshold and bands, and `optimize`, are at the top level.
"""

import lazy_loader as _lazy_loader

# The best barrier should not wait for the policies' solvers to load.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
