"""Maximum likelihood against closed forms and SciPy."""

import warnings

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxruin as jxr
from jaxruin import claims
from jaxruin.inference import Family
from tests.support import DANISH, assert_close

exhaustive = pytest.mark.exhaustive
pytestmark = pytest.mark.filterwarnings("error::jaxruin.ConvergenceWarning")


def draws(law, count, seed=0):
    return law.rvs(count, random_state=np.random.default_rng(seed))


def log_likelihood(law, losses, truncation=0.0, limit=np.inf):
    terms = np.where(losses < limit, law.logpdf(losses), law.logsf(min(limit, losses.max())))
    return np.sum(terms - law.logsf(truncation))


def curvature(function, point, step=1e-4):
    moves = np.diag(step * np.abs(point))
    signs = [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    mixed = [
        [sum(s * t * function(point + s * a + t * b) for s, t in signs) for a in moves]
        for b in moves
    ]
    return np.array(mixed) / (4 * np.outer(np.diag(moves), np.diag(moves)))


def assert_is_maximum(fit, function, truth):
    """The fit maximises an independent `function` of its estimates, and is near the truth."""
    found = np.array(list(fit.estimates.values()))
    assert fit.converged
    assert_close(fit.log_likelihood, function(found), 1e-10)
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 3000}
    with np.errstate(all="ignore"):
        other = optimize.minimize(
            lambda p: -function(p), truth, method="Nelder-Mead", options=options
        )
    assert_close(found, other.x, 1e-4)
    assert_close(fit.covariance, np.linalg.inv(-curvature(function, found)), 5e-3)
    assert np.all(np.abs(found - truth) < 3.5 * np.sqrt(np.diag(fit.covariance)))


@exhaustive
@pytest.mark.filterwarnings("ignore::jaxruin.FitWarning")
@pytest.mark.parametrize("truth", [(0.5, 30, 12), (0.02, 1e6, 2e4), (-0.3, 5, 1)])
def test_block_maxima(truth):
    def law(p):
        return stats.genextreme(-p[0], *p[1:])

    maxima = draws(law(truth), 200)
    fit = jxr.fit_claims(claims.GeneralizedExtremeValue, maxima)
    assert_is_maximum(fit, lambda p: law(p).logpdf(maxima).sum(), truth)


def test_danish_fits_match_scipy():
    excess = DANISH[DANISH > 10] - 10
    shape = jxr.fit_claims(claims.GeneralizedPareto, excess).model.shape
    assert_close(shape, 0.4969857969661649, 1e-5)
    truncated = jxr.fit_claims(claims.Lomax, DANISH, truncation=1.0)
    assert_close(truncated.log_likelihood, -3339.010527305271, 1e-10)
    with pytest.warns(jxr.FitWarning, match="start abruptly at 1"):
        capped = jxr.fit_claims(claims.LogNormal, DANISH.clip(max=50), limit=50.0)
    assert_close(capped.model.sigma, 0.7081924736402065, 1e-6)


def test_exponential_has_its_closed_form_and_both_laws():
    losses = [1.0, 1.5, 2.0, 4.0, 6.0, 9.0]
    fit = jxr.fit_claims(claims.Exponential, losses, truncation=1.0, limit=6.0)
    rate = 4 / 14.5
    assert_close([fit.model.rate, fit.covariance[0, 0]], [rate, rate**2 / 4], 1e-10)
    value = 4 * np.log(rate) - 4
    scores = [fit.log_likelihood, fit.aic, fit.bic]
    assert_close(scores, [value, 2 - 2 * value, np.log(6) - 2 * value], 1e-12)
    assert_close(fit.recorded.survival([0.5, 3.0, 6.0]), [1, np.exp(-2 * rate), 0], 1e-10)
    assert fit.law is fit.model


def case(family, scipy_law, truth, marks=exhaustive):
    return pytest.param(family, scipy_law, truth, marks=marks, id=family.__name__)


@pytest.mark.parametrize(
    ("family", "scipy_law", "truth"),
    [
        case(claims.Weibull, lambda a, b: stats.weibull_min(a, scale=b), [0.8, 2.0], ()),
        case(claims.LogNormal, lambda m, s: stats.lognorm(s, scale=np.exp(m)), [0.7, 1.1]),
        case(claims.Gamma, lambda a, b: stats.gamma(a, scale=1 / b), [2.5, 0.7]),
        case(claims.Lomax, lambda a, b: stats.lomax(a, scale=b), [2.2, 3.0]),
        case(claims.GeneralizedPareto, lambda a, b: stats.genpareto(a, scale=b), [-0.2, 3.0]),
        case(claims.InverseGaussian, lambda m, s: stats.invgauss(m / s, scale=s), [2.0, 5.0]),
        case(claims.Burr, lambda a, p, b: stats.burr12(p, a, scale=b), [1.2, 2.5, 2.0]),
    ],
)
def test_truncated_and_censored_fits_recover_the_truth(family, scipy_law, truth):
    law = scipy_law(*truth)
    low, high = law.ppf([0.15, 0.95])
    losses = draws(law, 4000)
    losses = losses[losses >= low].clip(max=high)
    fit = jxr.fit_claims(family, losses, truncation=low, limit=high)
    assert_is_maximum(fit, lambda p: log_likelihood(scipy_law(*p), losses, low, high), truth)


@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_the_unit_of_money_changes_nothing(unit):
    one, other = (jxr.fit_claims(claims.Lomax, DANISH * k, truncation=k) for k in (1.0, unit))
    assert_close([other.model.shape, other.model.scale / unit], list(one.estimates.values()), 1e-10)
    assert_close(other.covariance / np.outer([1, unit], [1, unit]), one.covariance, 1e-8)


def test_truncated_gamma_runs_to_a_boundary_and_gives_no_interval():
    with pytest.warns(jxr.ConvergenceWarning, match="boundary, where shape runs to 0"):
        fit = jxr.fit_claims(claims.Gamma, DANISH, truncation=1.0)
    assert not fit.converged
    assert np.isnan(fit.covariance).all()

    def at_shape_zero(rate):
        return np.sum(np.log(DANISH) + rate * DANISH + np.log(special.exp1(rate)))

    limit = optimize.minimize_scalar(at_shape_zero, bounds=(0.01, 1), options={"xatol": 1e-10})
    assert_close(fit.log_likelihood, -limit.fun, 1e-9)
    for method in (None, "bootstrap"):
        with pytest.raises(ValueError, match=r"gives no interval.*boundary"):
            jxr.uncertainty(lambda law: law.rate, fit, method=method)


def test_light_tails_send_lomax_to_a_boundary():
    with pytest.warns(jxr.ConvergenceWarning, match="shape runs to infinity"):
        fit = jxr.fit_claims(claims.Lomax, np.linspace(1, 3, 50), truncation=1.0)
    assert_close(fit.log_likelihood, -50.0, 1e-7)  # the exponential limit


def test_a_superfluous_phase_is_reported():
    with pytest.warns(jxr.ConvergenceWarning, match="Singular Hessian|boundary"):
        fit = jxr.fit_claims(claims.HyperExponential, draws(stats.gamma(3), 300))
    assert not fit.converged


def test_hyperexponential():
    losses = draws(stats.expon(), 3000) * np.where(draws(stats.uniform(), 3000, 1) < 0.8, 1, 10)
    fit = jxr.fit_claims(claims.HyperExponential, losses)

    def function(p):
        parts = np.array([p[0], 1 - p[0]]) * p[1:] * np.exp(-np.outer(losses, p[1:]))
        return np.log(parts.sum(axis=1)).sum()

    assert fit.degrees_of_freedom == 3
    assert_close(fit.covariance[0], -fit.covariance[1], 1e-9)
    assert_is_maximum(without(fit, 1), function, [0.8, 1.0, 0.1])


def without(fit, index):
    """The fit less a weight that the others determine."""
    kept = np.delete(np.arange(len(fit.parameters)), index)
    fields = {"parameters": tuple(np.array(fit.parameters)[kept].tolist())}
    return jxr.Fit(**vars(fit) | fields | {"covariance": fit.covariance[np.ix_(kept, kept)]})


@exhaustive
def test_mixture_of_lognormals():
    small, large = draws(stats.norm(1, 0.5), 1400), draws(stats.norm(3, 0.8), 600, 1)
    losses = np.exp(np.append(small, large))
    fit = jxr.fit_claims(Family(claims.Mixture, components=[claims.LogNormal] * 2), losses)

    def function(p):
        one, two = (stats.lognorm.pdf(losses, s, scale=np.exp(m)) for m, s in (p[1:3], p[3:]))
        return np.log(p[0] * one + (1 - p[0]) * two).sum()

    assert_is_maximum(without(fit, 1), function, [0.7, 1.0, 0.5, 3.0, 0.8])


@exhaustive
def test_two_coxian_phases_reach_the_hyperexponential_maximum():
    losses = DANISH[:500] - 1
    coxian = jxr.fit_claims(claims.PhaseType, losses)
    mixture = jxr.fit_claims(claims.HyperExponential, losses)
    assert coxian.degrees_of_freedom == 3
    assert_close(coxian.log_likelihood, mixture.log_likelihood, 1e-11)
    errors = [jxr.uncertainty(lambda law: law.mean, fit).error for fit in (coxian, mixture)]
    assert_close(*errors, 1e-6)


def test_spliced_law_has_its_closed_form():
    family = Family(claims.Spliced, body=claims.Exponential, tail=claims.Pareto, threshold=10.0)
    losses = DANISH - 1
    fit, above = jxr.fit_claims(family, losses), losses[losses > 10]
    share, shape = len(above) / len(losses), 1 / np.mean(np.log(above / 10))
    body_mean = losses[losses <= 10].mean()
    rate = optimize.brentq(lambda b: 1 / b - 10 / np.expm1(10 * b) - body_mean, 0.1, 5)
    assert_close(list(fit.estimates.values()), [rate, shape, share], 1e-8)
    variances = [shape**2 / len(above), share * (1 - share) / len(losses)]
    assert_close(np.diag(fit.covariance)[1:], variances, 1e-6)


@exhaustive
def test_spliced_tail_is_the_peaks_over_threshold_fit():
    parts = {"body": claims.LogNormal, "tail": claims.GeneralizedPareto, "threshold": 10.0}
    fit = jxr.fit_claims(Family(claims.Spliced, **parts), DANISH, truncation=1.0)
    assert_close(fit.model.tail.law.shape, 0.4969857969661649, 1e-5)
    assert_close(fit.recorded.survival(10.0), np.mean(DANISH > 10), 1e-8)


def test_pareto_starts_at_the_truncation_or_the_least_loss():
    losses = DANISH[DANISH > 2]
    known = jxr.fit_claims(claims.Pareto, losses, truncation=2.0)
    assert known.parameters == ("shape",)
    assert_close(known.model.shape, 1 / np.mean(np.log(losses / 2)), 1e-10)
    free = jxr.fit_claims(claims.Pareto, losses)
    shape, _, minimum = stats.pareto.fit(losses, floc=0)
    assert_close([free.model.shape, free.model.minimum], [shape, minimum], 1e-10)
    assert free.degrees_of_freedom == 2
    with pytest.raises(ValueError, match="bootstrap fails"):
        jxr.uncertainty(lambda law: law.shape, free, method="bootstrap")


def test_uniform_ends():
    fit = jxr.fit_claims(claims.Uniform, [1.0, 2.0, 2.5, 5.0])
    assert fit.estimates == pytest.approx({"low": 1.0, "high": 5.0}, rel=1e-14)
    assert_close(fit.log_likelihood, -4 * np.log(4), 1e-12)


@exhaustive
def test_erlang_takes_the_best_whole_shape():
    losses = draws(stats.gamma(3.4), 500)
    values = [log_likelihood(stats.gamma(k, scale=losses.mean() / k), losses) for k in range(1, 9)]
    fit = jxr.fit_claims(claims.Erlang, losses)
    assert (fit.model.shape, fit.degrees_of_freedom) == (np.argmax(values) + 1, 2)
    assert_close(fit.log_likelihood, max(values), 1e-11)


def test_held_parameters_and_given_starts():
    held = jxr.fit_claims(Family(claims.Lomax, scale=1.0), DANISH, truncation=1.0)
    assert_close(held.estimates["shape"], 1 / np.mean(np.log((1 + DANISH) / 2)), 1e-10)
    assert held.parameters == ("shape",)
    distant = jxr.fit_claims(claims.Lomax(shape=30.0, scale=1e-3), DANISH, truncation=1.0)
    assert_close(distant.log_likelihood, -3339.010527305271, 1e-10)


def test_a_law_given_by_its_survival_alone():
    class LogLogistic(claims.AbstractClaimLaw):
        power: jax.Array = eqx.field()
        scale: jax.Array = eqx.field()

        def survival(self, x):
            return 1 / (1 + (x / self.scale) ** self.power)

    losses = draws(stats.fisk(2.5, scale=40), 500)
    fit = jxr.fit_claims(LogLogistic, losses)
    assert_is_maximum(
        fit, lambda p: log_likelihood(stats.fisk(p[0], scale=p[1]), losses), [2.5, 40]
    )


def test_a_bounded_generalised_pareto_law_is_not_regular():
    with pytest.warns(jxr.ConvergenceWarning, match=r"below -0\.5"):
        fit = jxr.fit_claims(claims.GeneralizedPareto, draws(stats.genpareto(-0.7), 500))
    assert np.isnan(fit.covariance).all()


def test_zeros_and_undeclared_caps_are_caught():
    with pytest.raises(ValueError, match=r"11 of the losses are 0, where the density"):
        jxr.fit_claims(claims.LogNormal, DANISH - 1, limit=50.0)
    with pytest.warns(jxr.FitWarning, match="give limit"):
        jxr.fit_claims(claims.Lomax, DANISH.clip(max=20), truncation=1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not jxr.fit_claims(claims.Exponential, draws(stats.gamma(40), 500)).warnings


@pytest.mark.parametrize(
    ("family", "losses", "options", "message"),
    [
        (claims.Lomax, [1, np.nan, 3], {}, r"losses\[1\] is nan.*missing"),
        (claims.Lomax, [1, None, 3], {}, "missing"),
        (claims.Lomax, [1, -2, 3], {}, "negative"),
        (claims.Lomax, [1, 2, 3], {"truncation": 2}, "below the truncation 2. Lower it"),
        (claims.Lomax, [1, 2, 3], {"truncation": [1, 1]}, "2 values for 3 losses"),
        (claims.Lomax, [1, 2, 3], {"limit": 1}, "no loss is below the limit"),
        (claims.Lomax, [], {}, "too few"),
        (claims.Lomax, [1, 2], {}, "needs at least 3"),
        (claims.Lomax, [2, 2, 2], {}, "all 3 losses equal 2"),
        (claims.Lomax, [[1, 2], [3, 4]], {}, "Pick one column"),
        (claims.Lomax, "claims.csv", {}, "use read_claims"),
        ("lomax", [1, 2, 3], {}, "must be a class"),
        (jxr.levy.GammaProcess, [1, 2, 3], {}, "use fit_totals"),
        (claims.Empirical, [1, 2, 3], {}, "its own estimate"),
        (claims.Mixture, [1, 2, 3], {}, r"Family\(Mixture, components"),
        (Family(claims.Gamma, shape=-1), [1, 2, 3], {}, "shape must be positive"),
        (Family(claims.Pareto, minimum=2), [1, 2, 3], {}, "no density"),
    ],
)
def test_bad_input_is_named(family, losses, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jxr.fit_claims(family, losses, **options)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_data_frame_columns(library):
    column = pytest.importorskip(library).Series([1, 2, 4, 5])
    assert_close(jxr.fit_claims(claims.Exponential, column).model.rate, 1 / 3, 1e-10)


@exhaustive
def test_float32():
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.simplefilter("ignore", jxr.PrecisionWarning)
        fit = jxr.fit_claims(claims.Lomax, DANISH * 1e6, truncation=1e6)
        found = jxr.uncertainty(lambda law: law.shape, fit)
        with pytest.warns(jxr.ConvergenceWarning, match="boundary"):
            jxr.fit_claims(claims.Lomax, np.linspace(1, 3, 50), truncation=1.0)
    assert_close([found.value, found.error], [1.63579, 0.089191], 1e-3)


@pytest.mark.parametrize(
    ("capped", "kind"),
    [(1250.1 - 250.1, float), (1e6 + 1000.1 - (1e6 + 0.1), float), (999.99994, "f4")],
)
def test_a_loss_within_rounding_of_a_cut_is_on_it(capped, kind):
    losses = np.array([100.1 - 0.1 - 2e-14, 340.0, 610.0, 999.99] + [capped] * 6, kind)
    fit = jxr.fit_claims(claims.Exponential, losses, truncation=100.0, limit=1000.0)
    assert_close(fit.model.rate, 4 / (240 + 510 + 899.99 + 6 * 900), 1e-7)
