import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import claims, methods
from tests.oracles import Residues, atomic_ruin, floats
from tests.support import book


@pytest.mark.parametrize(
    ("method", "typical"),
    [(None, 1e-9), (methods.Exact(), 1e-9), (methods.Euler(8), 1e-7), (methods.Talbot(), 1e-7)],
)
def test_error_covers_the_truth_for_random_smooth_models(method, typical):
    generator, sizes = np.random.default_rng(7), []
    for _ in range(12):
        rate, sigma = 6 * 10 ** generator.uniform(-3, 3), generator.choice([0, 0.02, 0.5])
        premium, sigma = (1 + 10 ** generator.uniform(-4, 1)) * 6 / rate, sigma * 6 / rate
        exact = Residues(premium, 1, 6, rate, sigma)
        u = 10 ** generator.uniform(-3, 2.3, 12) / -float(exact.roots[-2].real)
        model = book(claims.Erlang(6, rate), premium, sigma=sigma)
        value, error = jxr.checked(jxr.ruin_probability, model, u, method=method)
        assert np.all(np.abs(value - floats(exact.ruin, u)) <= error)
        sizes.append(error / value)
    assert np.median(sizes) < typical


@pytest.mark.exhaustive
def test_error_covers_the_truth_for_random_atoms():
    generator = np.random.default_rng(8)
    for _ in range(6):
        sizes, chance = generator.integers(1, 64, 2) / 16 + [0, 1], generator.integers(1, 8) / 8
        atoms = dict(zip(sizes + np.array([0.5, 0.53125]), [chance, 1 - chance], strict=True))
        premium = sum(s * p for s, p in atoms.items()) * (1 + 10 ** generator.uniform(-3, 1))
        first, second = atoms
        u = np.array([first, second, first + second, 2 * first, *generator.uniform(0, 12, 8)])
        model = book(claims.Empirical(list(atoms), list(atoms.values())), premium)
        value, error = jxr.checked(jxr.ruin_probability, model, u)
        exact = floats(lambda u, c=premium, atoms=atoms: atomic_ruin(c, 1, atoms, u), u)
        assert np.all(np.abs(value - exact) <= error) and np.all(error < 1e-4 * value)


def test_other_verbs_and_functions():
    model = jxr.BrownianMotion(0.5, 1.0)
    value, error = jxr.checked(jxr.required_capital, model, 0.01)
    assert abs(value + np.log(0.01)) <= error < 1e-10
    value, error = jxr.checked(lambda u, method: jxr.phi(model, u, method=method), 1.0)
    assert abs(value - 1) <= error < 1e-11
    split = jxr.checked(jxr.ruin_by_cause, model, 2.0)
    assert abs(split.value.perturbation - np.exp(-2)) <= split.error.perturbation < 1e-11
    with pytest.raises(TypeError, match="takes no `method`"):
        jxr.checked(jxr.ruin_bounds, model, 1.0)
