"""Claims with power tails: the Pareto family and Burr's law."""

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from ..numerics.parameters import FINITE, POSITIVE, Scalar, derived
from ..numerics.precision import as_float
from ..numerics.special import exp_remainder, finite_product, log1p_ratio
from .base import (
    AbstractClaimLaw,
    log_density_formula,
    log_survival_formula,
    moment_formula,
    stop_loss_formula,
)


def _ratio_or_infinite(numerator: ArrayLike, margin: Array) -> Array:
    """numerator/margin while the margin is positive, and infinite after."""
    return jnp.where(margin > 0, numerator / jnp.where(margin > 0, margin, 1.0), jnp.inf)


def _burr_moment(shape: Scalar, order: Scalar) -> Scalar:
    """Gamma(1 + order) Gamma(shape - order)/Gamma(shape), or infinite."""
    margin = shape - order
    log = gammaln(1 + order) + gammaln(1 + jnp.where(margin > 0, margin, 1.0)) - gammaln(shape)
    return _ratio_or_infinite(jnp.exp(log), margin)


class _PowerTail(AbstractClaimLaw):
    @derived
    def tail_rate(self) -> Scalar:
        return as_float(0.0)


class Lomax(_PowerTail):
    r"""$P(X > x) = (1 + x/b)^{-a}$, with `shape` $a$ and `scale` $b$.

    Example:
        >>> print(jxr.claims.Lomax(shape=2.5, scale=1.5).mean)  # b/(a - 1)
        1.0
    """

    shape: Scalar = eqx.field(converter=POSITIVE)
    scale: Scalar = eqx.field(converter=POSITIVE)

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        return -self.shape * jnp.log1p(x / self.scale)

    @moment_formula
    def moment(self, order: Scalar) -> Scalar:
        return finite_product(self.scale**order, _burr_moment(self.shape, order))

    @derived
    def mean(self) -> Scalar:
        return _ratio_or_infinite(self.scale, self.shape - 1)

    @stop_loss_formula
    def stop_loss(self, x: Array) -> Array:
        return _ratio_or_infinite((self.scale + x) * self.survival(x), self.shape - 1)

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        return self.scale * jnp.expm1(hazard / self.shape)


class Pareto(_PowerTail):
    r"""$P(X > x) = (x/b)^{-a}$ for $x \ge b$, with `shape` $a$ and `minimum` $b$.

    Example:
        >>> print(jxr.claims.Pareto(shape=2.0, minimum=1.0).mean)  # a b/(a - 1)
        2.0
    """

    shape: Scalar = eqx.field(converter=POSITIVE)
    minimum: Scalar = eqx.field(converter=POSITIVE)

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        return -self.shape * jnp.log(jnp.where(x >= self.minimum, x / self.minimum, 1.0))

    @moment_formula
    def moment(self, order: Scalar) -> Scalar:
        return _ratio_or_infinite(self.shape * self.minimum**order, self.shape - order)

    @stop_loss_formula
    def stop_loss(self, x: Array) -> Array:
        start = jnp.where(x >= self.minimum, x, self.minimum)
        return _ratio_or_infinite(start * self.survival(x), self.shape - 1) + (start - x)

    @derived
    def breakpoints(self) -> Float[Array, " 1"]:
        return self.minimum[None]

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        return self.minimum * jnp.exp(hazard / self.shape)


class GeneralizedPareto(AbstractClaimLaw):
    r"""$P(X > x) = (1 + \xi x/b)^{-1/\xi}$, with `shape` $\xi$ and `scale` $b$.

    It is exponential at $\xi = 0$, and ends at $-b/\xi$ for $\xi < 0$.

    Example:
        >>> print(jxr.claims.GeneralizedPareto(shape=0.5, scale=7.0).mean)  # b/(1 - xi)
        14.0
    """

    shape: Scalar = eqx.field(converter=FINITE)
    scale: Scalar = eqx.field(converter=POSITIVE)

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        z = x / self.scale
        inside = self.shape * z > -1
        z = jnp.where(inside, z, 0.0)
        return jnp.where(inside, -z * log1p_ratio(self.shape * z), -jnp.inf)

    @log_density_formula
    def log_density(self, x: Array) -> Array:
        log = self.log_survival(x)
        inside = log > -jnp.inf
        value = (1 + self.shape) * jnp.where(inside, log, 0.0) - jnp.log(self.scale)
        return jnp.where(inside, value, log)

    @derived
    def mean(self) -> Scalar:
        return _ratio_or_infinite(self.scale, 1 - self.shape)

    @stop_loss_formula
    def stop_loss(self, x: Array) -> Array:
        return _ratio_or_infinite(
            jnp.abs(self.scale + self.shape * x) * self.survival(x), 1 - self.shape
        )

    @derived
    def tail_rate(self) -> Scalar:
        return jnp.where(self.shape < 0, jnp.inf, jnp.where(self.shape == 0, 1 / self.scale, 0.0))

    @derived
    def breakpoints(self) -> Float[Array, " 1"]:
        # An end more than a million scales out is never reached.
        bounded = self.shape < -1e-6
        return jnp.where(bounded, -self.scale / jnp.where(bounded, self.shape, 1.0), 0.0)[None]

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        finite = jnp.where(jnp.isinf(hazard), 0.0, hazard)
        inside = self.scale * finite * exp_remainder(self.shape * finite, 1)
        return jnp.where(jnp.isinf(hazard), _ratio_or_infinite(self.scale, -self.shape), inside)


class Burr(_PowerTail):
    r"""$P(X > x) = (1 + (x/b)^p)^{-a}$, with `shape` $a$, `power` $p$ and `scale` $b$.

    Example:
        >>> print(f"{jxr.claims.Burr(shape=1.0, power=2.0, scale=1.0).mean:.6f}")  # pi/2
        1.570796
    """

    shape: Scalar = eqx.field(converter=POSITIVE)
    power: Scalar = eqx.field(converter=POSITIVE)
    scale: Scalar = eqx.field(converter=POSITIVE)

    @log_survival_formula
    def log_survival(self, x: Array) -> Array:
        return -self.shape * jnp.logaddexp(0.0, self.power * (jnp.log(x) - jnp.log(self.scale)))

    @moment_formula
    def moment(self, order: Scalar) -> Scalar:
        return finite_product(self.scale**order, _burr_moment(self.shape, order / self.power))

    def _quantile_at_hazard(self, hazard: Array) -> Array:
        return self.scale * jnp.expm1(hazard / self.shape) ** (1 / self.power)
