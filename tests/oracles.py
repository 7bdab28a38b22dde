"""High-precision references that share no code, and no method, with the library."""

import itertools

import mpmath as mp
import numpy as np

mp.mp.dps = 60


def _times(first, second):
    out = [mp.mpf(0)] * (len(first) + len(second) - 1)
    for (i, a), (j, b) in itertools.product(enumerate(first), enumerate(second)):
        out[i + j] += a * b
    return out


class Residues:
    """W as a sum over the roots of kappa = q, for Erlang claims and a Brownian part."""

    def __init__(self, premium, intensity, shape, rate, sigma=0.0, q=0.0):
        c, lam, rate, sigma, self.q = map(mp.mpf, (premium, intensity, rate, sigma, q))
        self.kappa = lambda s: c * s + (sigma * s) ** 2 / 2 - lam + lam * (1 + s / rate) ** -shape
        self.drift = c - lam * shape / rate
        polynomial = [sigma**2 / 2, c, -lam - self.q][0 if sigma else 1 :]
        for _ in range(shape):
            polynomial = _times(polynomial, [1 / rate, 1])
        polynomial[-1] += lam
        companion = mp.matrix(np.eye(len(polynomial) - 1, k=-1))
        for j, coefficient in enumerate(polynomial[1:]):
            companion[0, j] = -coefficient / polynomial[0]
        roots = mp.eig(companion, right=False)
        self.roots = sorted((r if abs(r) > 1e-40 else mp.mpf(0) for r in roots), key=mp.re)
        self.phi = mp.re(self.roots[-1])
        self.weights = [
            1 / (c + sigma**2 * r - lam * shape / rate * (1 + r / rate) ** (-shape - 1))
            for r in self.roots
        ]

    def _sum(self, x, factor, roots=slice(None)):
        pairs = list(zip(self.roots, self.weights, strict=True))[roots]
        return mp.re(sum(w * factor(r) * mp.exp(r * mp.mpf(x)) for r, w in pairs))

    def w(self, x, derivative=0):
        return self._sum(x, lambda r: r**derivative)

    def z(self, x, theta=0.0):
        theta = mp.mpf(theta)
        return self._sum(x, lambda r: (self.q - self.kappa(theta)) / (r - theta))

    def ruin(self, u):
        return -self.drift * self._sum(u, lambda r: 1, slice(None, -1))


def atomic_w(premium, intensity, atoms, x, q=0.0, derivative=0):
    """W, or a right derivative, for claims with the given {size: probability}: a finite sum."""
    c, lam, x = mp.mpf(premium), mp.mpf(intensity), mp.mpf(x)
    with mp.workdps(60 + int(3 * x * lam / c)):
        rate, total, sums = (lam + q) / c, mp.mpf(0), {mp.mpf(0): mp.mpf(1)}
        for k in itertools.count():
            if not sums:
                return total
            following = {}
            for position, chance in sums.items():
                y = x - position
                shape = sum(
                    mp.binomial(derivative, j)
                    * rate ** (derivative - j)
                    * y ** (k - j)
                    / mp.factorial(k - j)
                    for j in range(min(k, derivative) + 1)
                )
                total += chance * (-lam / c) ** k / c * shape * mp.exp(rate * y)
                for size, p in atoms.items():
                    if position + size <= x:
                        following[position + size] = following.get(position + size, 0) + chance * p
            sums = following


def atomic_ruin(premium, intensity, atoms, u):
    with mp.workdps(300):
        drift = mp.mpf(premium) - intensity * sum(mp.mpf(size) * p for size, p in atoms.items())
        return 1 - drift * atomic_w(premium, intensity, atoms, u)


def talbot(transform, x):
    """Right only if every singularity is on the negative axis, as for mixed exponentials."""
    return mp.invertlaplace(transform, x, method="talbot", degree=70)


def lomax_exponent(premium, intensity, shape, scale):
    def kappa(s):
        z = s * mp.mpf(scale)
        return premium * s - intensity * z * mp.exp(z) * mp.expint(mp.mpf(shape), z)

    return kappa


def far_ruin(premium, intensity, moments, stop_loss, u, terms):
    """The expansion of a heavy far tail: one big ladder step, with a maximal loss on either side.

    psi(u) ~ (intensity/drift) E stop_loss(u - L - L'), expanded in the moments of L + L'.
    """
    drift = premium - intensity * moments(1)

    def two_losses(r):
        excess = sum(moments(k) * r ** (k - 1) / mp.factorial(k) for k in range(2, terms + 3))
        return (drift / (drift - intensity * excess)) ** 2

    weights = mp.taylor(two_losses, 0, terms)
    slopes = mp.diffs(stop_loss, mp.mpf(u), terms)
    return (
        intensity
        / drift
        * sum((-1) ** k * w * d for k, (w, d) in enumerate(zip(weights, slopes, strict=True)))
    )


def lognormal_far_ruin(premium, mu, sigma, u, terms=4):
    def stop_loss(x):
        z = (mp.log(x) - mu) / sigma
        return mp.exp(mu + mp.mpf(sigma) ** 2 / 2) * mp.ncdf(sigma - z) - x * mp.ncdf(-z)

    def moments(k):
        return mp.exp(k * mp.mpf(mu) + (k * mp.mpf(sigma)) ** 2 / 2)

    return far_ruin(premium, 1, moments, stop_loss, u, terms)


def mittag_leffler(a, b, z):
    with mp.workdps(60 + int(abs(z) ** (1 / a))):
        a, b, z = mp.mpf(a), mp.mpf(b), mp.mpf(z)
        terms = int(60 + 8 * abs(z) ** (1 / a) / a + 60 / a)
        return sum(z**k * mp.rgamma(a * k + b) for k in range(terms))


def floats(function, points):
    return np.array([float(function(float(point))) for point in points])
