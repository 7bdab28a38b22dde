"""Premiums and claims that follow the seasons."""

import dataclasses
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from ..numerics.parameters import POSITIVE, Scalar
from .base import AbstractModel


class Periodic(AbstractModel):
    """Premium and intensity are numbers or functions of the season, the fraction of a period.

    Claims are a law or a function from the season to a law. Tuples of intensities and of laws give
    several kinds of claim. The starting season is a number, or a list that adds a last axis.
    """

    _: dataclasses.KW_ONLY
    premium: Any
    intensity: Any
    claims: Any
    period: Scalar = eqx.field(converter=POSITIVE, default=1.0)
    season: Float[Array, "..."] = 0.0

    @property
    def _starts(self) -> tuple[int, ...]:
        return self.season.shape
