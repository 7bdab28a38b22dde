"""Data as checked NumPy arrays."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..numerics.parameters import POSITIVE, Domain, is_traced

Vector = Float[np.ndarray, " n"]


def refuse(owner: str, name: str, values: Vector, faulty: np.ndarray, problem: str) -> None:
    if faulty.any():
        first, share = int(np.argmax(faulty)), f"{faulty.sum()} of the {len(values)} {name}"
        verb = "is" if faulty.sum() == 1 else "are"
        raise ValueError(
            f"{owner}: {name}[{first}] is {values[first]:.10g}; {share} {verb} {problem}."
        )


def as_column(owner: str, name: str, data: Any) -> Vector:
    """A list, array or data-frame column of numbers, with NaN for those that are missing."""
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
    return values


def as_vector(owner: str, name: str, data: Any) -> Vector:
    """A column of finite numbers, not all the same."""
    values = as_column(owner, name, data)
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
