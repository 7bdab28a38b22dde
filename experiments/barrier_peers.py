"""The best barrier of one book with NumPy and SciPy, as a user would find it without jaxruin."""

import math
from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
from scipy.optimize import brentq

import jaxruin as jxr

DISCOUNT, SHAPE = 0.02, 2.5
_STEPS = np.arange(46)
_NODES = 12.5 + 1j * np.pi * _STEPS
_TAPER = np.cumsum([math.comb(15, k) for k in range(15)])[::-1] / 2**15
_WEIGHTS = (-1.0) ** _STEPS * np.r_[0.5, np.ones(30), _TAPER] * math.exp(12.5)


def _lowest(w: Callable[[Any, int], Any], phi: float) -> float:
    """Scan W' for its global minimum, then solve W'' = 0 beside it."""
    levels = np.geomspace(1e-3, 1, 64) / phi
    best = int(np.argmin(w(levels, 1)))
    return brentq(w, levels[best - 1], levels[best + 1], args=(2,), xtol=1e-10) if best else 0.0


def by_residues(premium: float) -> float:
    """SciPy loop, W from the roots of a cubic"""
    roots = np.roots(np.polymul([premium, -1 - DISCOUNT], [0.25, 1, 1]) + np.array([0, 0, 0, 1]))
    weights = 1 / (premium - (1 + roots / 2) ** -3)

    def w(x: Any, order: int) -> Any:
        return (np.exp(np.multiply.outer(x, roots)) @ (weights * roots**order)).real

    return _lowest(w, roots.real.max())


def by_inversion(premium: float) -> float:
    """SciPy loop, W by Euler inversion"""

    def excess(s: Any) -> Any:
        return premium * s - 1 + (1 + s / SHAPE) ** -SHAPE - DISCOUNT

    phi = brentq(excess, 1e-9, 10)

    def w(x: Any, order: int) -> Any:
        s = phi + np.multiply.outer(1 / x, _NODES)
        transform = s / excess(s) - 1 / premium
        transform = transform if order == 1 else s * transform - (1 + DISCOUNT) / premium**2
        return transform.real @ _WEIGHTS * np.exp(phi * x) / x

    return _lowest(w, phi)


def reference(law: Any, premium: float) -> float:
    """The root of W'' next to the loop's, by high-precision inversion."""
    shape = float(law.shape)

    def bend(x: Any) -> Any:
        def transform(s: Any) -> Any:
            slope = s / (premium * s - 1 + (1 + s / shape) ** -shape - DISCOUNT) - 1 / mp.mpf(
                premium
            )
            return s * slope - (1 + mp.mpf(DISCOUNT)) / mp.mpf(premium) ** 2

        return mp.invertlaplace(transform, x, method="talbot", degree=80)

    start = (by_residues if shape == 2 else by_inversion)(premium)
    low, high = bend(start - 1e-7), bend(start + 1e-7)
    return float(start - 1e-7 - 2e-7 * low / (high - low))


CASES = [
    ("Erlang of shape 2", lambda: jxr.claims.Erlang(2, 2.0), by_residues),
    (f"gamma of shape {SHAPE}", lambda: jxr.claims.Gamma(SHAPE, SHAPE), by_inversion),
]
