"""The best retention, against closed forms for Exp(1) claims at rate 1 and a loading of 20%."""

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxruin as jxr
from jaxruin import claims
from jaxruin.reinsurance import ExcessOfLoss, QuotaShare, net, optimal_retention
from tests.support import assert_close, book

exhaustive = pytest.mark.exhaustive
UNIT = claims.Exponential(1.0)
BOOK = book(UNIT, loading=0.2)


def premium(share, loading=0.3):
    return 1.2 - (1 + loading) * (1 - share)


def log_ruin(share, u):
    return np.log(share / premium(share)) - (1 / share - 1 / premium(share)) * u


def least(function, low=0.34, high=1.0):
    found = optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10})
    return found.x, found.fun


def assert_found(best, retention, value):
    assert best.converged and best.corner is None
    assert_close(best.treaty.retention, retention, 1e-5)
    assert_close(best.value, value, 1e-8)


def test_the_quota_share_with_the_largest_coefficient():
    share = (1 - 0.2 / 0.3) * (1 + 1.3**-0.5)
    best = optimal_retention(BOOK, QuotaShare(1.0, 0.3), "adjustment")
    assert_found(best, share, 1 / share - 1 / premium(share))
    assert_close([best.gross_value, best.model.premium], [1 / 6, premium(share)], 1e-5)


@exhaustive
@pytest.mark.parametrize(("law", "unit"), [(UNIT, 1.0), (claims.Lomax(2.5, 1.5e6), 1e6)])
def test_the_best_excess_of_loss_has_retention_times_coefficient_equal_to_log_price(law, unit):
    best = optimal_retention(book(law, loading=0.2), ExcessOfLoss(unit, 0.3), "adjustment")
    assert best.converged
    assert_close(best.treaty.retention * best.value, np.log(1.3), 1e-5)
    assert np.isnan(best.gross_value) == (unit > 1)


@exhaustive
def test_the_least_ruin_and_the_least_capital():
    share, log = least(lambda share: log_ruin(share, 20.0))
    assert_found(optimal_retention(BOOK, QuotaShare(1.0, 0.3), "ruin", u=20.0), share, np.exp(log))

    def capital(share):
        return (log_ruin(share, 0) - np.log(0.005)) / (1 / share - 1 / premium(share))

    best = optimal_retention(BOOK, QuotaShare(1.0, 0.3), "capital", probability=0.005)
    assert_found(best, *least(capital))


@exhaustive
def test_dividends_from_little_capital_are_greatest_without_cover():
    def dividends(share, u=1.0, q=1e-4):
        income = premium(share, 0.22)
        low, high = np.sort(np.roots([income, income / share - 1 - q, -q / share]))
        near, far = high + 1 / share, low + 1 / share
        level = np.log(low**2 * far / (high**2 * near)) / (high - low)
        slope = high * near * np.exp(high * level) - low * far * np.exp(low * level)
        return (near * np.exp(high * u) - far * np.exp(low * u)) / slope

    best = optimal_retention(BOOK, QuotaShare(1.0, 0.22), "dividends", u=1.0, q=1e-4)
    assert (best.corner, best.treaty) == ("no cover", None)
    assert least(lambda share: -dividends(share), 0.2)[0] > 0.999
    assert_close(best.value, dividends(1.0), 1e-9)


@exhaustive
def test_excess_of_loss_for_dividends_beats_its_neighbours():
    model, options = book(claims.Lomax(2.2, 1.2), loading=0.2), {"u": 20.0, "q": 0.001}
    best = optimal_retention(model, ExcessOfLoss(5.0, 0.3), "dividends", **options)
    assert best.converged and best.corner is None and best.value > best.gross_value
    for factor in (0.99, 1.01):
        ceded = net(model, ExcessOfLoss(best.treaty.retention * factor, 0.3))
        barrier = jxr.Barrier(jxr.optimal_barrier(ceded, q=0.001))
        assert jxr.dividend_value(ceded, 20.0, barrier, q=0.001) < best.value


def test_corners():
    dear = optimal_retention(BOOK, QuotaShare(0.9, 0.45), "adjustment")
    assert (dear.corner, dear.treaty, dear.converged) == ("no cover", None, True)
    assert dear.model is BOOK and dear.value == dear.gross_value
    cheap = optimal_retention(BOOK, QuotaShare(0.9, 0.1), "adjustment")
    assert (cheap.corner, cheap.treaty.retention) == ("most cover", 0.001)
    assert_close(cheap.value, 1000 - 1 / premium(0.001, 0.1), 1e-9)


@exhaustive
def test_a_book_without_a_drift():
    hopeless, treaty = book(UNIT, loading=-0.1), QuotaShare(0.5, 0.3)
    best = optimal_retention(hopeless, treaty, "capital", probability=0.01)
    assert (best.corner, best.value) == ("no cover", np.inf) and "certain" in best.status
    with pytest.raises(ValueError, match="no adjustment coefficient"):
        optimal_retention(hopeless, treaty, "adjustment")
    # Within a short horizon it pays to cede at a loss, until no premium is left.
    best = optimal_retention(BOOK, treaty, "ruin", u=3.0, horizon=1.0)
    assert best.corner == "most cover" and best.model.drift < 0
    assert_close(best.treaty.retention, 1 - 1.2 / 1.3, 1e-3)


@exhaustive
def test_regimes_and_an_objective_of_ones_own():
    share, log = least(lambda share: log_ruin(share, 20.0))
    twins = jxr.MarkovModulated([[-1.0, 1.0], [2.0, -2.0]], [BOOK, BOOK])
    best = optimal_retention(twins, QuotaShare(1.0, 0.3), "ruin", u=20.0, regime=1)
    assert_found(best, share, np.exp(log))

    def variance_less_profit(model):
        return 0.1 * model.model.variance - model.model.drift

    best = optimal_retention(jxr.WithInterest(BOOK, 0.05), QuotaShare(1, 0.3), variance_less_profit)
    assert_found(best, 0.75, 0.2 * 0.75**2 - 0.125)


def test_bad_input():
    treaty = QuotaShare(1.0, 0.3)
    for message, objective, options in [
        ("objective must be one of", "profit", {}),
        ("'dividends' needs q and u", "dividends", {}),
        ("takes no horizon", "adjustment", {"horizon": 1.0}),
        (r"probability must be in \(0, 1\)", "capital", {"probability": 5}),
        ("u must be a single number", "ruin", {"u": [1, 2]}),
        ("regime must be from 0 to 0", "adjustment", {"regime": 1}),
    ]:
        with pytest.raises(ValueError, match=message):
            optimal_retention(BOOK, treaty, objective, **options)
    with pytest.raises(TypeError, match="cannot run under"):
        jax.jit(lambda model: optimal_retention(model, treaty, "adjustment").value)(BOOK)
