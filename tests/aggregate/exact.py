"""Laws of totals by routes that share nothing with the library."""

import numpy as np
from scipy import special, stats

from jaxruin import aggregate


def count_law(count):
    if isinstance(count, aggregate.Poisson):
        return stats.poisson(float(count.mean))
    if isinstance(count, aggregate.Binomial):
        return stats.binom(count.trials, float(count.probability))
    return stats.nbinom(float(count.shape), float(count.shape / (count.shape + count.mean)))


def gamma_total(count, shape, rate, x):
    """P(S > x) and E(S - x)^+ for gamma claims, as sums over the number of claims."""
    law, y = count_law(count), rate * np.asarray(x, float)[:, None]
    n = np.arange(1, law.mean() + 40 * law.std() + 2000 + y.max() / shape)
    # Normalised, since the closed form loses digits at large counts.
    chances = law.pmf(n)
    chances *= law.sf(0) / chances.sum()
    above = special.gammaincc(n * shape, y)
    excess = n * shape * special.gammaincc(n * shape + 1, y) - y * above
    return above @ chances, excess @ chances / rate


def lattice_total(count, chances, size):
    """P(S = j) for j < size and claims with P(X = k) = chances[k], by direct convolution."""
    law, power, total = count_law(count), np.eye(1, size)[0], np.zeros(size)
    for n in range(int(law.isf(1e-15)) + 150):
        total += law.pmf(n) * power
        power = np.convolve(power, chances)[:size]
    return total


def limited_exponential_total(mean, limit, x):
    """P(S > x) for a Poisson count of Exp(1) claims capped at `limit`.

    A capped claim is X, plus with weight exp(-limit) the signed measure of limit less limit + X.
    """
    n, k = np.arange(120)[:, None], np.arange(int(x / limit + 1e-9) + 1)
    weight, below = mean * np.exp(-limit), 0.0
    for shifts in k:
        y = max(x - shifts * limit, 0.0)
        for j in range(shifts + 1):
            terms = np.where(n + j == 0, 1.0, special.gammainc(np.maximum(n + j, 1), y))
            factor = (-1) ** j * weight**shifts / special.factorial([j, shifts - j]).prod()
            below += factor * np.sum(stats.poisson.pmf(n, mean) * terms)
    return 1 - below
