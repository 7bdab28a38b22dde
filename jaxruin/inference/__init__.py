"""Fitting models to data, and the sensitivity and uncertainty of what they give."""

from .arrivals import fit_arrivals
from .calibration import Calibration
from .families import Family
from .goodness import Distances, Ranking, goodness_of_fit, rank_families
from .intervals import Interval
from .modulated import ModulatedPoisson
from .results import Counts
from .sensitivity import Influence, Sensitivities, influence
from .tails import TailCurve, empirical_adjustment_coefficient, hill, mean_excess

__all__ = [
    "Calibration",
    "Counts",
    "Distances",
    "Family",
    "Influence",
    "Interval",
    "ModulatedPoisson",
    "Ranking",
    "Sensitivities",
    "TailCurve",
    "empirical_adjustment_coefficient",
    "fit_arrivals",
    "goodness_of_fit",
    "hill",
    "influence",
    "mean_excess",
    "rank_families",
]
