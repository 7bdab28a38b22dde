"""Maximum likelihood for claim sizes, under truncation and censoring."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..claims import AbstractClaimLaw, Erlang, Gamma, GeneralizedPareto
from .coordinates import Coordinates
from .families import (
    Family,
    as_family,
    is_instance,
    is_structural,
    kind_of,
    label,
    require_claim_family,
)
from .leaves import float_leaves
from .observations import Losses, as_losses, undeclared_cuts
from .results import Fit
from .search import Objective, maximise
from .starts import Starts, starts_for
from .verdict import CONVERGED, Verdict, announced, judge

_IRREGULAR = (
    "No regular maximum: {} is {:.3g}, and below -0.5 the largest loss fixes the end of the law, "
    "so the Hessian gives no covariance. Choose another family."
)


def _log_terms(law: AbstractClaimLaw, x: Any, cuts: tuple[Any, Any]) -> Array:
    truncation, limit = cuts
    terms = law.log_density(x)
    ends = [end for end in cuts if end is not None]
    if not ends:
        return terms
    beyond = law.log_survival(jnp.stack(ends))
    terms = terms if limit is None else jnp.where(x >= limit, beyond[-1], terms)
    return terms if truncation is None else terms - beyond[0]


def likelihood(truncation: float | None, limit: float | None) -> Objective:
    return Objective(_log_terms, (truncation, limit))


def _lowest_possible(law: AbstractClaimLaw) -> float:
    ends = [leaf.value for leaf in float_leaves(law) if leaf.field in ("minimum", "low", "shift")]
    return min(map(float, ends), default=0.0)


def _require_possible(law: AbstractClaimLaw, value: float, losses: Losses) -> None:
    """Raise unless the likelihood is finite, and owes nothing to a loss at a singular point."""
    name, least = type(law).__name__, losses.values.min()
    if least in (0.0, _lowest_possible(law)):
        nearby = least + 1e-6 * (losses.values[losses.values > least].min() - least)
        on_edge, inside = np.asarray(law.log_density(np.array([least, nearby])))
        if not abs(on_edge - inside) < 0.01:
            raise ValueError(
                f"{np.sum(losses.values == least)} of the losses are {least:.10g}, where the "
                f"density of {name} is zero or infinite. Remove them or, if they are excesses "
                "over a cut-off, fit the whole losses and give truncation."
            )
    if not math.isfinite(value):
        raise ValueError(
            f"{name} gives some loss between {least:.10g} and {losses.values.max():.10g} no "
            "density at any start. Check its fixed arguments, or give a law to start from."
        )


def _with_extremes(verdict: Verdict, names: frozenset[str], losses: Losses) -> Verdict:
    """Add the ends of the support, each with the mean squared error of an extreme loss."""
    leaves = [leaf for leaf in float_leaves(verdict.model) if leaf.name in names]
    if not leaves:
        return verdict
    count, capped = len(losses.values), len(losses.values) - len(losses.uncapped)
    size = len(verdict.parameters)
    covariance = np.pad(verdict.covariance, (0, len(leaves)))
    for index, leaf in enumerate(leaves, size):
        near = losses.values.min() if leaf.field == "high" else leaf.value
        density = np.exp(_log_terms(verdict.model, near, (losses.truncation, None)))
        # A capped uniform law ends where the share of capped losses says, which is binomial.
        spread = count * capped / (count - capped) if capped and leaf.field == "high" else 2
        covariance[index, index] = spread / (count * density) ** 2
    parameters = (*verdict.parameters, *(leaf.name for leaf in leaves))
    return verdict._replace(parameters=parameters, covariance=covariance)


def _regular(verdict: Verdict) -> Verdict:
    for leaf in float_leaves(verdict.model):
        is_shape = isinstance(leaf.owner, GeneralizedPareto) and leaf.field == "shape"
        if is_shape and leaf.value < -0.5:
            status = _IRREGULAR.format(leaf.name, float(leaf.value))
            verdict = verdict._replace(converged=False, status=status)
    return (
        verdict if verdict.converged else verdict._replace(covariance=verdict.covariance * np.nan)
    )


def _fit_from(starts: Starts, name: str, losses: Losses) -> Fit:
    def is_free(leaf: Any) -> bool:
        return leaf.name not in starts.held and not is_structural(leaf)

    origins = [Coordinates.around(law, is_free) for law in starts.laws]
    degrees, count = origins[0].size + len(starts.extremes), len(losses.values)
    if (known := len(losses.uncapped)) <= degrees:
        raise ValueError(
            f"too few losses: {name} needs at least {degrees + 1} of known size, got {known}. "
            "Give more, or choose a family with fewer parameters."
        )
    objective = likelihood(losses.truncation, losses.limit)
    if origins[0].size:
        summit = maximise(objective, origins, losses.values)
        value, verdict = count * summit.value, judge(summit, count)
    else:
        value = float(np.sum(_log_terms(starts.laws[0], losses.values, objective.settings)))
        verdict = Verdict(starts.laws[0], (), np.zeros((0, 0)), True, CONVERGED)
    _require_possible(verdict.model, value, losses)
    return Fit(
        **_regular(_with_extremes(verdict, starts.extremes, losses))._asdict(),
        log_likelihood=value,
        family=name,
        degrees_of_freedom=degrees,
        observations=losses.values,
        truncation=losses.truncation,
        limit=losses.limit,
        warnings=tuple(undeclared_cuts(losses, _lowest_possible(verdict.model))),
    )


def _fit_erlang(given: dict[str, Any], name: str, losses: Losses) -> Fit:
    """The better of the whole shapes on either side of the gamma law's."""
    shape = float(_fit_from(starts_for(Family(Gamma, **given), losses), name, losses).model.shape)
    fits = []
    for whole in {max(1, math.floor(shape)), math.ceil(shape)}:
        start = Erlang(**{"shape": whole, "rate": whole / losses.values.mean()} | given)
        fits.append(_fit_from(Starts([start], frozenset(given)), name, losses))
    best = min(fits, key=lambda fit: fit.aic)
    return dataclasses.replace(best, degrees_of_freedom=best.degrees_of_freedom + 1)


def fit_losses(owner: str, family: Any, losses: Losses) -> Fit:
    """`fit_claims` on checked losses, without its warnings."""
    require_claim_family(owner, family)
    try:
        if kind_of(family) is Erlang and not is_instance(family):
            given = as_family(family).arguments
            if "shape" not in given:
                return _fit_erlang(given, label(family), losses)
        return _fit_from(starts_for(family, losses), label(family), losses)
    except ValueError as error:
        raise ValueError(f"{owner}: {error}") from None


def fit_claims(
    family: Any, losses: Any, *, truncation: float | None = None, limit: float | None = None
) -> Fit:
    r"""Fit a claim law by maximum likelihood.

    With density $f$, survival function $S$, truncation $d$ and limit $m$, it maximises
    $$\sum_{x_i < m} \log f(x_i) + \sum_{x_i \ge m} \log S(m) - n \log S(d).$$

    The result's `model` is the law before truncation and limit, and its `recorded` is the law of
    the losses as they were recorded. Without a regular maximum, `converged` is False, `status`
    says why, the covariance is NaN, and a `ConvergenceWarning` is emitted. It cannot be traced.

    Args:
        family: A class from `jaxruin.claims` or of your own; a `Family`, to hold parameters or to
            name components; or a law, to start from its values.
        losses: A list, array or data-frame column, or what `read_claims` returns.
        truncation: The size below which losses were not recorded. A loss may equal it.
        limit: The cap on recorded losses. One at or above it is known only to have reached it.

    Example:
        >>> fit = jxr.fit_claims(jxr.claims.Exponential, [1.0, 2.0, 4.0, 5.0], truncation=1.0)
        >>> print(f"{fit.model.rate:.6f} {fit.standard_errors['rate']:.6f}")  # 1/mean excess
        0.500000 0.250000
    """
    owner = "fit_claims"
    return announced(owner, fit_losses(owner, family, as_losses(owner, losses, truncation, limit)))
