"""Reference values that share no code with jaxruin. Claims arrive at rate 1 unless stated."""

from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
from scipy import fft

Curve = Callable[[float], Any]
Transform = Callable[[Any], Any]

mp.mp.dps = 50


def erlang_ruin(premium: float, shape: int, sigma: float = 0.0) -> Curve:
    """Erlang claims of mean 1: a sum of residues over the negative roots of the exponent."""
    c, diffusivity = mp.mpf(premium), mp.mpf(sigma) ** 2 / 2

    def exponent(s: Any) -> Any:
        return c * s + diffusivity * s**2 - 1 + (1 + s / shape) ** -shape

    def slope(s: Any) -> Any:
        return c + 2 * diffusivity * s - (1 + s / shape) ** (-shape - 1)

    # The roots are well conditioned as those of a polynomial in z = 1 + s/shape.
    z = np.polynomial.Polynomial([0, 1])
    s = shape * (z - 1)
    polynomial = ((premium * s + sigma**2 / 2 * s**2 - 1) * z**shape + 1) // (z - 1)
    roots = [shape * (mp.mpc(root) - 1) for root in polynomial.trim().roots()]
    for _ in range(8):
        roots = [root - exponent(root) / slope(root) for root in roots]
    terms = [(root, (1 - c) / slope(root)) for root in roots]
    return lambda u: mp.re(sum(weight * mp.exp(root * u) for root, weight in terms))


def constant_ruin(premium: float) -> Curve:
    """Claims of size 1: the finite alternating series, at enough digits to outlast it."""

    def ruin(u: float) -> Any:
        with mp.workdps(60 + int(2 * u)):
            rho = 1 / mp.mpf(premium)
            gaps = (rho * (k - mp.mpf(u)) for k in range(int(u) + 1))
            total = sum(y**k * mp.exp(-y) / mp.factorial(k) for k, y in enumerate(gaps))
            return 1 - (1 - rho) * total

    return ruin


def inverse(transform: Transform, digits: int = 25) -> Curve:
    """mpmath's inversion on a vertical line, good to about `digits` decimal places."""

    def function(x: float) -> Any:
        with mp.workdps(digits):
            return mp.invertlaplace(transform, x, method="cohen")

    return function


def inverted_ruin(exponent: Transform, drift: Any, digits: int = 25) -> Curve:
    return inverse(lambda s: 1 / s - drift / exponent(s), digits)


def lognormal_ruin(premium: float, mu: Any, sigma: Any, digits: int = 25) -> Curve:
    """The transform is the trapezoid rule in log x, along the ray on which s x is real."""
    mu, sigma = mp.mpf(mu), mp.mpf(sigma)

    def exponent(s: Any) -> Any:
        depth = mp.mp.dps * mp.log(10)
        step = min(8 / depth, sigma / 4) / sigma
        size, turn = abs(s) * mp.exp(mu), 1j * mp.arg(s) / sigma
        count = int(mp.sqrt(2 * depth + abs(turn) ** 2) / step)
        scores = (k * step for k in range(-count, count + 1))
        decays = ((t, size * mp.exp(sigma * t)) for t in scores)
        total = mp.fsum(mp.exp(-y - (t - turn) ** 2 / 2) for t, y in decays if y < 2 * depth)
        return premium * s - 1 + total * step / mp.sqrt(2 * mp.pi)

    return inverted_ruin(exponent, premium - mp.exp(mu + sigma**2 / 2), digits)


def lomax_ruin(premium: float, shape: float, scale: float) -> Curve:
    def exponent(s: Any) -> Any:
        z = s * scale
        return premium * s - z * mp.exp(z) * mp.expint(mp.mpf(shape), z)

    return inverted_ruin(exponent, premium - mp.mpf(scale) / (shape - 1))


def fft_ruin(rho: float, ladder_tail: np.ndarray) -> np.ndarray:
    """The renewal equation by damped FFT, to second order in the cell, in NumPy.

    `ladder_tail` is the stop-loss transform over the mean on an even grid from zero. The result is
    on the same grid, less its last point.
    """
    chances = -np.diff(ladder_tail)
    count = len(chances)
    size = fft.next_fast_len(4 * (count - 1), real=True)
    damping = np.exp(-6 / count * np.arange(count))
    weights = (chances + np.append(0.0, chances[:-1])) / 2
    source = ladder_tail[:-1] - rho * chances / 2
    top, bottom = np.fft.rfft(np.stack([source, weights]) * (rho * damping), size)
    return np.fft.irfft(top / (1 - bottom), size)[:count] / damping


def empirical_ruin(losses: np.ndarray, loading: float, most: float, cells: int) -> Curve:
    grid = np.arange(cells + 2) * (most / cells)
    ordered = np.sort(losses)
    below = np.searchsorted(ordered, grid)
    above = np.append(np.cumsum(ordered[::-1])[::-1], 0.0)[below]
    curve = fft_ruin(1 / (1 + loading), (above - grid * (len(losses) - below)) / losses.sum())
    return lambda u: np.interp(u, grid[:-1], curve)


def values(curve: Curve, points: np.ndarray) -> np.ndarray:
    return np.array([float(curve(float(point))) for point in points])


def exponential_ruin_by(premium: float, horizon: float) -> Curve:
    """Ruin by a horizon for claims of mean 1 at rate 1, from Asmussen's integral over an angle."""

    def curve(u: mp.mpf) -> mp.mpf:
        with mp.workdps(70):
            rho, t = 1 / mp.mpf(premium), mp.mpf(premium) * horizon
            root = mp.sqrt(rho)

            def integrand(angle: mp.mpf) -> mp.mpf:
                along, across = root * mp.cos(angle), u * root * mp.sin(angle)
                size = rho * mp.exp(2 * t * along - (1 + rho) * t + u * (along - 1))
                return size * (mp.cos(across) - mp.cos(across + 2 * angle)) / (1 + rho - 2 * along)

            later = mp.fsum(integrand(mp.pi * (k + 0.5) / 1200) for k in range(1200)) / 1200
            return rho * mp.exp((rho - 1) * u) - later

    return curve


def exponential_threshold_ruin(premium: float, level: float, rate: float) -> Curve:
    """Ultimate ruin under a threshold, for claims of mean 1 at rate 1."""
    below, above = 1 - 1 / mp.mpf(premium), 1 - 1 / (mp.mpf(premium) - rate)
    jump = below / above * premium / (mp.mpf(premium) - rate)
    at_level = mp.exp(-below * level) * (1 - below)
    share = 1 / (1 + at_level * (jump - 1))

    def curve(u: mp.mpf) -> mp.mpf:
        if u > level:
            return share * jump * at_level * mp.exp(-above * (u - level))
        return share * ((1 - below) * mp.exp(-below * u) + at_level * (jump - 1))

    return curve
