"""Each part against the Lévy-Khintchine integral of its measure of jumps."""

import jax
import mpmath as mp
import numpy as np
import pytest

from jaxruin import claims, levy
from tests.support import assert_close, finite_differences, flat

S = np.array([1e-6, -0.2, 3.0, 0.5 + 2j])
X = [1e-6, 0.3, 1.0, 40.0]


def tempered(weight, rate, index):
    return lambda x: weight * mp.exp(-rate * x) * x ** (-1 - mp.mpf(index))


def integral(integrand, start=0):
    # x = start + t^10 takes the singularity out of the origin.
    edges = [0, 0.25, 0.5, 0.75, *np.arange(1, 1.8, 0.05)]
    with mp.workdps(20):
        return complex(mp.quad(lambda t: 10 * t**9 * integrand(start + t**10), edges))


def compensated(z):
    return z**2 / 2 * mp.hyp1f1(1, 3, -z)


SUBORDINATORS = [
    (levy.CompoundPoisson(3.0, claims.Exponential(2.0)), tempered(6, 2, -1)),
    (levy.GammaProcess(2.0, 1.5), tempered(2, 1.5, 0)),
    (levy.InverseGaussianProcess(1.0, 2.0), tempered(1 / mp.sqrt(mp.pi), 1, 0.5)),
    (levy.TemperedStableProcess(0.7, 0.4, 1.2), tempered(0.4, 1.2, 0.7)),
]


@pytest.mark.parametrize(("process", "density"), SUBORDINATORS)
def test_subordinators(process, density):
    exponent = [integral(lambda x, s=s: mp.expm1(-mp.mpc(s) * x) * density(x)) for s in S]
    assert_close(process.laplace_exponent(S), exponent, 1e-12)
    tail = [density(mp.mpf(x)) * integral(lambda y, x=x: density(y) / density(x), x) for x in X]
    assert_close(process.tail(X), np.array(tail, complex), 1e-11)
    moments = [integral(lambda x, k=k: x**k * density(x)) for k in (1, 2)]
    assert_close([process.mean, process.variance], moments, 1e-12)
    shifted = process.laplace_exponent(S + 0.4) - process.laplace_exponent(0.4)
    assert_close(process.tilted(0.4).laplace_exponent(S), shifted, 1e-12, 1e-14)


def test_perturbations():
    noise = levy.TemperedStable(1.5, 0.7, 1.2)
    density = tempered(0.7**1.5 / mp.gamma(-1.5), 1.2, 1.5)
    exponent = [integral(lambda x, s=s: compensated(mp.mpc(s) * x) * density(x)) for s in S]
    assert_close(noise.laplace_exponent(S), exponent, 1e-12)
    assert_close(noise.variance, integral(lambda x: x**2 * density(x)), 1e-12)
    assert_close(levy.Stable(1.5, 0.7).laplace_exponent(S[2:]), (0.7 * S[2:]) ** 1.5, 1e-14)
    assert_close(levy.Brownian(3.0).laplace_exponent(S), 4.5 * S**2, 1e-15)
    assert levy.Stable(1.5, 0.7).variance == np.inf


def test_gradients_match_finite_differences():
    def summary(process):
        return process.tail(0.3) + process.tail(2.0) + process.laplace_exponent(0.5 + 2j).imag

    process = SUBORDINATORS[-1][0]
    expected = finite_differences(summary, process, step=1e-4)
    assert_close(flat(jax.grad(summary)(process)), flat(expected), 1e-8)


def test_invalid_parameters():
    with pytest.raises(ValueError, match=r"alpha must be in \(1, 2\], got 0\.5"):
        levy.Stable(0.5, 1.0)
    with pytest.raises(ValueError, match=r"alpha must be in \(0, 1\), got 1\.5"):
        levy.TemperedStableProcess(1.5, 1.0, 1.0)
    with pytest.raises(ValueError, match="positive for a stable process"):
        levy.Stable(1.5, 1.0).tilted(-1.0)
