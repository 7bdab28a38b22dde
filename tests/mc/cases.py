"""Cases on which simulation is compared with the deterministic verbs, value and gradient.

`python -m tests.mc.cases` prints the deterministic values that `expected.py` stores.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxruin as jxr
from jaxruin import claims, levy
from tests.support import book


class Case(NamedTuple):
    verb: str
    model: Any
    u: float
    numbers: dict = {}  # noqa: RUF012
    """Further arguments, in which there are derivatives too."""
    penalty: Any = None
    paths: int = 20_000

    @property
    def parameters(self):
        return self.model, self.u, self.numbers

    def _arguments(self, numbers):
        return numbers if self.penalty is None else {**numbers, "penalty": self.penalty}

    def computed(self, parameters):
        model, u, numbers = parameters
        return getattr(jxr, self.verb)(model, u, **self._arguments(numbers))

    def simulated(self, parameters, seed=0, **options):
        model, u, numbers = parameters
        options = {"paths": self.paths, **self._arguments(numbers), **options}
        return getattr(jxr.mc, self.verb)(jax.random.key(seed), model, u, **options)


def ruin(model, u, paths=20_000, **numbers):
    return Case("ruin_probability", model, u, numbers, None, paths)


def penalty(model, u, function, paths=20_000, **numbers):
    return Case("gerber_shiu", model, u, numbers, function, paths)


def dividends(model, u, strategy, q=0.2, paths=20_000):
    return Case("dividend_value", model, u, {"strategy": strategy, "q": q}, None, paths)


def both(surplus, deficit):
    return 1 + jnp.minimum(surplus, 3.0) - jnp.exp(-deficit)


def deep(surplus, deficit):
    return deficit > 0.5


def rising(level):
    return 0.2 + 0.4 * jnp.tanh(level / 5)


exponential, gamma = book(claims.Exponential(1.0), 1.5), book(claims.Gamma(2.0, 2.0))
atoms = book(claims.Empirical([0.4, 1.1, 2.3], [3.0, 2.0, 1.0]), 1.5)
constant = book(claims.Deterministic(1.25), 1.5)
limited = book(claims.Limited(claims.Exponential(0.8), 1.7), 1.4)
lognormal, lomax = book(claims.LogNormal(-0.5, 1.0)), book(claims.Lomax(2.5, 1.5))
uniform = book(claims.Uniform(0.2, 1.9), 1.4)
perturbed = book(claims.Exponential(1.0), 1.5, sigma=0.8)
perturbed_atoms = book(claims.Deterministic(1.1), 1.5, sigma=0.5)
brownian = jxr.BrownianMotion(0.5, 1.0)
spliced = book(claims.Spliced(claims.Weibull(1.5, 1.0), claims.Lomax(3.0, 2.0), 2.0, 0.1), 1.6)
phases = book(claims.PhaseType([0.7, 0.3], [[-3.0, 1.0], [0.4, -1.0]]), 1.5)
gamma_process = jxr.LevyRisk(premium=1.3, claims=levy.GammaProcess(2.0, 2.0))
inverse_gaussian = jxr.LevyRisk(premium=1.3, claims=levy.InverseGaussianProcess(1.0, 2.0))
tempered = jxr.LevyRisk(premium=1.3, claims=levy.TemperedStableProcess(0.3, 0.8, 1.0))
stable = jxr.LevyRisk(premium=0.5, perturbation=levy.Stable(1.5, 0.6))
tempered_noise = jxr.LevyRisk(
    premium=1.5,
    claims=levy.CompoundPoisson(1.0, claims.Exponential(1.0)),
    perturbation=levy.TemperedStable(1.6, 0.4, 0.7),
)

barrier, threshold = jxr.Barrier(3.0), jxr.Threshold(2.5, 0.3)
bands, lump = jxr.Bands([1.0, 3.6], [2.0]), jxr.LumpSum(3.0, 1.2, 0.2)
injections = jxr.BarrierWithInjections(3.0, 1.3)

CASES = {
    "gamma horizon": ruin(gamma, 5.0, horizon=20.0),
    "atoms barrier": dividends(atoms, 1.5, jxr.Barrier(2.0)),
    "perturbed bands": dividends(perturbed, 2.4, bands, q=0.4, paths=10_000),
    "lomax ladder": ruin(lomax, 1e4, paths=100_000),
    "exponential threshold": ruin(exponential, 1.5, strategy=jxr.Threshold(2.5, 0.1)),
    "gamma rare": ruin(book(claims.Gamma(2.5, 2.5)), 100.0, paths=10_000),
    "atoms ladder": ruin(atoms, 3.0),
    "phases ladder": ruin(phases, 3.0, paths=5000),
    "limited ladder": ruin(limited, 3.0),
    "perturbed ladder": ruin(perturbed, 2.0),
    "spliced ladder": ruin(spliced, 30.0),
    "narrow lognormal ladder": ruin(book(claims.LogNormal(0.0, 0.25), 1.3), 60.0),
    "atoms horizon": ruin(atoms, 3.0, horizon=6.05),
    "lognormal horizon": ruin(lognormal, 60.0, horizon=10.0),
    "perturbed horizon": ruin(perturbed, 2.0, horizon=3.0),
    "brownian horizon": ruin(brownian, 2.0, horizon=3.0),
    "limited penalty": penalty(limited, 2.0, both, q=0.1),
    "uniform penalty": penalty(uniform, 2.0, None, q=0.1),
    "lognormal penalty": penalty(lognormal, 20.0, None, q=0.05),
    "lognormal penalty ladder": penalty(lognormal, 5.0, both),
    "exponential deep deficit": penalty(exponential, 2.0, deep, q=0.1),
    "phases penalty": penalty(phases, 2.0, None, q=0.1, paths=5000),
    "perturbed atoms penalty": penalty(perturbed_atoms, 2.0, None, q=0.1),
    "exponential barrier penalty": penalty(exponential, 2.0, both, q=0.1, strategy=barrier),
    "exponential tax ruin": ruin(exponential, 1.5, strategy=jxr.Tax(0.3)),
    "exponential barrier": dividends(exponential, 1.5, barrier),
    "exponential threshold value": dividends(exponential, 1.5, threshold),
    "exponential tax": dividends(exponential, 1.5, jxr.Tax(0.3)),
    "exponential heavy tax": dividends(exponential, 1.5, jxr.Tax(1.4)),
    "exponential rising tax": dividends(exponential, 1.5, jxr.Tax(rising)),
    "exponential lump": dividends(exponential, 1.5, lump),
    "exponential injections": dividends(exponential, 1.5, injections),
    "limited barrier": dividends(limited, 1.0, jxr.Barrier(1.4)),
    "perturbed barrier": dividends(perturbed, 1.5, barrier, q=0.4, paths=8000),
    "perturbed threshold": dividends(perturbed, 1.5, jxr.Threshold(2.0, 1.0), q=0.4, paths=8000),
    "perturbed tax": dividends(perturbed, 1.5, jxr.Tax(0.3), q=0.4, paths=8000),
    "perturbed lump": dividends(perturbed, 1.5, lump, q=0.4, paths=8000),
    "perturbed injections": dividends(perturbed, 1.5, injections, q=0.4, paths=14_000),
    "perturbed atoms barrier": dividends(perturbed_atoms, 1.0, jxr.Barrier(1.3), q=0.4, paths=8000),
    "gamma process": ruin(gamma_process, 2.0),
    "inverse Gaussian process": ruin(inverse_gaussian, 2.0),
    "tempered process barrier": dividends(tempered, 1.5, barrier, q=0.4, paths=3000),
    "stable": ruin(stable, 2.0),
    "tempered noise penalty": penalty(tempered_noise, 2.0, None, q=0.3, paths=3000),
}


def deterministic(case):
    """The value, then the gradient by central differences, which need no second compilation."""
    parameters, rest = eqx.partition(case.parameters, eqx.is_inexact_array_like)
    numbers, unravel = ravel_pytree(parameters)

    def value(numbers):
        return float(case.computed(eqx.combine(unravel(numbers), rest)))

    steps = np.diag(1e-4 * np.maximum(abs(numbers), 0.1))
    slopes = [(value(numbers + step) - value(numbers - step)) / (2 * step.sum()) for step in steps]
    return [value(numbers), *map(float, slopes)]


if __name__ == "__main__":
    for name, case in CASES.items():
        print(f'    "{name}": [{", ".join(f"{x:.7g}" for x in deterministic(case))}],')
