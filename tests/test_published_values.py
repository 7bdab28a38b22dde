"""Numeric examples on claim laws and Lévy models.

Section numbers are those of Asmussen and Albrecher, Ruin Probabilities, second edition. Values with
no section were computed by other means: closed forms, 30-digit inversion, or lattice recursions.
Examples IX.3.2 and IX.6.3 are in quantities/test_ruin.py.
"""

import jax
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import approx, claims, inference, methods
from tests.approx.cases import exponential, late_ruin, mixture, values
from tests.support import assert_close, at, book

exhaustive = pytest.mark.exhaustive


def two_phases(premium):
    """The book's running example: an equal mixture of rates 3 and 7, at a load of 5/7."""
    return mixture([3.0, 7.0, 7.0], premium, 3 * premium, [0.5, 0.25, 0.25])


def ruin(model, u, **options):
    return at(jxr.ruin_probability, model, u, **options)


def assert_printed(found, printed):
    """Each number rounds to the digits that are printed."""
    for value, text in zip(np.ravel(found), printed.split(), strict=True):
        digits, _, power = text.partition("e")
        unit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        assert abs(value - float(text)) <= 0.501 * unit, f"{value} is not {text}"


def deficit(surplus, deficit):
    return deficit


@exhaustive
def test_exit_from_an_interval():
    # II.4c. The claim surplus leaves [-1, 1] downwards, or upwards in a phase of rate 3 or 7.
    above, below = jxr.exit_probability(two_phases(1.0), 1.0, 2.0)
    assert_printed([above, below], "0.8241515 0.1758485")
    inside, top = at(jxr.gerber_shiu, two_phases(1.0), [1.0, 2.0], penalty=deficit)
    phases = np.linalg.solve([[1, 1], [1 / 3, 1 / 7]], [below, inside - above * top])
    assert_printed(phases, "0.1535582 0.0222903")


def test_lundberg_constants():
    # IV.6c, example 6.5.
    model = two_phases(1.0)
    assert_close([jxr.adjustment_coefficient(model), model.drift], [1, 2 / 7], 1e-13)
    assert_close(-jax.grad(model.claims.laplace_transform)(-1.0), 17 / 36, 1e-13)
    assert_close(values("cramer_lundberg", model, [0.0]), 24 / 35, 1e-13)
    assert_close(values("two_sided_bounds", model, [0.0]).ravel(), [2 / 3, 3 / 4], 1e-9)


@pytest.mark.parametrize("premium", [1.0, 2.5])
def test_approximations_of_the_running_example(premium):
    model, u = two_phases(premium), [1.0, 5.0]
    assert_printed(ruin(model, [0.0, 1.0, 2.0]), "0.7142857143 0.2523310097 0.0928015126")
    for name, printed in [
        ("cramer_lundberg", "0.25226 0.0046203"),
        ("de_vylder", "0.25401 0.004546"),
        ("beekman_bowers", "0.25159 0.0047088"),
        ("traffic_interpolation", "0.25024 0.0048623"),
        ("heavy_traffic", "0.35541 0.0056709"),
        ("corrected_diffusion", "0.25184 0.0046126"),
    ]:
        assert_printed(values(name, model, u), printed)


TARGETS = [0.05, 0.01, 0.001, 0.0001]


def test_capital_table_for_light_tails():
    # IV.8, example 8.6. The book's own levels, from simulation, are within 2% of these.
    spread = mixture([0.1358, 3.4142, 3.4142], 1.0, 1 / 1.1, [0.1, 0.45, 0.45])
    for model, printed in [
        (exponential(1.0, 1.0, 1 / 1.1), "31.905 49.608 74.937 100.27"),
        (spread, "178.77 278.98 422.35 565.71"),
    ]:
        assert_printed(at(jxr.required_capital, model, TARGETS), printed)
    assert_printed([spread.claims.mean, spread.claims.variance], "1.00 10.0")


@exhaustive
def test_capital_table_for_erlang_and_pareto_claims():
    erlang, pareto = (
        book(law, 1.0, 1 / 1.1) for law in (claims.Erlang(2, 2), claims.Lomax(1.5, 0.5))
    )
    assert_printed(at(jxr.required_capital, erlang, TARGETS), "23.767 36.905 55.701 74.497")
    assert_printed(at(jxr.required_capital, pareto, TARGETS), "19824 5.0e5 5.0e7 5.0e9")
    # The levels that the book prints for these targets are far too low.
    assert_printed(ruin(pareto, [35.0, 70.0, 245.0, 1100.0]), "0.6069 0.5224 0.3613 0.1990")
    assert (erlang.claims.variance, pareto.claims.variance) == (pytest.approx(0.5), np.inf)


@pytest.mark.parametrize(
    ("load", "ultimate", "printed", "errors"),
    [
        (0.7, 0.1, "6.486 0.043014 0.043631", "0.023 0.38"),
        (0.7, 0.01, "14.162 0.000977 0.001128", "0.015 0.77"),
        (0.4, 0.1, "2.310 0.094117 0.091635", "0.10 0.69"),
        (0.4, 0.01, "6.148 0.008368 0.008290", "0.092 0.99"),
    ],
)
def test_corrected_diffusion(load, ultimate, printed, errors):
    # Figure V.5, with the largest errors over horizons from 0.1 as shares of ultimate ruin.
    model, u = exponential(1.0, 1.0, load), np.log(load / ultimate) / (1 - load)
    found = ruin(model, [u], horizon=10.0), values("corrected_diffusion by", model, [u], 10.0)
    assert_printed([u, *np.ravel(found)], printed)
    times = np.geomspace(0.1, 2000, 200)
    exact = ultimate - late_ruin(1.0, 1.0, load, u, times)
    curves = (f(model, u, horizon=times) for f in (approx.corrected_diffusion, approx.diffusion))
    assert_printed([np.abs(curve - exact).max() / ultimate for curve in curves], errors)


def test_sensitivities_of_the_adjustment_coefficient():
    slopes = jax.grad(jxr.adjustment_coefficient)(two_phases(2.5))
    assert_close([slopes.intensity, slopes.premium], [-0.32, 0.96], 1e-12)


def test_rare_ruin_and_its_sensitivity():
    model = exponential(1.0, 2.0, 1.5)
    value, slopes = jax.value_and_grad(jxr.ruin_probability)(model, 30.0)
    found = [value, slopes.intensity, *ruin(model, [30.0], horizon=10.0)]
    assert_printed(found, "4.14813e-4 6.4987e-3 4.53189e-6")
    assert_close(2.0 * slopes.premium, -1.5 * slopes.intensity, 1e-12)


@exhaustive
def test_variance_of_the_empirical_adjustment_coefficient():
    # IV.10. The printed variance has a further factor, the intensity, and would be 1.71.
    losses = -np.log((np.arange(40_000) + 0.5) / 40_000)
    found = inference.empirical_adjustment_coefficient(losses, premium=5.0, exposure=10_000)
    assert_close(10_000 * found.error**2, 0.427, 0.01)
    # Below a load of 1/2 it is infinite.
    with pytest.warns(jxr.FitWarning, match="too narrow"):
        inference.empirical_adjustment_coefficient(losses, premium=9.0, exposure=10_000)


# IX.8, example 8.3, where 2.28% is printed for ruin from zero by time 1.
WEIGHTS, RATES = np.array([0.004, 0.108, 0.888]), np.array([0.015, 0.19, 5.51])
FIRE = mixture(RATES, 1.1 * WEIGHTS @ (1 / RATES), 1.0, WEIGHTS)


@pytest.mark.parametrize(
    ("model", "u", "horizon", "printed"),
    [
        (FIRE, [0, 1, 10, 100], 1.0, "0.2283686 0.0838147 0.0189733 0.0008955"),
        (book(FIRE.claims, 1.0, 1 / FIRE.premium), [0], 1.0, "0.221342"),
        (two_phases(2.5), [2], 0.5, "0.014406"),
        (two_phases(2.5), [2], 2.0, "0.055298"),
        (two_phases(2.5), [2], 5.0, "0.082201"),
        (two_phases(2.0), [1], 2.0, "0.1843143"),
        (exponential(2.0, 1.5, 2.1), [0, 2], 3.0, "0.6385448406 0.1219764240"),
        (exponential(2.0, 1.5, 2.1), [30], 0.5, "1.1057e-22"),
        (exponential(2.0, 1.5, 3.0), [2], 3.0, "0.28615901"),
        (exponential(2.0, 1.5, 4.0), [2], 3.0, "0.51237276"),
        pytest.param(jxr.BrownianMotion(0.4, 1.7**0.5), [1], 2.0, "0.4498273577", marks=exhaustive),
        pytest.param(
            book(claims.Lomax(2.5, 1), 2, 1.5), [1000], 200.0, "7.59e-6", marks=exhaustive
        ),
    ],
)
def test_finite_horizon(model, u, horizon, printed):
    assert_printed(ruin(model, u, horizon=horizon), printed)


@exhaustive
@pytest.mark.parametrize(
    ("model", "u", "horizon", "stages", "extrapolate", "printed"),
    [
        (FIRE, [0, 1, 10, 100], 1.0, 7, True, "0.228682 0.083788 0.018973 0.000896"),
        (FIRE, [0], 1.0, 1, False, "0.199154"),
        (FIRE, [0], 1.0, 2, False, "0.214465"),
        (FIRE, [0], 1.0, 5, False, "0.223461"),
        (FIRE, [0], 1.0, 7, False, "0.224997"),
        (two_phases(2.0), [1], 2.0, 8, True, "0.184215"),
    ],
)
def test_erlangization(model, u, horizon, stages, extrapolate, printed):
    method = methods.Erlangization(stages, extrapolate)
    assert_printed(ruin(model, u, horizon=horizon, method=method), printed)


@exhaustive
def test_penalties():
    assert_printed(at(jxr.gerber_shiu, exponential(2.0, 1.5, 2.1), [2.0], q=0.3), "0.1010954938")
    found = [at(jxr.gerber_shiu, two_phases(2.0), [1.0], q=0.3, penalty=w) for w in (None, deficit)]
    assert_printed(found, "0.1725544 0.0534229")


@exhaustive
def test_moments_of_the_time_of_ruin():
    mean, second = (jxr.ruin_time_moment(exponential(2.0, 1.5, 2.1), 2.0, n) for n in (1, 2))
    assert_printed([mean, second - mean**2], "4.2222222 30.041152")
    model = two_phases(2.0)
    found = [jxr.ruin_time_moment(model, 1.0, n) * ruin(model, [1.0])[0] for n in (1, 2)]
    assert_printed(found, "0.444303 2.257822")


@exhaustive
def test_barrier():
    # XII.4. With the sign that the book prints, the second would be 0.0898.
    model, barrier = two_phases(2.0), jxr.Barrier(2.0)
    dividends = jxr.dividend_value(model, 1.0, barrier, q=0.3)
    discount = jxr.gerber_shiu(model, 1.0, q=0.3, strategy=barrier)
    assert_printed([dividends, discount], "1.340843 0.255320")


@exhaustive
def test_red_period_under_a_barrier():
    model = book(claims.Erlang(2, 2.0))
    found = jxr.red_period_transform(model, 2.5, 0.3, strategy=jxr.Barrier(4.0))
    assert_close(found, 0.717983869609, 1e-10)


@exhaustive
def test_moments_of_the_maximal_loss():
    # IV.3c. They are the integrals of psi(u) and of 2 u psi(u).
    u, weights = np.polynomial.laguerre.laggauss(96)
    terms = weights * np.exp(u) * jxr.ruin_probability(two_phases(1.0), u)
    assert_printed([terms.sum(), 2 * u @ terms], "0.6904762 1.3730159")


def test_fractional_brownian_motion():
    # XIII.7.
    model = jxr.dependence.FractionalBrownian(drift=0.5, sigma=1.0, hurst=0.7)
    assert_printed(-jxr.dependence.log_ruin_asymptote(model, 3.0), "1.242770")


@exhaustive
def test_tax():
    found = jxr.ruin_probability(exponential(1.3, 1.6, 1.2), 2.0, strategy=jxr.Tax(0.3))
    assert_printed(found, "0.2626069750")


@exhaustive
def test_constant_claims():
    found = ruin(book(claims.Deterministic(1.0), 1.0, 0.9), [2.5, 10.0, 30.0])
    assert_close(found, [0.5560997021, 0.1175969796, 0.001867000799], 1e-8)


@exhaustive
def test_a_phase_type_law():
    # IX.1, example 1.6.
    law = claims.PhaseType([0.5, 0.5], [[-1.5, 9 / 14], [3.5, -5.5]])
    assert_close(law.moment(2), 2 * (32 / 35 + 3 / (35 * 36)), 1e-13)
    assert_close(law.density(0.7), (32 * np.exp(-0.7) + 18 * np.exp(-4.2)) / 35, 1e-13)
    assert_close(law.tail_rate, 1, 1e-9)
    other = claims.PhaseType([0.6, 0.4], [[-2, 1.5], [0.3, -1.2]])
    assert_printed(jxr.ruin_probability(book(other, 2.4, 1.3), 2.0), "0.4412903057")


@exhaustive
def test_renewal_densities_of_two_phases():
    # IX.2, examples 2.4 to 2.6.
    def density(law):
        return jxr.invert_laplace(lambda s: 1 / (s * law.survival_transform(s)) - 1, 0.7)

    assert_close(density(claims.Erlang(2, 3.0)), 1.5 * (1 - np.exp(-4.2)), 1e-9)
    k = 1 * 0.7 + 4 * 0.3
    expected = (4 + np.exp(-0.7 * k) * 9 * 0.21) / k
    assert_close(density(claims.HyperExponential([0.3, 0.7], [1.0, 4.0])), expected, 1e-9)


@exhaustive
def test_matrix_exponential_laws():
    def from_transform(numerator, denominator):
        """Both are cubic polynomials' coefficients, from the constant up."""
        lower = -np.array(denominator[:3]) / denominator[3]
        companion = [[0, 1, 0], [0, 0, 1], lower.tolist()]
        return claims.MatrixExponential(np.array(numerator) / denominator[3], companion, [0, 0, 1])

    # IX.6, examples 6.3 and 6.4.
    x, p, d = np.array([0.3, 0.7, 2.5]), 4 * np.pi**2, 0.2
    wavy = from_transform([1 + p, 0, 0], [1 + p, 3 + p, 3, 1])
    assert_close(wavy.density(x), (1 + 1 / p) * (1 - np.cos(2 * np.pi * x)) * np.exp(-x), 1e-11)
    dipping = from_transform(
        [225 * d + 105, 120 * d, 15 * (1 + d)],
        [225 * d + 105, 161 + 345 * d, 135 * d + 63, 7 + 15 * d],
    )
    expected = 15 * np.exp(-x) * ((2 * np.exp(-2 * x) - 1) ** 2 + d) / (7 + 15 * d)
    assert_close(dipping.density(x), expected, 1e-11)


def test_subexponential_asymptote():
    model = book(claims.Lomax(2.5, 1.0), 2.0, 1.5)
    assert_printed(values("subexponential", model, [10, 100, 1000]), "0.02741 0.985e-3 3.158e-5")
    # X.4. With the limit law that the book prints it would be 1.155e-5.
    assert_printed(values("subexponential by", model, [1000], 200.0), "7.55e-6")


@exhaustive
def test_a_power_tail_lies_within_panjer_bounds():
    model, u = book(claims.Lomax(2.5, 1.0), 2.0, 1.5), [10.0, 100.0, 1000.0]
    low, high = [0.037328, 1.04396e-3, 3.17419e-5], [0.037373, 1.04525e-3, 3.17779e-5]
    lower, upper = at(jxr.ruin_bounds, model, u)
    exact = ruin(model, u)
    assert np.all((np.maximum(low, lower) < exact) & (exact < np.minimum(high, upper)))


def test_how_a_wrong_tail_index_misleads():
    # The table in X.6c.
    x = np.array([20.5, 99.0, 463.0, 2153.0])
    assert_printed(
        claims.Lomax(1.5, 1.0).quantile(1 - 0.1 ** np.arange(2, 6)), "20.5 99.0 463 2153"
    )
    assert_printed(claims.Lomax(1.6, 1.0).survival(x), "0.007 0.0006 0.00005 0.000005")
    assert_printed(claims.Lomax(1.5, 1.0).survival(x), "0.010 0.0010 0.00010 0.000010")
    assert_printed(claims.Lomax(1.4, 1.0).survival(x), "0.014 0.0016 0.00018 0.000022")


def test_hill_estimates_drift_down_as_more_losses_are_used():
    # X.6c, example 6.4: 1.6 to 1.4 from 50 to 500 of 10,000 losses, in one random sample.
    samples = np.random.default_rng(0).pareto(1.5, (40, 10_000))
    counts = np.array([50, 200, 500, 2000])
    found = np.array([inference.hill(losses).value[1 - counts] for losses in samples])
    spread = found.std(axis=0)
    assert_close(spread * np.sqrt(counts) / found.mean(axis=0), 1, 0.3)
    assert np.all(np.abs(found.mean(axis=0) - [1.71, 1.51, 1.37, 1.17]) < 2.5 * spread)
    assert np.all(np.diff(found.mean(axis=0)) < 0)
