"""What the engine needs to know of a model: how the surplus moves, and when events come."""

import abc
import functools
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int

from ..claims.base import AbstractClaimLaw
from ..models.base import AbstractLevyModel
from ..numerics.parameters import Scalar
from ..numerics.precision import as_float
from .small_jumps import claims_stand_in, perturbation_stand_in


class AbstractDynamics(eqx.Module):
    """A surplus that drifts and diffuses between events, of which there are a few kinds.

    `state` is whatever else a path must remember, such as a regime or the time of the last claim:
    a pytree with one number for each path. Methods work on all paths at once. The defaults suit
    rates and speeds that are constant between events. Derivatives need nothing further.
    """

    may_fall: ClassVar[bool] = True
    """Whether `speed` can be negative where `sigma` is zero."""

    @property
    @abc.abstractmethod
    def laws(self) -> tuple[AbstractClaimLaw | None, ...]:
        """For each kind of event the law of what it takes from the surplus, or None for nothing."""

    @abc.abstractmethod
    def rates(self, state: Any, time: Array) -> list[Array]:
        """The rate of each kind of event."""

    @abc.abstractmethod
    def speed(self, state: Any, surplus: Array) -> Array:
        """The drift between events."""

    def sigma(self, state: Any) -> Array | None:
        """The volatility, or None if the model never has any."""
        return None

    def begin(self) -> Any:
        """The state at time 0."""
        return None

    def after(self, state: Any, time: Array, kind: Int[Array, " lanes"]) -> Any:
        """The state after an event."""
        return state

    def is_claim(self, kind: Int[Array, " lanes"]) -> Bool[ArrayLike, "..."]:
        """Whether an event is a claim, and not the jump of a perturbation."""
        return True

    def exposure(self, state: Any, time: Array, span: Array) -> Array:
        """The total rate of events, integrated over `span`."""
        return sum(self.rates(state, time), as_float(0.0)) * span

    def wait(self, state: Any, time: Array, exposure: Array) -> Array:
        """The span that has this `exposure`."""
        return exposure * (1 / sum(self.rates(state, time), as_float(0.0)))

    def advance(self, state: Any, surplus: Array, span: Array, outflow: ArrayLike) -> Array:
        """The surplus after `span` without events or volatility, paying at the rate `outflow`."""
        return surplus + (self.speed(state, surplus) - outflow) * span

    def time_to(self, state: Any, surplus: Array, level: Array, outflow: ArrayLike) -> Array:
        """The span that `advance` needs to reach `level`; negative or NaN if it never does."""
        return (level - surplus) / (self.speed(state, surplus) - outflow)

    def longest_step(self, state: Any, surplus: Array) -> Array | None:
        """How long the coefficients may be held fixed, where the methods above are not exact."""
        return None

    def ruin_is_certain(self, outflow: ArrayLike) -> Bool[Array, ""]:
        """Whether ruin is known to be certain when high surpluses pay at the rate `outflow`."""
        return jnp.asarray(outflow) == jnp.inf


@functools.singledispatch
def dynamics_of(model: object, length: Scalar, resolution: Scalar) -> AbstractDynamics:
    """A model's dynamics. Register each new class of model here.

    An approximation must hold over distances down to `length`, and improve with `resolution`.
    """
    raise TypeError(
        f"model must be a risk model, such as jaxruin.CramerLundberg(...), got {model!r:.80}."
    )


class LevyDynamics(AbstractDynamics):
    """A premium, a Brownian motion and independent compound Poisson processes, claims first."""

    model: AbstractLevyModel
    premium: Scalar
    volatility: Scalar | None
    intensities: tuple[Scalar, ...]
    sizes: tuple[AbstractClaimLaw, ...]
    claim_kinds: int = eqx.field(static=True)

    may_fall: ClassVar[bool] = False

    @property
    def laws(self) -> tuple[AbstractClaimLaw, ...]:
        return self.sizes

    def rates(self, state: Any, time: Array) -> list[Array]:
        return list(self.intensities)

    def speed(self, state: Any, surplus: Array) -> Array:
        return self.premium

    def sigma(self, state: Any) -> Array | None:
        return self.volatility

    def is_claim(self, kind: Int[Array, " lanes"]) -> Bool[Array, " lanes"]:
        return kind < self.claim_kinds

    def ruin_is_certain(self, outflow: ArrayLike) -> Bool[Array, ""]:
        return (self.model.drift <= outflow) & ((self.total_rate > 0) | (self.variance > 0))

    @property
    def total_rate(self) -> Scalar:
        return sum(self.intensities, as_float(0.0))

    @property
    def variance(self) -> Scalar:
        """That of the Brownian motion."""
        return as_float(0.0) if self.volatility is None else self.volatility**2


def _components(rate: Scalar, law: AbstractClaimLaw) -> list[tuple[Scalar, AbstractClaimLaw]]:
    """A mixture as one Poisson process for each component, which keeps their formulas."""
    parts = getattr(law, "_parts", None)
    if parts is None:
        return [(rate, law)]
    chances, laws = parts()
    return [pair for i, part in enumerate(laws) for pair in _components(rate * chances[i], part)]


@dynamics_of.register
def _(model: AbstractLevyModel, length: Scalar, resolution: Scalar) -> LevyDynamics:
    parts = model._parts()
    if parts is None:
        raise TypeError(
            f"{type(model).__name__} gives only its Laplace exponent, so its paths cannot be "
            "simulated. Build it as a LevyRisk, or use the deterministic verbs, such as "
            "jaxruin.ruin_probability."
        )
    premium, volatility, sources = parts.premium, None, []
    if parts.law is not None:
        sources += _components(parts.intensity, parts.law)
    elif parts.claims is not None:
        sources += zip(*claims_stand_in(parts.claims, resolution)[:2], strict=True)
    claim_kinds = len(sources)
    if parts.perturbation is not None:
        variance = parts.diffusivity
        if variance is None:
            stand_in = perturbation_stand_in(parts.perturbation, length, resolution)
            sources += zip(stand_in.rates, stand_in.laws, strict=True)
            premium, variance = premium + stand_in.gain, stand_in.variance / 2
        volatility = jnp.where(variance > 0, jnp.sqrt(2 * variance), 0.0)
    rates, laws = tuple(rate for rate, _ in sources), tuple(law for _, law in sources)
    return LevyDynamics(model, premium, volatility, rates, laws, claim_kinds)
