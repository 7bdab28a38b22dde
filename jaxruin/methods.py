"""Numerical methods, to pass as `method=`.

`Exact`, `Inversion` and `Grid` are routes for the verbs. `FourierSeries`, `Euler` and `Talbot` are
rules for `invert_laplace` and `Inversion`; a verb takes a rule as short for `Inversion(rule)`.
"""

from .numerics.inversion import Euler, FourierSeries, Talbot
from .scale.methods import Exact, Grid, Inversion

__all__ = ["Euler", "Exact", "FourierSeries", "Grid", "Inversion", "Talbot"]
