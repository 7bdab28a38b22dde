"""A Lévy part with every amount multiplied by one factor."""

import dataclasses
from typing import Any

from ..claims.builders import Scaled
from ..numerics.parameters import Scalar
from .perturbations import Brownian, Stable, TemperedStable
from .subordinators import (
    CompoundPoisson,
    GammaProcess,
    InverseGaussianProcess,
    TemperedStableProcess,
)
from .sums import ClaimsSum, PerturbationSum


def scaled_process(process: Any, factor: Scalar) -> Any:
    """A process of the same class. An absent one stays absent."""
    match process:
        case None:
            return None
        case CompoundPoisson():
            changes = {"claims": Scaled(process.claims, factor)}
        case GammaProcess():
            changes = {"rate": process.rate / factor}
        case InverseGaussianProcess():
            changes = {"mean": process.mean * factor, "shape": process.shape * factor}
        case TemperedStableProcess():
            weight = process.weight * factor**process.alpha
            changes = {"rate": process.rate / factor, "weight": weight}
        case Brownian():
            changes = {"sigma": process.sigma * factor}
        case Stable():
            changes = {"scale": process.scale * factor}
        case TemperedStable():
            changes = {"scale": process.scale * factor, "rate": process.rate / factor}
        case ClaimsSum() | PerturbationSum():
            changes = {"terms": tuple(scaled_process(term, factor) for term in process.terms)}
        case _:
            raise TypeError(
                f"A {type(process).__name__} cannot be rescaled. Use a part from jaxruin.levy."
            )
    return dataclasses.replace(process, **changes)
