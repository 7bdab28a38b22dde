"""Losses and other data as checked NumPy arrays."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics.parameters import NONNEGATIVE, POSITIVE, Domain, is_traced

Vector = Float[np.ndarray, " n"]


def refuse(owner: str, name: str, values: Vector, faulty: np.ndarray, problem: str) -> None:
    if faulty.any():
        first, share = int(np.argmax(faulty)), f"{faulty.sum()} of the {len(values)} {name}"
        verb = "is" if faulty.sum() == 1 else "are"
        raise ValueError(
            f"{owner}: {name}[{first}] is {values[first]:.10g}; {share} {verb} {problem}."
        )


def as_vector(owner: str, name: str, data: Any) -> Vector:
    """A list, array or data-frame column of finite numbers, not all the same."""
    if is_traced(data):
        raise TypeError(
            f"{owner} cannot run under jax.jit, jax.vmap or jax.grad, because it makes choices in "
            "Python. Call it outside them; for a bootstrap, use uncertainty."
        )
    expected = f"{owner}: {name} must be a list, array or column of numbers"
    try:
        raw = np.ma.asarray(data) if np.ma.isMaskedArray(data) else np.asarray(data)
        if raw.dtype.kind not in "iufO":
            raise TypeError
        values = np.array(np.ma.filled(raw.astype(float), np.nan))
    except (TypeError, ValueError):
        raise TypeError(f"{expected}, got {data!r:.60}. For a file, use read_claims.") from None
    if values.ndim != 1:
        raise ValueError(f"{expected}, got shape {values.shape}. Pick one column.")
    refuse(owner, name, values, ~np.isfinite(values), "missing or infinite. Correct or remove them")
    if len(values) < 2:
        raise ValueError(f"{owner}: too few {name}: {len(values)}. Give more.")
    if values.min() == values.max():
        raise ValueError(
            f"{owner}: all {len(values)} {name} equal {values[0]:.10g}, so there is no spread to "
            "estimate. For constant claims use jaxruin.claims.Deterministic."
        )
    return values


def as_number(owner: str, name: str, value: Any, domain: Domain = POSITIVE) -> float:
    try:
        number = float(np.reshape(value, ()))
    except (TypeError, ValueError):
        raise TypeError(f"{owner}: {name} must be a single number, got {value!r:.60}.") from None
    domain.condition(name, number).enforce(owner)
    return number


class Losses(NamedTuple):
    """Losses that were recorded from `truncation` up, and capped at `limit`."""

    values: Vector
    truncation: float | None
    limit: float | None

    @property
    def uncapped(self) -> Vector:
        return self.values if self.limit is None else self.values[self.values < self.limit]


def refuse_terms(owner: str, history: Any, *terms: str) -> None:
    """A history from `read_claims` may carry terms for each claim, which must not be lost."""
    for name in terms:
        if hasattr(history, "losses") and getattr(history, name, None) is not None:
            raise ValueError(
                f"{owner}: this history has {name} for each claim, which would be ignored. Read "
                "the file without that column to take each row as it stands."
            )


def _rounding(*given: Any) -> float:
    """The share of a size by which rounding may have moved it.

    A loss net of a deductible carries the rounding of the larger gross loss, so in double precision
    this allows far more than one unit in the last place: half a cent in a hundred million.
    """
    types = [np.asarray(value).dtype for value in given if not is_traced(value)]
    return max([5e-11, *(2 * float(np.finfo(kind).eps) for kind in types if kind.kind == "f")])


def _snapped(values: Vector, cut: float, rounding: float) -> Vector:
    return np.where(np.abs(values - cut) <= rounding * cut, cut, values)


def as_losses(owner: str, losses: Any, truncation: Any = None, limit: Any = None) -> Losses:
    refuse_terms(owner, losses, "weights", "deductibles", "limits")
    given = getattr(losses, "losses", losses)
    values, rounding = as_vector(owner, "losses", given), _rounding(given, truncation, limit)
    refuse(owner, "losses", values, values < 0, "negative. Net off or remove recoveries")
    if truncation is not None:
        truncation = as_number(owner, "truncation", truncation, NONNEGATIVE) or None
    if truncation is not None:
        values = _snapped(values, truncation, rounding)
        problem = f"below the truncation {truncation:.10g}. Lower it, or remove those losses"
        refuse(owner, "losses", values, values < truncation, problem)
    if limit is None or (np.ndim(limit) == 0 and limit == math.inf):
        return Losses(values, truncation, None)
    limit = as_number(owner, "limit", limit)
    values = _snapped(values, limit, rounding)
    if limit <= values.min():
        raise ValueError(
            f"{owner}: no loss is below the limit {limit:.10g}, so no size is known. Give the "
            "limit on the whole loss, in the unit of the losses."
        )
    return Losses(np.minimum(values, limit), truncation, limit)


def exposure_of(owner: str, losses: Any, exposure: Any) -> float:
    """The exposure given, or else the one that `read_claims` found."""
    if exposure is None and hasattr(losses, "losses"):
        exposure = getattr(getattr(losses, "exposure", None), "years", None)
    if exposure is None:
        raise ValueError(
            f"{owner}: the arrival rate needs the length of the observation period. "
            "Give exposure, in years."
        )
    return as_number(owner, "exposure", exposure)


def undeclared_cuts(losses: Losses, lowest_possible: float) -> list[str]:
    """Signs of a truncation or a limit that the caller did not mention."""
    found, values = [], losses.values
    least, tenth, lower, upper = np.quantile(values, [0.0, 0.1, 0.45, 0.55])
    # The smallest losses are far from zero, yet about as crowded as the middle ones.
    abrupt = len(values) >= 100 and tenth - least < min(least, 1.25 * (upper - lower))
    if abrupt and losses.truncation is None and not 0 < lowest_possible <= least:
        found.append(
            f"The losses start abruptly at {least:.10g}. If smaller ones were not recorded, give "
            "truncation; without it the fit is biased."
        )
    repeats = np.unique(_snapped(values, values.max(), _rounding()), return_counts=True)[1]
    if losses.limit is None and repeats[-1] >= 5 and repeats[-1] > repeats[-4:-1].sum():
        found.append(
            f"{repeats[-1]} losses equal the largest, {values.max():.10g}. If they were capped "
            "there, give limit; without it the fitted tail is too light."
        )
    return found
