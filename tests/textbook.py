"""The published formulas, taken literally, for Erlang claims of shape 2.

They use W as a sum over roots and adaptive quadrature, so they share nothing with the library. They
cancel at large arguments.
"""

import itertools

import numpy as np
from scipy.integrate import quad

from jaxruin import claims
from tests import simulation
from tests.oracles import Residues
from tests.support import book

MODEL = book(claims.Erlang(2, 2.0))
BOOK = simulation.Book(1.2, 1.0, lambda rng, size: rng.gamma(2.0, 0.5, size))


def integral(function, low, high, *points):
    edges = [low, *sorted(p for p in points if low < p < high), high]
    pairs = itertools.pairwise(edges)
    return sum(quad(function, a, b, epsabs=1e-14, epsrel=1e-11, limit=200)[0] for a, b in pairs)


class Textbook:
    def __init__(self, q, premium=1.2, intensity=1.0, rate=2.0, sigma=0.0):
        self.q, self.premium, self.intensity, self.rate = q, premium, intensity, rate
        residues = Residues(premium, intensity, 2, rate, sigma, q)
        self.roots = np.array(residues.roots, complex)
        self.weights = np.array(residues.weights, complex)
        self.phi, self.drift, self.sigma = float(residues.phi), float(residues.drift), sigma

    def w(self, x, derivative=0):
        terms = self.weights * self.roots**derivative * np.exp(self.roots * max(x, 0.0))
        return terms.sum().real if x >= 0 else 0.0

    def z(self, x):
        return 1 + self.q * integral(self.w, 0, x) if x > 0 else 1.0

    def ruin(self, x):
        return self.z(x) - (self.q / self.phi if self.q else self.drift) * self.w(x)

    def resolvent(self, x, z):
        return np.exp(-self.phi * z) * self.w(x) - self.w(x - z)

    def density(self, size):
        return self.intensity * self.rate**2 * size * np.exp(-self.rate * size)

    def tail(self, size):
        return self.intensity * (1 + self.rate * size) * np.exp(-self.rate * size)

    def penalty(self, x, rate, *points):
        """The Gerber-Shiu function, given the rate of penalties at each level."""
        return integral(lambda z: self.resolvent(x, z) * rate(z), 0, x + 25, x, *points)


class Refracted:
    def __init__(self, q, level, rate, **model):
        self.free = Textbook(q, **model)
        self.paying = Textbook(q, **{**model, "premium": self.free.premium - rate})
        self.q, self.level, self.rate = q, level, rate

    def w(self, x, y=0.0):
        def through(z):
            return self.paying.w(x - z) * self.free.w(z - y, 1)

        above = integral(through, self.level, x) if x > self.level else 0.0
        return self.free.w(x - y) + self.rate * above

    def ahead(self, y, derivative=1):
        """int_level^inf exp(-phi z) W'(z - y) dz."""
        free, gap = self.free, self.paying.phi - self.free.roots
        terms = free.weights * free.roots**derivative * np.exp(-free.roots * y - gap * self.level)
        return (terms / gap).sum().real

    def value(self, x):
        resistance = self.paying.phi * np.exp(self.paying.phi * self.level) * self.ahead(0.0)
        paid = integral(self.paying.w, 0, x - self.level) if x > self.level else 0.0
        return self.w(x) / resistance - self.rate * paid

    def ruin(self, x):
        if self.q == 0:
            return 1 - self.paying.drift * self.w(x) / (1 - self.rate * self.free.w(self.level))
        above = integral(
            lambda z: self.paying.w(x - z) * self.free.w(z), self.level, max(x, self.level)
        )
        share = self.ahead(0.0, 0) / self.ahead(0.0)
        return self.free.z(x) + self.q * (self.rate * above - self.w(x) * share)

    def resolvent(self, x, y, top=None):
        if y < self.level:
            far = self.ahead(y) / self.ahead(0.0) if top is None else self.w(top, y) / self.w(top)
            return self.w(x) * far - self.w(x, y)
        if top is None:
            far = np.exp(-self.paying.phi * y) / (self.rate * self.ahead(0.0))
        else:
            far = self.paying.w(top - y) / self.w(top)
        return self.w(x) * far - self.paying.w(x - y)
