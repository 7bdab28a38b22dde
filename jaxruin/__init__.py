"""Differentiable ruin theory in JAX."""

from . import claims, levy, methods
from .control.optimize import ConvergenceWarning, Optimum, optimize
from .models.base import AbstractLevyModel
from .models.levy_risk import BrownianMotion, CramerLundberg, LevyRisk
from .models.strategies import Bands, Barrier, BarrierWithInjections, LumpSum, Tax, Threshold
from .numerics.entry import AccuracyWarning
from .numerics.inversion import invert_laplace
from .numerics.precision import PrecisionWarning
from .quantities.bounds import ruin_bounds
from .quantities.capital import required_capital, required_premium
from .quantities.checked import Estimate, checked
from .quantities.dividends import dividend_value, injection_value
from .quantities.ladder import ladder_decomposition, ruin_by_cause
from .quantities.penalty import creeping_probability, gerber_shiu
from .quantities.ruin import log_ruin_probability, ruin_probability
from .scale.functions import adjustment_coefficient, log_scale_w, phi, scale_w, scale_z

__all__ = [
    "AbstractLevyModel",
    "AccuracyWarning",
    "Bands",
    "Barrier",
    "BarrierWithInjections",
    "BrownianMotion",
    "ConvergenceWarning",
    "CramerLundberg",
    "Estimate",
    "LevyRisk",
    "LumpSum",
    "Optimum",
    "PrecisionWarning",
    "Tax",
    "Threshold",
    "adjustment_coefficient",
    "checked",
    "claims",
    "creeping_probability",
    "dividend_value",
    "gerber_shiu",
    "injection_value",
    "invert_laplace",
    "ladder_decomposition",
    "levy",
    "log_ruin_probability",
    "log_scale_w",
    "methods",
    "optimize",
    "phi",
    "required_capital",
    "required_premium",
    "ruin_bounds",
    "ruin_by_cause",
    "ruin_probability",
    "scale_w",
    "scale_z",
]
