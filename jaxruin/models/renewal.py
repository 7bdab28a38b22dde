"""Claims whose waiting times have any law."""

import dataclasses

import equinox as eqx

from ..claims.base import AbstractClaimLaw
from ..numerics.parameters import POSITIVE, Scalar
from .base import AbstractModel
from .levy_risk import LOADING


class SparreAndersen(AbstractModel):
    """Premium at a steady rate, and independent waits between claims."""

    _: dataclasses.KW_ONLY
    premium: Scalar | None = eqx.field(converter=POSITIVE, default=None)
    loading: Scalar | None = eqx.field(converter=LOADING, default=None)
    waits: AbstractClaimLaw
    claims: AbstractClaimLaw
    stationary: bool = eqx.field(static=True, default=False)

    @property
    def premium_rate(self) -> Scalar:
        if self.premium is not None:
            return self.premium
        return (1 + self.loading) * self.claims.mean / self.waits.mean
