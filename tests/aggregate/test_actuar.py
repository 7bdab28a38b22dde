"""Agreement with `aggregateDist` of R's actuar 3.3-2. Each comment is the call that was run."""

import numpy as np
import pytest

from jaxruin import aggregate, claims
from jaxruin.aggregate import Binomial, Compound, NegativeBinomial, Poisson
from tests.support import assert_close, at, exhaustive_for

LEVELS = np.array([0.5, 0.9, 0.995])
SIZES = claims.Empirical([0, 1, 2, 5], [1, 4, 3, 2])

# F <- aggregateDist("recursive", model.sev = c(0.1, 0.4, 0.3, 0, 0, 0.2), tol = 1e-15, ...)
# F(c(0, 1, 3, 7, 12, 30)); VaR(F, c(0.5, 0.9, 0.995)); CTE(F, c(0.5, 0.9, 0.995))
LATTICE = {
    # model.freq = "poisson", lambda = 5, maxit = 2000
    "poisson": (
        Poisson(5.0),
        [0.011108996538242, 0.033326989614727, 0.12034746249762],
        [0.37318954620761, 0.70067776486814, 0.99752041711244],
        [9, 18, 28],
        [14.713876464191, 22.193000253596, 31.454878833519],
    ),
    # model.freq = "binomial", size = 12, prob = 0.3, maxit = 60
    "binomial": (
        Binomial(12, 0.3),
        [0.02290204804649, 0.068078690768334, 0.22645338492649],
        [0.57459201143257, 0.87676231114013, 0.99995763768892],
        [7, 13, 21],
        [11.339283559205, 16.334955879083, 23.610583572267],
    ),
    # model.freq = "negative binomial", size = 2, prob = 2/7, maxit = 2000
    "negative binomial": (
        NegativeBinomial(5.0, 2.0),
        [0.094674556213018, 0.15293582157487, 0.27488802643734],
        [0.48883693248157, 0.69289140009324, 0.9643895945637],
        [8, 22, 45],
        [17.41375953369, 30.405690275006, 52.863793138374],
    ),
}


@pytest.mark.parametrize("name", exhaustive_for(["poisson", "negative binomial"], LATTICE))
@pytest.mark.parametrize("method", ["fft", "panjer"])
def test_the_distribution_of_lattice_claims(name, method):
    count, first, last, _, _ = LATTICE[name]
    method = aggregate.Panjer(512) if method == "panjer" else None
    found = at(aggregate.cdf, Compound(count, SIZES), [0, 1, 3, 7, 12, 30], method=method)
    assert_close(found, first + last, 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", LATTICE)
def test_the_tail_measures_of_lattice_claims(name):
    count, _, _, quantiles, conditional = LATTICE[name]
    total = Compound(count, SIZES)
    assert at(aggregate.value_at_risk, total, LEVELS).tolist() == quantiles
    # R's CTE is E[S | S > VaR], which leaves out the whole atom there.
    excess = at(aggregate.survival, total, quantiles) * np.subtract(conditional, quantiles)
    assert_close(at(aggregate.stop_loss, total, quantiles), excess, 1e-10)
    if name == "poisson":
        tail_mean = at(aggregate.tail_value_at_risk, total, LEVELS)
        assert_close(tail_mean, quantiles + excess / (1 - LEVELS), 1e-10)


def test_lognormal_claims():
    # fx <- discretize(plnorm(x), from = 0, to = 300, step = 0.01, method = "unbiased",
    #                  lev = levlnorm(x))
    # F <- aggregateDist("recursive", model.freq = "poisson", model.sev = fx, lambda = 10,
    #                    x.scale = 0.01, maxit = 8100, tol = 1e-12)
    # x <- c(5, 15, 30, 60, 80); (F(x + 0.005) + F(x - 0.005))/2; VaR(F, c(0.5, 0.9, 0.995))
    below = [0.03745007211788, 0.49873155345191, 0.93036058817935, 0.99860070760606]
    total = Compound(Poisson(10.0), claims.LogNormal(0.0, 1.0))
    found = at(aggregate.cdf, total, [5, 15, 30, 60, 80])
    # R's own error is of the order of the square of its step.
    assert_close(found, [*below, 0.99977133730378], 0, 1e-6)
    quantiles = np.array([15.02, 27.49, 49.01])
    sides = at(aggregate.cdf, total, np.append(quantiles - 0.005, quantiles + 0.005))
    assert np.all((sides[:3] < LEVELS) & (sides[3:] > LEVELS))


def test_normal_power():
    # F <- aggregateDist("npower", moments = c(2000, 4e5, 1.2e8/4e5^1.5))
    # F(c(2500, 3000, 4000)); VaR(F, 0.995); CTE(F, 0.995)
    total, method = Compound(Poisson(20.0), claims.Exponential(0.01)), aggregate.NormalPower()
    below = [0.79299952640078, 0.93132000784701, 0.99626849056471]
    assert_close(at(aggregate.cdf, total, [2500, 3000, 4000], method=method), below, 1e-12)
    assert_close(aggregate.value_at_risk(total, 0.995, method=method), 3910.842322655, 1e-12)
    assert_close(aggregate.tail_value_at_risk(total, 0.995, method=method), 4201.4871919371, 1e-12)
