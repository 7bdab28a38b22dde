"""Errors and intervals mean what they say."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32

from jaxruin import claims, mc
from jaxruin.mc.noise import Noise, threefry
from tests.mc.cases import exponential

KEY = jax.random.key(0)
# Ruin by time 2, stored from the integral formula for exponential claims.
BY_TWO = {1.0: 0.294052, 9.0: 0.00181496}


def plain(key, u):
    return mc.ruin_probability(key, exponential, u, paths=512, horizon=2.0, method="plain")


@pytest.mark.parametrize("u", BY_TWO)
def test_intervals_cover_common_and_rare_ruin(u):
    estimates = [plain(key, u) for key in jax.random.split(KEY, 600)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *estimates)
    low, high = stacked.interval()
    covered = np.mean((low <= BY_TWO[u]) & (BY_TWO[u] <= high))
    assert covered > 0.93
    assert covered < 0.98 if u == 1 else np.mean(stacked.value == 0) > 0.3


def test_no_ruined_path_is_not_a_zero_error():
    estimate = plain(KEY, 100.0)
    assert tuple(estimate) == (0, 1 / 512)
    assert estimate.interval()[0] == 0
    assert 1 - 0.025 ** (1 / 512) < estimate.interval()[1] < 5 / 512
    with pytest.raises(ValueError, match="confidence"):
        estimate.interval(95)


def test_repeat_stops_at_the_error_asked_for(capsys):
    def run(key):
        return plain(key, 1.0)

    value, error = mc.repeat(KEY, run, runs=999, relative_error=0.02, progress=True)
    assert 0.018 < error / value <= 0.02
    assert abs(value - BY_TWO[1.0]) < 4 * error
    assert "relative error" in capsys.readouterr().err
    unseen = mc.repeat(KEY, lambda key: plain(key, 100.0), runs=4, relative_error=0.1)
    assert tuple(unseen) == (0, 1 / 2048)
    with pytest.raises(TypeError, match="not its value"):
        mc.repeat(KEY, lambda key: run(key).value, runs=2)


def test_a_gradients_error_is_its_spread_over_keys():
    slope = jax.jit(lambda key: mc.gradient(lambda u: plain(key, u), 1.0))
    values, errors = np.transpose([slope(key) for key in jax.random.split(KEY, 300)])
    assert np.std(values) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.15)


def test_the_generator_is_threefry():
    words, counts = jnp.uint32([7, 2**31 + 9]), jnp.arange(8, dtype=jnp.uint32)
    ours = jnp.concatenate(threefry(words, counts[:4], counts[4:]))
    assert ours.tolist() == threefry_2x32(words, counts).tolist()


def test_streams_have_their_laws_and_are_independent():
    @jax.jit
    def draws(key):
        noise = Noise.first(key, 100_000)
        normal = jax.scipy.special.ndtr(noise.normal("b"))
        exponentials = [noise.wait, noise.size, noise.next().wait, noise.exponential("c")]
        return jnp.stack([noise.uniform("a"), normal, *(jnp.exp(-x) for x in exponentials)])

    uniforms = np.asarray(draws(KEY))
    assert abs(np.sort(uniforms) - np.linspace(0, 1, 100_000)).max() < 2 / 100_000**0.5
    assert abs(np.corrcoef(uniforms) - np.eye(6)).max() < 4 / 100_000**0.5


def test_gamma_samples_keep_their_derivative():
    def mean(shape):
        return claims.Gamma(shape, 2.0).sample(KEY, (20_000,)).mean()

    for shape in (0.3, 4.0):
        assert jax.value_and_grad(mean)(shape) == pytest.approx((shape / 2, 0.5), rel=0.05)
