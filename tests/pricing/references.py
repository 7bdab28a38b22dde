"""Option prices by routes that share nothing with the library's."""

import mpmath as mp
import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from jaxruin.pricing import DiscreteJumps, MertonJumps


def _black_scholes(spot, strike, rate, variance, maturity, side):
    """`variance` is that of the log price at maturity."""
    bond, spread = mp.exp(-mp.mpf(rate) * maturity), mp.sqrt(variance)
    upper = mp.log(spot / (strike * bond)) / spread + spread / 2
    return side * (spot * mp.ncdf(side * upper) - strike * bond * mp.ncdf(side * (upper - spread)))


@np.vectorize
def black_scholes(spot, strike, rate, sigma, maturity, side=1):
    with mp.workdps(40):
        variance = mp.mpf(sigma) ** 2 * maturity
        return float(_black_scholes(mp.mpf(spot), strike, rate, variance, maturity, int(side)))


@np.vectorize
def merton_series(strike, rate, sigma, intensity, mean, spread, maturity, side=1):
    """On a share worth 1, with no tilt: Black-Scholes given the number of jumps."""
    with mp.workdps(30):
        count, total = mp.mpf(intensity) * maturity, 0
        growth = mp.exp(mean + mp.mpf(spread) ** 2 / 2)
        for n in range(120):
            spot = growth**n * mp.exp(-count * (growth - 1))
            variance = mp.mpf(sigma) ** 2 * maturity + n * mp.mpf(spread) ** 2
            price = _black_scholes(spot, strike, rate, variance, maturity, int(side))
            total += mp.exp(-count) * count**n / mp.factorial(n) * price
        return float(total)


def _atoms(jumps):
    """The measure of jumps on a fine Gauss rule."""
    if jumps is None:
        return np.zeros(1), np.zeros(1)
    if isinstance(jumps, DiscreteJumps):
        return np.asarray(jumps.sizes), np.asarray(jumps.intensity * jumps.weights)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    z = (np.arange(-200, 100)[:, None] + (nodes + 1) / 2).ravel() * 0.06
    weights = np.tile(weights, 300) * 0.03 * float(jumps.intensity)
    if isinstance(jumps, MertonJumps):
        mean, sigma = float(jumps.mean), float(jumps.sigma)
        return z, weights * np.exp(-(((z - mean) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    chance, up, down = map(float, (jumps.up_probability, jumps.up_rate, jumps.down_rate))
    rises = chance * up * np.exp(-up * np.abs(z))
    return z, weights * np.where(z > 0, rises, (1 - chance) * down * np.exp(-down * np.abs(z)))


def _regime(regime, s):
    """The tilt, the discounted exponent less the entropy rate, and the hedge of P^s."""
    rate, variance = float(regime.rate), float(regime.sigma) ** 2
    premium, (z, masses) = float(regime.drift) - rate, _atoms(regime.jumps)
    z, masses = z[masses > 0], masses[masses > 0]
    y, bound = np.expm1(z), -premium / variance * 1.001
    tilt = brentq(
        lambda t: premium + t * variance + masses @ (y * np.expm1(t * y)), 0, bound, xtol=1e-15
    )
    cost = tilt * premium + tilt**2 * variance / 2 + masses @ (np.expm1(tilt * y) - tilt * y)
    masses, changes = masses * np.exp(tilt * y), np.expm1(np.outer(s, z))
    exponent = (s - 1) * (rate + variance * s / 2) + changes @ masses - s * (masses @ y)
    shares = (variance * s + changes @ (masses * y)) / (variance + masses @ y**2)
    return tilt, cost, exponent, shares


def by_plain_quadrature(market, strikes, maturity):
    """Tilts, calls and their hedges on a share worth 1, from the line Re s = 1/2."""
    least = min(float(regime.sigma) for regime in market.regimes)
    v = np.arange(0.05, 8.5 / least / np.sqrt(maturity), 0.1)
    parts = zip(*(_regime(regime, 0.5 + 1j * v) for regime in market.regimes), strict=True)
    tilt, cost, exponent, shares = map(np.array, parts)
    chain = np.asarray(market.generator) + np.diag(cost)
    moments = expm(maturity * (chain + exponent.T[:, None] * np.eye(len(chain)))).sum(axis=2)
    moments /= expm(maturity * chain).sum(axis=1)
    weights = np.power.outer(strikes, 0.5 - 1j * v) * 0.1 / np.pi / (v**2 + 0.25)
    return tilt, 1 - (weights @ moments).real, 1 - (weights @ (moments * shares.T)).real
