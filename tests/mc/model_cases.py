"""Cases on which models other than Lévy processes are simulated. None reduces to one.

`python -m tests.mc.model_cases` prints the deterministic values that `expected_models.py` stores.
"""

import sys
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

import jaxruin as jxr
from jaxruin import claims, levy
from tests.mc.cases import Case, deterministic, dividends, penalty, ruin
from tests.support import book


class Started(NamedTuple):
    """A case, read at one of its model's starting states."""

    case: Case
    start: int = -1
    stand_in: Any = None
    """A function that gives an equivalent model, for which the verb has a formula."""
    build: Any = None
    """A function that gives the model, if the case holds only a few of its numbers."""

    def _built(self, parameters):
        return parameters if self.build is None else (self.build(*parameters[0]), *parameters[1:])

    @property
    def parameters(self):
        return self.case.parameters

    def computed(self, parameters):
        model, *rest = self._built(parameters)
        model = model if self.stand_in is None else self.stand_in(model)
        return self.case.computed((model, *rest))[self.start]

    def simulated(self, parameters, **options):
        found = self.case.simulated(self._built(parameters), **options)
        return jax.tree.map(lambda leaf: leaf[self.start], found) if found.value.ndim else found


def in_stages(model):
    """Erlang waits of two stages, as regimes with a claim on leaving the second."""
    idle, generator = jxr.BrownianMotion(model.premium, 0.0), jnp.array([[-1, 1], [1, -1]])
    return jxr.MarkovModulated(model.waits.rate * generator, [idle] * 2, {(1, 0): model.claims})


def easing(scale, x):
    return 1.3 + 0.9 * jnp.exp(-x / scale)


def seasons(change, period, season):
    premium, intensity = jxr.Harmonics(1.5, [0.2], [0.6]), jxr.Steps([change], [2.5, 0.5])
    given = {"premium": premium, "intensity": intensity, "claims": unit}
    return jxr.Periodic(**given, period=period, season=[0.1, season])


def stormy(swing, season):
    return claims.Exponential(1 + swing * jnp.sin(2 * jnp.pi * season))


def storms(swing):
    law = Partial(stormy, jnp.asarray(swing))
    return jxr.Periodic(premium=2.0, intensity=1.0, claims=law, period=2.0, season=[0.4])


unit, lognormal = claims.Exponential(1.0), claims.LogNormal(-0.5, 1.0)
phases = claims.HyperExponential([0.7, 0.3], [2.0, 0.6])

two_regimes = jxr.MarkovModulated(
    [[-0.5, 0.5], [1.0, -1.0]],
    [book(unit, 2.0, sigma=0.5), book(claims.Exponential(1.25), 1.2, 1.5)],
    {(0, 1): claims.Exponential(2.0)},
)
cycle = jxr.MarkovModulated(
    [[-1.0, 0.9, 0.1], [0.2, -1.5, 1.3], [0.7, 0.1, -0.8]],
    [book(lognormal, 2.2), jxr.BrownianMotion(-0.2, 0.7), book(claims.Uniform(0.2, 1.3), 1.6)],
)
busy_regime = jxr.MarkovModulated(
    [[-0.5, 0.5], [1.0, -1.0]],
    [jxr.LevyRisk(premium=2.0, claims=levy.GammaProcess(2.0, 2.0)), book(unit, 1.2)],
)

gamma_waits = jxr.SparreAndersen(loading=0.3, waits=claims.Gamma(2.5, 2.0), claims=unit)
uniform_waits = jxr.SparreAndersen(
    premium=1.6, waits=claims.Uniform(0.3, 1.5), claims=phases, stationary=True
)
fixed_waits = jxr.SparreAndersen(premium=1.4, waits=claims.Deterministic(1.0), claims=unit)
erlang_waits = jxr.SparreAndersen(premium=1.5, waits=claims.Erlang(2, 2.0), claims=unit)
heavy_renewal = jxr.SparreAndersen(premium=1.8, waits=claims.Erlang(2, 2.0), claims=lognormal)

steps = jxr.LevelDependent(premium=jxr.Steps([1.0, 2.5], [2.0, 0.8, 1.6]), intensity=1, claims=unit)
smooth = jxr.LevelDependent(premium=Partial(easing, jnp.array(2.0)), intensity=1, claims=unit)

interest = jxr.WithInterest(book(claims.Lomax(1.5, 0.5), 1.1), 0.1)
debit = jxr.WithInterest(book(claims.Deterministic(1.3), 1.2), 0.1, 0.4)
noisy_interest = jxr.WithInterest(book(unit, 1.1, sigma=0.8), 0.1)
noisy_debit = jxr.WithInterest(jxr.BrownianMotion(0.3, 1.0), 0.1, 0.3)
invested = jxr.WithInvestment(book(unit, 1.1), 0.3, 0.5, 0.8)
noisy_invested = jxr.WithInvestment(book(unit, 1.2, sigma=0.7), 0.2, 0.3)

dual = jxr.DualRisk(1.0, 1.5, claims.Gamma(2.0, 2.0))
noisy_dual = jxr.DualRisk(1.0, 1.5, unit, 0.6)
two_sided = jxr.TwoSided(
    premium=-0.3, intensity=1.0, claims=phases, gain_intensity=1.2, gains=claims.Exponential(0.7)
)
noisy_two_sided = jxr.TwoSided(
    premium=0.5, intensity=1.0, claims=unit, gain_intensity=0.8, gains=unit, sigma=0.7
)

barrier, tax = jxr.Barrier(3.0), jxr.Tax(0.3)

CASES = {
    "regimes": Started(ruin(two_regimes, 2.0, paths=10_000)),
    "three regimes": Started(ruin(cycle, 2.0, paths=8000)),
    "gamma process regime": Started(ruin(busy_regime, 2.0, paths=4000)),
    "regimes barrier": Started(dividends(two_regimes, 2.0, barrier, q=0.4, paths=8000)),
    "regimes horizon": Started(ruin(two_regimes, 2.0, horizon=3.0)),
    "renewal": ruin(gamma_waits, 3.0, paths=10_000),
    "stationary renewal": ruin(uniform_waits, 2.0),
    "fixed waits": penalty(fixed_waits, 2.0, None, q=0.1),
    "heavy renewal": ruin(heavy_renewal, 2.0, paths=10_000),
    "renewal barrier": Started(dividends(erlang_waits, 1.5, jxr.Barrier(2.0)), 0, in_stages),
    "steps": ruin(steps, 1.5),
    "level barrier": dividends(steps, 1.5, barrier),
    "level tax": ruin(smooth, 1.5, strategy=tax),
    "interest": ruin(interest, 2.0),
    "absolute ruin": ruin(debit, -0.4),
    "noisy interest": ruin(noisy_interest, 1.0),
    "noisy absolute ruin": ruin(noisy_debit, 0.5),
    "interest barrier": dividends(noisy_interest, 1.5, barrier, q=0.4, paths=8000),
    "investment": ruin(invested, 2.0, paths=10_000),
    "noisy investment": ruin(noisy_invested, 2.0, paths=10_000),
    "investment barrier": dividends(invested, 1.5, barrier, q=0.4, paths=8000),
    "investment tax": ruin(invested, 2.0, strategy=tax),
    "seasons": Started(ruin((0.25, 3.0, 0.6), 2.0), build=seasons),
    "seasonal claims": Started(ruin((0.5,), 2.0, paths=6000), build=storms),
    "dual horizon": ruin(dual, 2.0, horizon=5.0),
    "dual barrier": dividends(dual, 1.5, barrier),
    "dual injections": dividends(dual, 1.5, jxr.BarrierWithInjections(2.0, 1.3)),
    "noisy dual barrier": dividends(noisy_dual, 1.5, barrier, q=0.4, paths=8000),
    "two-sided": ruin(two_sided, 2.0),
    "noisy two-sided": penalty(noisy_two_sided, 2.0, None, q=0.1),
}

WITH_GRADIENT = [
    *("regimes", "renewal", "stationary renewal", "fixed waits", "renewal barrier"),
    *("steps", "level barrier", "absolute ruin", "noisy interest", "noisy absolute ruin"),
    *("investment", "seasons", "seasonal claims"),
    *("dual horizon", "dual barrier", "dual injections", "two-sided"),
]


def expected(name):
    case = CASES[name]
    return deterministic(case) if name in WITH_GRADIENT else [float(case.computed(case.parameters))]


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(f'    "{name}": [{", ".join(f"{x:.7g}" for x in expected(name))}],')
