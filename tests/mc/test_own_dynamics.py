"""Models that are not Lévy plug into the engine, and get derivatives without further work."""

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest
from jax.scipy.special import gammaincc, gammaln

from jaxruin import claims, mc
from jaxruin.mc.dynamics import AbstractDynamics, dynamics_of
from tests.support import flat

KEY = jax.random.key(0)


class Own(AbstractDynamics):
    """Here a model is its own dynamics."""

    premium: jax.Array
    pace: jax.Array
    size: claims.AbstractClaimLaw

    @property
    def laws(self):
        return (self.size,)

    def rates(self, state, time):
        return [self.pace]

    def speed(self, state, surplus):
        return self.premium


dynamics_of.register(Own, lambda model, length, resolution: model)


class Renewal(Own):
    """Weibull waits, whose hazard is pace t; the state is the time of the last claim."""

    def begin(self):
        return 0.0

    def after(self, state, time, kind):
        return time

    def rates(self, state, time):
        return [self.pace * (time - state)]

    def exposure(self, state, time, span):
        return self.pace * span * (time - state + span / 2)

    def wait(self, state, time, exposure):
        return jnp.sqrt((time - state) ** 2 + 2 * exposure / self.pace) - (time - state)

    def wait_transform(self, s):
        z = s / jnp.sqrt(self.pace)
        return 1 - z * jnp.sqrt(2 * jnp.pi) * jnp.exp(z**2 / 2) * jax.scipy.special.ndtr(-z)


class Regimes(Own):
    """Two regimes in turn, with a claim on leaving the second: Erlang waits."""

    @property
    def laws(self):
        return (None, self.size)

    def begin(self):
        return 0

    def after(self, state, time, kind):
        return 1 - state

    def rates(self, state, time):
        return [self.pace * (1 - state), self.pace * state]

    def wait_transform(self, s):
        return (self.pace / (self.pace + s)) ** 2


class Interest(Own):
    force: jax.Array

    def speed(self, state, surplus):
        return self.premium + self.force * surplus

    def advance(self, state, surplus, span, outflow):
        growth = jnp.expm1(self.force * span) / self.force
        return surplus + (self.speed(state, surplus) - outflow) * growth

    def time_to(self, state, surplus, level, outflow):
        ratio = (self.speed(state, level) - outflow) / (self.speed(state, surplus) - outflow)
        return jnp.log(ratio) / self.force


def assert_gradient(simulated, expected, parameters):
    value, error = mc.gradient(simulated, parameters)
    slopes = flat(eqx.filter_jit(jax.grad(expected))(parameters))
    assert (abs(flat(value) - slopes) < 4 * flat(error)).all()
    assert (flat(error) < 0.1 * abs(slopes)).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [Regimes, Renewal])
def test_renewal_arrivals(kind):
    def expected(parameters):
        model, u = parameters

        def iterate(_, start):
            r = model.size.rate * (1 - start)
            return model.wait_transform(0.3 + model.premium * r)

        start = jax.lax.fori_loop(0, 100, iterate, 0.0)
        return start * jnp.exp(-model.size.rate * (1 - start) * u)

    model = kind(jnp.array(1.3), jnp.array(2.0), claims.Exponential(1.0))
    assert_gradient(lambda p: mc.gerber_shiu(KEY, *p, paths=10_000, q=0.3), expected, (model, 1.0))


@pytest.mark.exhaustive
def test_interest_against_segerdahl():
    def expected(parameters):
        model, u = parameters
        a, z = model.pace / model.force, model.size.rate * model.premium / model.force
        rest = jnp.exp(a * jnp.log(z) - z - gammaln(a + 1))
        return gammaincc(a, z + model.size.rate * u) / (gammaincc(a, z) + rest)

    def simulated(parameters):
        return mc.ruin_probability(KEY, *parameters, paths=40_000, horizon=15.0)

    model = Interest(jnp.array(1.1), jnp.array(1.0), claims.Exponential(1.0), jnp.array(0.6))
    assert_gradient(simulated, expected, (model, 1.0))
