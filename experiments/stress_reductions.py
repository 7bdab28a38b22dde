"""Sweep the models beyond Lévy at random parameters for which each is Cramér-Lundberg."""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import stress
from random_models import FAMILIES, span

import jaxruin as jxr

MODELS, LAWS = 25, ("Gamma", "LogNormal", "Lomax")


def _regimes(book: Any, share: float) -> Any:
    """The regimes differ only in how fast time runs."""
    faster = jxr.CramerLundberg(
        loading=book.loading, intensity=3 * book.intensity, claims=book.claims
    )
    rate = span(share, 1e-4, 1e4) * book.intensity
    return jxr.MarkovModulated(rate * jnp.array([[-1.0, 1.0], [2.0, -2.0]]), [book, faster])


def _renewal(book: Any, share: float) -> Any:
    """As a gamma law, the wait is not recognised as exponential."""
    waits = jxr.claims.Gamma(1.0, book.intensity)
    return jxr.SparreAndersen(loading=book.loading, waits=waits, claims=book.claims)


def _seasons(book: Any, share: float) -> Any:
    premium, intensity = (
        jxr.Harmonics(mean, [0.8 * mean], [0.0]) for mean in (book.premium_rate, book.intensity)
    )
    period = span(share, 0.01, 100) / book.intensity
    return jxr.Periodic(premium=premium, intensity=intensity, claims=book.claims, period=period)


REDUCTIONS = {
    "MarkovModulated": _regimes,
    "SparreAndersen": _renewal,
    "WithInterest": lambda book, share: jxr.WithInterest(book, rate=0.0),
    "Periodic": _seasons,
}


def sweep(name: str) -> list[str]:
    rng, rows = np.random.default_rng(list(name.encode())), []
    for law in np.repeat(LAWS, MODELS):
        loading, (shape, share) = span(rng.uniform(), 1e-4, 10), rng.uniform(0.01, 0.99, 2)
        unit, rate = 10 ** rng.uniform(-6, 12, 2)
        book = FAMILIES[law](loading, shape, share, unit, rate)
        u = stress.capitals(rng, book, unit)
        expected, doubt = map(np.asarray, jxr.checked(jxr.ruin_probability, book, u))
        found = jxr.checked(jxr.ruin_probability, REDUCTIONS[name](book, share), u)
        value, error = (np.reshape(part, (len(u), -1))[:, 0] for part in found)
        gap, counted = np.abs(value - expected), expected > stress.SMALLEST
        missed = (gap > error + doubt + 1e-10 * expected) & counted
        for i in np.flatnonzero(missed):
            print(
                f"{name}, {law}: loading {loading:.4g}, shapes {shape:.4f} {share:.4f}, unit "
                f"{unit:.3g}, rate {rate:.3g}, u/unit {u[i] / unit:.6g}: {expected[i]:.6g} "
                f"(error {error[i] / expected[i]:.0e}, gap {gap[i] / expected[i]:.0e})",
                file=sys.stderr,
            )
        rows += list(np.transpose([error / expected, gap / expected, missed])[counted])
    jax.clear_caches()
    error, gap, missed = np.transpose(rows)
    sure = error <= 1e-6
    counts = len(sure), np.sum(~sure), int(missed.sum())
    return [f"`{name}`", *map(str, counts), f"{np.median(gap[sure]):.0e}", f"{gap[sure].max():.0e}"]


if __name__ == "__main__":
    header = ["Model", "Values", "Flagged", "Missed", "Median gap", "Largest gap"]
    stress.publish(__doc__, "reductions", header, sweep, REDUCTIONS)
