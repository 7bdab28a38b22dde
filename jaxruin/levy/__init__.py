"""The random parts of a Lévy risk model: total claims, and perturbations of mean zero."""

from .perturbations import Brownian, Stable, TemperedStable
from .subordinators import (
    CompoundPoisson,
    GammaProcess,
    InverseGaussianProcess,
    TemperedStableProcess,
)

__all__ = [
    "Brownian",
    "CompoundPoisson",
    "GammaProcess",
    "InverseGaussianProcess",
    "Stable",
    "TemperedStable",
    "TemperedStableProcess",
]
