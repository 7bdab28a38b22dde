"""A Lévy model for each state of a Markov chain."""

import equinox as eqx
from jaxtyping import Array, Float

from ..claims.base import AbstractClaimLaw
from ..numerics.parameters import FINITE
from .base import AbstractLevyModel, AbstractModel


class MarkovModulated(AbstractModel):
    """The surplus follows regimes[i] while a chain with this generator is in state i."""

    generator: Float[Array, "n n"] = eqx.field(converter=FINITE.of_rank(2))
    regimes: tuple[AbstractLevyModel, ...] = eqx.field(converter=tuple)
    switch_claims: dict[tuple[int, int], AbstractClaimLaw] | None = None

    @property
    def _starts(self) -> tuple[int, ...]:
        return (len(self.regimes),)
