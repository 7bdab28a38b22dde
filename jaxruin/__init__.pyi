from . import (
    aggregate,
    approx,
    claims,
    control,
    dependence,
    inference,
    levy,
    mc,
    methods,
    pricing,
    regimes,
    reinsurance,
)
from .control.bands import optimal_bands, optimality
from .control.levels import optimal_barrier, optimal_threshold
from .control.optimize import Optimum, optimize
from .control.statuses import ConvergenceWarning
from .data import ClaimsFileWarning, ClaimsHistory, load, read_claims, save
from .inference.calibration import calibrate
from .inference.likelihood import fit_claims
from .inference.propagation import uncertainty
from .inference.results import Fit, FitWarning
from .inference.risk_model import fit_model
from .inference.sensitivity import sensitivities
from .inference.totals import fit_totals
from .models.base import AbstractLevyModel
from .models.dual import DualRisk, TwoSided
from .models.level_dependent import LevelDependent, WithInterest, WithInvestment
from .models.levy_risk import BrownianMotion, CramerLundberg, LevyRisk
from .models.markov import MarkovModulated
from .models.periodic import Periodic
from .models.portfolio import Portfolio
from .models.renewal import SparreAndersen
from .models.schedules import Harmonics, Steps
from .models.strategies import Bands, Barrier, BarrierWithInjections, LumpSum, Tax, Threshold
from .numerics.cache import enable_cache
from .numerics.entry import AccuracyWarning
from .numerics.inversion import invert_laplace
from .numerics.precision import PrecisionWarning
from .quantities.allocation import Allocation, allocate
from .quantities.barrier_laws import (
    dividend_moment,
    dividend_survival,
    dividend_tail,
    dividend_transform,
)
from .quantities.bounds import ruin_bounds
from .quantities.capital import required_capital, required_premium
from .quantities.checked import Estimate, checked
from .quantities.deficit import deficit_moment, deficit_quantile, deficit_survival
from .quantities.dividends import dividend_value, injection_value
from .quantities.exit import exit_probability, running_extremes
from .quantities.ladder import ladder_decomposition, ruin_by_cause
from .quantities.penalty import creeping_probability, gerber_shiu
from .quantities.records import record_penalty
from .quantities.recovery import (
    parisian_ruin_probability,
    red_period_transform,
    worst_deficit_survival,
)
from .quantities.resolvent import joint_density, resolvent_density
from .quantities.ruin import log_ruin_probability, ruin_probability
from .quantities.ruin_time import ruin_time_density, ruin_time_moment
from .scale.functions import adjustment_coefficient, log_scale_w, phi, scale_w, scale_z

__all__ = [
    "AbstractLevyModel",
    "AccuracyWarning",
    "Allocation",
    "Bands",
    "Barrier",
    "BarrierWithInjections",
    "BrownianMotion",
    "ClaimsFileWarning",
    "ClaimsHistory",
    "ConvergenceWarning",
    "CramerLundberg",
    "DualRisk",
    "Estimate",
    "Fit",
    "FitWarning",
    "Harmonics",
    "LevelDependent",
    "LevyRisk",
    "LumpSum",
    "MarkovModulated",
    "Optimum",
    "Periodic",
    "Portfolio",
    "PrecisionWarning",
    "SparreAndersen",
    "Steps",
    "Tax",
    "Threshold",
    "TwoSided",
    "WithInterest",
    "WithInvestment",
    "adjustment_coefficient",
    "aggregate",
    "allocate",
    "approx",
    "calibrate",
    "checked",
    "claims",
    "control",
    "creeping_probability",
    "deficit_moment",
    "deficit_quantile",
    "deficit_survival",
    "dependence",
    "dividend_moment",
    "dividend_survival",
    "dividend_tail",
    "dividend_transform",
    "dividend_value",
    "enable_cache",
    "exit_probability",
    "fit_claims",
    "fit_model",
    "fit_totals",
    "gerber_shiu",
    "inference",
    "injection_value",
    "invert_laplace",
    "joint_density",
    "ladder_decomposition",
    "levy",
    "load",
    "log_ruin_probability",
    "log_scale_w",
    "mc",
    "methods",
    "optimal_bands",
    "optimal_barrier",
    "optimal_threshold",
    "optimality",
    "optimize",
    "parisian_ruin_probability",
    "phi",
    "pricing",
    "read_claims",
    "record_penalty",
    "red_period_transform",
    "regimes",
    "reinsurance",
    "required_capital",
    "required_premium",
    "resolvent_density",
    "ruin_bounds",
    "ruin_by_cause",
    "ruin_probability",
    "ruin_time_density",
    "ruin_time_moment",
    "running_extremes",
    "save",
    "scale_w",
    "scale_z",
    "sensitivities",
    "uncertainty",
    "worst_deficit_survival",
]
