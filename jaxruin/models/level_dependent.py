"""Models whose income depends on the surplus."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
from jaxtyping import Array

from ..claims.base import AbstractClaimLaw
from ..numerics.parameters import FINITE, NONNEGATIVE, POSITIVE, Scalar
from .base import AbstractLevyModel, AbstractModel


class LevelDependent(AbstractModel):
    """Poisson claims, and a premium rate that is a function of the surplus."""

    _: dataclasses.KW_ONLY
    premium: Callable[[Array], Array]
    intensity: Scalar = eqx.field(converter=POSITIVE)
    claims: AbstractClaimLaw


class WithInterest(AbstractModel):
    """The surplus of a model earns interest. With a debit rate, ruin is absolute ruin."""

    model: AbstractLevyModel
    rate: Scalar = eqx.field(converter=NONNEGATIVE)
    debit_rate: Scalar | None = eqx.field(converter=POSITIVE, default=None)


class WithInvestment(AbstractModel):
    """A fraction of the surplus is held in a geometric Brownian motion."""

    model: AbstractLevyModel
    drift: Scalar = eqx.field(converter=FINITE)
    volatility: Scalar = eqx.field(converter=NONNEGATIVE)
    fraction: Scalar = eqx.field(converter=NONNEGATIVE, default=1.0)
