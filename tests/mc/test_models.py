"""Models other than Lévy processes: simulated values and gradients against deterministic ones."""

import numpy as np
import pytest

from jaxruin import mc
from tests.mc.expected_models import EXPECTED
from tests.mc.model_cases import CASES, WITH_GRADIENT, two_regimes
from tests.mc.test_agreement import KEY, with_gradient
from tests.support import exhaustive_for

ONE_FOR_EACH = [
    "stationary renewal",
    "steps",
    "absolute ruin",
    "investment",
    "seasons",
    "dual barrier",
    "two-sided",
]


FURTHER = [name for name in CASES if name not in WITH_GRADIENT]


@pytest.mark.parametrize("name", exhaustive_for(FURTHER, ONE_FOR_EACH + FURTHER))
def test_value(name):
    case = CASES[name]
    value, error = case.simulated(case.parameters, paths=1000 if "tax" in name else 4000)
    assert abs(value - EXPECTED[name][0]) < 4 * error < 0.15 * value


def test_value_from_each_regime():
    value, error = mc.ruin_probability(KEY, two_regimes, [[2.0], [-1.0], [np.inf]], paths=4000)
    assert value.shape == error.shape == (3, 1, 2)
    assert np.all(abs(value[0, 0] - np.array([0.388670250, 0.433014059])) < 4 * error[0, 0])
    assert error.max() < 0.003
    assert value[1:, 0].tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize(
    "name", exhaustive_for(set(WITH_GRADIENT) - {"dual horizon"}, WITH_GRADIENT)
)
def test_value_and_gradient(name):
    case, expected = CASES[name], np.array(EXPECTED[name])
    found, errors = with_gradient(case.simulated, case.parameters)
    misses = abs(found - expected) / (errors + 1e-6 * expected[0])
    assert misses.max() < 4, misses
    assert errors[0] < 0.03 * expected[0]
    assert np.median((errors / (abs(expected) + 1e-300))[1:]) < 0.15
