"""What every numerical route provides."""

import abc
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..models.base import AbstractLevyModel
from ..numerics.entry import Graded
from ..numerics.parameters import Scalar
from ..numerics.precision import by_precision, largest
from ..numerics.scaled import Scaled
from .exponent import Exponent, Factor

Cause = Literal["claim", "perturbation"] | None
Points = Float[Array, " points"]


def grade(result: Scaled, accuracy: ArrayLike) -> Graded:
    value, error = result.value, result.absolute_error
    representable = (jnp.abs(value) + error > 1e4 / largest()) & jnp.isfinite(value)
    doubtful = (result.relative_error > accuracy) & representable
    return Graded(value, error, jax.lax.stop_gradient(doubtful))


class Route(abc.ABC):
    """One way to compute the scale functions of one model, at finite x > 0.

    A point x = 0 is a placeholder: its result is finite and otherwise arbitrary. With D the ladder
    exponent of `Factor`, write D(s) = killing + s K(s).
    """

    for_model: Callable[[AbstractLevyModel], "Route"]
    """The route that the same choice of method gives for a related model."""

    def __init__(self, exponent: Exponent, accuracy: float, nodes: int = 0) -> None:
        self.exponent = exponent
        # A derivative in x multiplies the error by up to this much, over x.
        self.sharpness = 8 * nodes
        self.accuracy = by_precision(accuracy, 1e-3)
        # Tables of this route's results have this many times the usual panels.
        self.fineness = 1
        # Set if every result is a sum of a few exponentials, none with a higher rate than this.
        self.fastest: Scalar | None = None

    @abc.abstractmethod
    def w(self, x: Points, q: Scalar) -> Scaled:
        """W, with transform 1/(kappa(s) - q)."""

    @abc.abstractmethod
    def z_excess(self, x: Points, q: Scalar, theta: Scalar) -> Scaled:
        """Z(x, theta) - 1."""

    @abc.abstractmethod
    def ladder_density(self, x: Points, factor: Factor) -> Scaled:
        """W' - Phi W, with transform 1/D less its constant term."""

    @abc.abstractmethod
    def ruin(self, x: Points, factor: Factor, cause: Cause = None) -> Scaled:
        """E exp(-q tau), with transform K/D, or the part of it that is due to one cause."""

    def grade(self, result: Scaled, slack: ArrayLike = 1.0) -> Graded:
        return grade(result, self.accuracy * slack)
