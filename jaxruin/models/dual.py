"""Models whose surplus jumps upwards."""

import dataclasses

import equinox as eqx

from ..claims.base import AbstractClaimLaw
from ..numerics.parameters import FINITE, NONNEGATIVE, POSITIVE, Scalar
from .base import AbstractModel


class DualRisk(AbstractModel):
    """Steady expenses, and Poisson gains."""

    expenses: Scalar = eqx.field(converter=POSITIVE)
    intensity: Scalar = eqx.field(converter=POSITIVE)
    gains: AbstractClaimLaw
    sigma: Scalar | None = eqx.field(converter=NONNEGATIVE, default=None)


class TwoSided(AbstractModel):
    """A premium of either sign, Poisson claims, Poisson gains and optionally a Brownian motion."""

    _: dataclasses.KW_ONLY
    premium: Scalar = eqx.field(converter=FINITE)
    intensity: Scalar = eqx.field(converter=POSITIVE)
    claims: AbstractClaimLaw
    gain_intensity: Scalar = eqx.field(converter=NONNEGATIVE)
    gains: AbstractClaimLaw
    sigma: Scalar | None = eqx.field(converter=NONNEGATIVE, default=None)
