"""Importing this registers the formulas of the models that are not Lévy processes."""

from .control import dual_barrier, regime_barrier
from .quantities import dual, from_ruin, level_dependent, periodic, regimes, renewal

REGISTERED = (
    dual,
    dual_barrier,
    from_ruin,
    level_dependent,
    periodic,
    regime_barrier,
    regimes,
    renewal,
)
