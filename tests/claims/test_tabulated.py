"""The table that stands for a law in the solvers is that law to rounding, or is not used."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxruin import claims
from jaxruin.claims.tabulated import Tabulated, tabulated
from tests.support import DANISH, assert_close

LAWS = [
    claims.LogNormal(-0.5, 1.0),
    claims.LogNormal(14.0, 0.01),
    claims.LogNormal(0.0, 4.0),
    claims.Weibull(0.15, 1e5),
    claims.Weibull(9.0, 1e-4),
    claims.Lomax(1.01, 2e6),
    claims.Pareto(1.5, 0.5),
    claims.Limited(claims.Pareto(1.5, 0.5), 40.0),
    claims.Limited(claims.Pareto(1.5, 0.5), 0.2),
    claims.Shifted(claims.Weibull(0.5, 1.0), 2.0),
    claims.GeneralizedPareto(-0.3, 1.0),
    claims.Layer(claims.Lomax(2.0, 1.0), 1.0, 5.0),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_the_table_is_the_law(law):
    table, spreads = tabulated(law), np.repeat([0.02, 1, 20], 500)
    assert isinstance(table, Tabulated)
    x = float(law.mean) * np.exp(np.random.default_rng(0).normal(size=1500) * spreads)
    ends = np.outer(np.resize(np.append(law.breakpoints, 0.0), 3), [1 - 1e-6, 1, 1 + 1e-6])
    x = np.append(x, ends)
    found, expected = (np.maximum(each.log_survival(x), -1e18) for each in (table, law))
    assert_close(found, expected, 1e-10, 1e-13)
    assert_close(np.exp(found), np.exp(expected), 0, 1e-12)
    assert_close([table.mean, table.moment(2)], [law.mean, law.moment(2)], 1e-14)


class Undeclared(claims.AbstractClaimLaw):
    def survival(self, x):
        return jnp.where(x < 1, 1 - x / 2, 0.5 / x**3)


class Rippling(claims.AbstractClaimLaw):
    breakpoints = property(lambda self: jnp.zeros(0))

    def survival(self, x):
        return (1 + x + jnp.sin(50 * x) / 100) ** -3


@pytest.mark.parametrize(
    "law", [claims.Gamma(2.5, 1.0), claims.Empirical(DANISH), Undeclared(), Rippling()]
)
def test_a_law_that_a_table_would_not_serve_stays_as_it_is(law):
    assert tabulated(law) is law


def test_a_repeated_breakpoint_takes_no_piece():
    table = tabulated(claims.Truncated(claims.Pareto(1.5, 2.0), 2.0))
    assert table.breakpoints.tolist() == [2.0]
    assert table.survival(np.array([1.0, 2.0, 8.0])) == pytest.approx([1, 1, 1 / 8], rel=1e-13)
