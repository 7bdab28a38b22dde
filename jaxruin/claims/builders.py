"""Laws made by transforming one claim law."""

from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..numerics.parameters import NONNEGATIVE, POSITIVE, Condition, Scalar, derived
from ..numerics.precision import LOG_ZERO, as_float, epsilon
from ..numerics.special import finite_product, log1mexp
from .base import (
    AbstractClaimLaw,
    Landmarks,
    MatrixForm,
    log_density_formula,
    log_survival_formula,
    require_law,
    stop_loss_formula,
    transform_formula,
)


class _Builder(AbstractClaimLaw):
    law: eqx.AbstractVar[AbstractClaimLaw]

    def _check_structure(self) -> None:
        require_law(self, "law", self.law)

    def _moved(self, x: Array) -> Array:
        """Where a feature of the inner law at x ends up."""
        return x

    def _new_breakpoints(self) -> list[Scalar]:
        return []

    @derived
    def breakpoints(self) -> Float[Array, " _"]:
        inherited = self._moved(as_float(self.law.breakpoints))
        return jnp.concatenate([inherited, as_float(self._new_breakpoints())])

    @derived
    def tail_rate(self) -> Scalar:
        return self.law.tail_rate

    @property
    def _declares_breakpoints(self) -> bool:
        return self.law._declares_breakpoints

    def _landmarks(self) -> Landmarks:
        return super()._landmarks().joined(Landmarks(*map(self._moved, self.law._landmarks())))


class Scaled(_Builder):
    """`factor` times a claim from `law`: inflation, a currency, or a quota share.

    Example:
        >>> print(jxr.claims.Scaled(jxr.claims.Exponential(rate=1.0), factor=3.0).mean)
        3.0
    """

    law: AbstractClaimLaw
    factor: Scalar = eqx.field(converter=POSITIVE)

    def _moved(self, x: Array) -> Array:
        return x * self.factor

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        return self.law.log_survival(x / self.factor)

    @log_density_formula
    def log_density(self, x: Array) -> Array:
        return self.law.log_density(x / self.factor) - jnp.log(self.factor)

    def moment(self, order: ArrayLike) -> Scalar:
        return finite_product(self.factor**order, self.law.moment(order))

    @derived
    def mean(self) -> Scalar:
        return finite_product(self.factor, self.law.mean)

    @stop_loss_formula
    def stop_loss(self, x: Array) -> Array:
        return finite_product(self.factor, self.law.stop_loss(x / self.factor))

    @transform_formula
    def laplace_transform(self, s: Array) -> Array:
        return self.law.laplace_transform(s * self.factor)

    @transform_formula
    def survival_transform(self, s: Array) -> Array:
        return self.factor * self.law.survival_transform(s * self.factor)

    @transform_formula
    def stop_loss_transform(self, s: Array) -> Array:
        return self.factor**2 * self.law.stop_loss_transform(s * self.factor)

    @derived
    def tail_rate(self) -> Scalar:
        return finite_product(1 / self.factor, self.law.tail_rate)

    def tilted(self, theta: ArrayLike) -> AbstractClaimLaw:
        return Scaled(self.law.tilted(theta * self.factor), self.factor)

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        return self.factor * self.law._quantile_at_hazard(hazard)

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return self.factor * self.law.sample(key, shape)

    def _matrix_form(self) -> MatrixForm | None:
        form = self.law._matrix_form()
        return None if form is None else form._replace(generator=form.generator / self.factor)

    @property
    def _has_closed_transform(self) -> bool:
        return self.law._has_closed_transform

    def _landmarks(self) -> Landmarks:
        return Landmarks(*map(self._moved, self.law._landmarks()))


class Shifted(_Builder):
    """A claim from `law` plus a fixed `shift`.

    Example:
        >>> print(jxr.claims.Shifted(jxr.claims.Exponential(rate=1.0), shift=2.0).mean)
        3.0
    """

    law: AbstractClaimLaw
    shift: Scalar = eqx.field(converter=NONNEGATIVE)

    def _moved(self, x: Array) -> Array:
        return x + self.shift

    def _new_breakpoints(self) -> list[Scalar]:
        return [self.shift]

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        return self.law._log_survival_anywhere(x - self.shift)

    @log_density_formula
    def log_density(self, x: Array) -> Array:
        below = x < self.shift
        inner = self.law.log_density(jnp.where(below, self.shift, x - self.shift))
        return jnp.where(below, -jnp.inf, inner)

    @derived
    def mean(self) -> Scalar:
        return self.law.mean + self.shift

    @stop_loss_formula
    def stop_loss(self, x: Array) -> Array:
        inner = x - self.shift
        return self.law.stop_loss(jnp.where(inner < 0, 0.0, inner)) - jnp.where(inner < 0, inner, 0)

    @transform_formula
    def laplace_transform(self, s: Array) -> Array:
        return jnp.exp(-s * self.shift) * self.law.laplace_transform(s)

    def tilted(self, theta: ArrayLike) -> AbstractClaimLaw:
        return Shifted(self.law.tilted(theta), self.shift)

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        return self.shift + self.law._quantile_at_hazard(hazard)

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return self.shift + self.law.sample(key, shape)


class Truncated(_Builder):
    """A claim from `law`, given that `low < X <= high`. Either end may be left out.

    Example:
        >>> law = jxr.claims.Truncated(jxr.claims.Exponential(rate=1.0), low=2.0)
        >>> print(f"{law.mean:.6f}")
        3.000000
    """

    law: AbstractClaimLaw
    low: Scalar | None = eqx.field(converter=NONNEGATIVE, default=None)
    high: Scalar | None = eqx.field(converter=POSITIVE, default=None)

    def _joint_conditions(self) -> Iterator[Condition]:
        if self.low is not None and self.high is not None:
            yield Condition("high", self.high, self.high > self.low, "above low")
        at_low, at_high = self._log_survival_at_ends()
        kept = jnp.exp(at_low) - jnp.exp(at_high)
        yield Condition("P(low < X <= high)", kept, at_low > at_high, "positive")

    def _log_survival_at_ends(self) -> tuple[Scalar, Scalar]:
        at_low = as_float(0.0) if self.low is None else self.law.log_survival(self.low)
        at_high = as_float(-jnp.inf) if self.high is None else self.law.log_survival(self.high)
        return at_low, jnp.maximum(at_high, LOG_ZERO)

    def _moved(self, x: Array) -> Array:
        # Features that are cut away go to 0, clear of the ends and of their derivatives.
        return jnp.where(self._below(x) | self._above(x), 0.0, x)

    def _below(self, x: Array) -> Array:
        return jnp.zeros(x.shape, bool) if self.low is None else x < self.low

    def _above(self, x: Array) -> Array:
        return jnp.zeros(x.shape, bool) if self.high is None else x > self.high

    def _new_breakpoints(self) -> list[Scalar]:
        return [end for end in (self.low, self.high) if end is not None]

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        at_low, at_high = self._log_survival_at_ends()
        inner = self.law.log_survival(x)
        alive = inner > at_high
        inner = jnp.where(alive, inner, at_low)
        kept = inner - at_low + log1mexp(at_high - inner) - log1mexp(at_high - at_low)
        return jnp.where(self._below(x), 0.0, jnp.where(alive, kept, -jnp.inf))

    @log_density_formula
    def log_density(self, x: Array) -> Array:
        at_low, at_high = self._log_survival_at_ends()
        if self.high is None:
            return jnp.where(self._below(x), -jnp.inf, self.law.log_density(x) - at_low)
        kept = self.law.log_density(x) - (at_low + log1mexp(at_high - at_low))
        return jnp.where(self._below(x) | (x >= self.high), -jnp.inf, kept)

    @derived
    def tail_rate(self) -> Scalar:
        return self.law.tail_rate if self.high is None else as_float(jnp.inf)

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        at_low, at_high = self._log_survival_at_ends()
        # Just above `low`, so that an atom at `low` itself stays out.
        hazard = jnp.maximum(hazard, 256 * epsilon() * (1 - at_low))
        inner = -jnp.logaddexp(at_high, at_low + log1mexp(at_high - at_low) - hazard)
        inner = jnp.where(inner >= -LOG_ZERO, jnp.inf, inner)
        return jnp.clip(self.law._quantile_at_hazard(inner), self.low, self.high)


class _Cover(_Builder):
    """min((X - attachment)^+, limit)."""

    def _terms(self) -> tuple[Scalar, Scalar | None]:
        return as_float(getattr(self, "attachment", 0.0)), getattr(self, "limit", None)

    def _paid(self, x: Array) -> Array:
        attachment, limit = self._terms()
        excess = jnp.where(x > attachment, x - attachment, 0.0)
        return excess if limit is None else jnp.where(excess < limit, excess, limit)

    def _moved(self, x: Array) -> Array:
        return self._paid(x)

    def _new_breakpoints(self) -> list[Scalar]:
        limit = self._terms()[1]
        return [] if limit is None else [limit]

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        attachment, limit = self._terms()
        inner = self.law.log_survival(x + attachment)
        return inner if limit is None else jnp.where(x < limit, inner, -jnp.inf)

    @derived
    def tail_rate(self) -> Scalar:
        return self.law.tail_rate if self._terms()[1] is None else as_float(jnp.inf)

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        return self._paid(self.law._quantile_at_hazard(hazard))

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return self._paid(self.law.sample(key, shape))


class Limited(_Cover):
    r"""$\min(X, \text{limit})$: what is retained under excess-of-loss reinsurance.

    Example:
        >>> law = jxr.claims.Limited(jxr.claims.Exponential(rate=1.0), limit=1.0)
        >>> print(f"{law.mean:.6f}")  # 1 - 1/e
        0.632121
    """

    law: AbstractClaimLaw
    limit: Scalar = eqx.field(converter=POSITIVE)


class Layer(_Cover):
    r"""$\min((X - \text{attachment})^+, \text{limit})$: the layer `limit` xs `attachment`.

    A claim below the attachment counts as a claim of size zero, so the intensity stays that of the
    ground-up claims. Without a `limit` the layer is unlimited.

    Example:
        >>> law = jxr.claims.Layer(jxr.claims.Exponential(rate=1.0), attachment=1.0, limit=2.0)
        >>> print(f"{law.mean:.6f}")  # exp(-1) - exp(-3)
        0.318092
    """

    law: AbstractClaimLaw
    attachment: Scalar = eqx.field(converter=NONNEGATIVE)
    limit: Scalar | None = eqx.field(converter=POSITIVE, default=None)

    def _joint_conditions(self) -> Iterator[Condition]:
        reached = self.law.log_survival(self.attachment) > -jnp.inf
        yield Condition("attachment", self.attachment, reached, "below the largest claim")
