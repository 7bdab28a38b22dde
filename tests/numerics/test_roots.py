import jax.numpy as jnp
import numpy as np

from jaxruin.numerics.roots import bracket_root, first_true
from tests.support import assert_close


def test_roots_at_any_scale_and_on_the_guess():
    roots = jnp.array([1e-200, 1e-3, 1.0, 1e150])
    bracket = bracket_root(lambda x: jnp.tanh(x / roots - 1), jnp.ones(4))
    assert np.all(bracket.crosses)
    assert_close(bracket.root, roots, 1e-15)


def test_the_end_of_a_domain_is_no_root():
    bracket = bracket_root(lambda x: -1 - jnp.sqrt(3 - x), jnp.asarray(1.0))
    assert not bracket.crosses
    assert_close(bracket.root, 3, 1e-14)
    assert bracket_root(lambda x: -1 / (1 + 0 * x), jnp.asarray(1.0)).root == np.inf


def test_first_true_lands_on_the_jump():
    jumps = jnp.array([0.0, 0.1, 1e300])
    assert np.all(first_true(lambda x: x >= jumps, (3,)) == jumps)
