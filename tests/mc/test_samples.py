"""Single paths against the NumPy oracle, and means of their outcomes against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import mc
from tests import simulation as oracle
from tests.mc.cases import brownian, exponential, perturbed

KEY = jax.random.key(0)
BOOK = oracle.Book(1.5, 1.0, lambda generator, size: generator.exponential(1.0, size))
PAIRS = {
    "injections": (jxr.BarrierWithInjections(3.0, cost=0.0), oracle.injecting(3.0)),
    "heavy tax": (jxr.Tax(1.3), oracle.tax([], [1.3])),
    "threshold": (jxr.Threshold(2.5, 0.6), oracle.threshold(2.5, 0.6)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_outcomes_match_the_oracle(name):
    (strategy, policy), options = PAIRS[name], {"q": 0.1, "horizon": 6.0, "paths": 20_001}
    ours = mc.simulate(KEY, exponential, 2.0, strategy=strategy, **options)
    theirs = oracle.run(BOOK, 2.0, policy, **options)
    ruined = np.isfinite(theirs.time)
    expected = mc.Outcome(
        *(ruined, theirs.deficit > 0, np.minimum(theirs.time, 6.0)),
        *(np.where(ruined, theirs.surplus, theirs.final), theirs.deficit, theirs.dividends),
        *(theirs.dividends * (name == "heavy tax"), theirs.injections),
    )
    for field, a, b in zip(mc.Outcome._fields, ours, expected, strict=True):
        assert a.shape == (20_001,)
        error = np.sqrt((np.var(np.asarray(a, float)) + np.var(b)) / len(b))
        assert abs(np.mean(np.asarray(a, float)) - np.mean(b)) <= 4 * error, field


def test_sample_paths_stop_at_ruin_and_keep_the_drift():
    times, surplus = mc.sample_paths(KEY, perturbed, 2.0, paths=4000, horizon=3.0, points=7)
    surplus = np.asarray(surplus)
    assert times.tolist() == [0, 0.5, 1, 1.5, 2, 2.5, 3]
    assert np.all(surplus[:, 0] == 2)
    ruined = surplus[:, :-1] <= 0
    assert np.all(np.diff(surplus)[ruined] == 0)
    # The value of jaxruin.ruin_probability(perturbed, 2.0, horizon=3.0), stored.
    oracle.assert_agrees(0.252645, surplus[:, -1] <= 0)
    assert 0 < np.mean(surplus[:, -1] == 0) < np.mean(surplus[:, -1] <= 0)


def test_expectation_of_an_array_with_its_gradient():
    def moments(drift):
        def function(end):
            return jnp.stack([end.time, end.time**2, end.deficit])

        return mc.expectation(KEY, jxr.BrownianMotion(drift, 1.0), 2.0, function, paths=10_000)

    # The time of ruin is inverse Gaussian, with mean u/|m| and variance u/|m|^3.
    value, error = mc.gradient(moments, -1.0)
    assert np.all(abs(value[:2] - np.array([2.0, 14.0])) < 4 * error[:2])
    assert np.all(error[:2] < 0.1 * value[:2])
    # Nothing was seen of a deficit, which is no proof that there is none.
    assert error[2] == np.inf


@pytest.mark.exhaustive
def test_paths_that_may_survive_need_a_horizon():
    with pytest.raises(ValueError, match="Give a finite horizon"):
        mc.simulate(KEY, brownian, 1.0, paths=9)
