import dataclasses
import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxruin as jxr
from jaxruin import report
from jaxruin.report import drawing
from jaxruin.report.simulation import Paths
from jaxruin.report.wording import amount


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def fit():
    """A thousand losses on the quantiles of an exponential law, recorded from 5."""
    return jxr.fit_claims(
        jxr.claims.Exponential, 5 - np.log((np.arange(1000) + 0.5) / 1000), truncation=5.0
    )


def test_a_true_law_lies_on_the_diagonal_after_truncation(ax, fit):
    report.plot_qq(ax, fit)
    fitted, observed = ax.lines[0].get_data()
    assert fitted == pytest.approx(observed, rel=1e-3)
    assert (observed.max(), observed.min()) == (fit.observations.max(), fit.observations.min())
    assert len(observed) <= 400


def test_the_fitted_tail_is_that_of_recorded_losses(ax, fit):
    report.plot_tail(ax, fit)
    (losses, shares), (sizes, survival) = (line.get_data() for line in ax.lines)
    assert shares == pytest.approx(np.exp(5 - losses), abs=1e-3)
    assert survival == pytest.approx(np.exp(5 - sizes), rel=0.02)


def test_a_name_with_dollars_is_not_a_formula(ax, fit):
    report.plot_tail(ax, dataclasses.replace(fit, family=r"$\nothing$ <b>"))
    drawn = io.StringIO()
    ax.figure.savefig(drawn, format="svg")
    assert "nothing" in drawn.getvalue()
    assert "<b>" not in drawn.getvalue()


def test_a_ruined_path_ends_at_ruin(ax):
    drawing.draw_paths(ax, Paths(np.arange(4.0), np.array([[1, 2, 3, 4], [1, -2, -2, -2]])))
    assert [line.get_ydata().tolist() for line in ax.lines[:2]] == [[1, 2, 3, 4], [1, -2]]


def test_bad_arguments_are_explained(ax, fit):
    model = jxr.BrownianMotion(drift=0.5, sigma=1.0)
    with pytest.raises(TypeError, match="fit_claims or fit_model"):
        report.plot_qq(ax, model)
    with pytest.raises(TypeError, match="plot_ruin"):
        report.plot_ruin(ax, fit)
    with pytest.raises(ValueError, match="horizons must be positive"):
        report.plot_ruin(ax, model, horizons=[0.0])
    with pytest.raises(ValueError, match="no counts"):
        report.plot_counts(ax, fit)
    with pytest.raises(ValueError, match="same losses"):
        report.plot_tail(ax, fit, dataclasses.replace(fit, observations=np.ones(3)))


@pytest.mark.parametrize(
    ("value", "text"),
    [(9225768.1, "9,230,000"), (0.004997, "0.005"), (-1e15, "-1\xd710¹⁵"), (9.999e-6, "10⁻⁵")],
)
def test_amounts_keep_three_digits(value, text):
    assert amount(value) == text


def test_a_fit_gives_a_band_unless_ruin_may_be_certain(ax):
    losses = -np.log((np.arange(100) + 0.5) / 100)

    def bands(premium):
        fit = jxr.fit_model(jxr.claims.Exponential, losses, premium=premium, exposure=1.0)
        report.plot_ruin(ax, fit, horizons=[np.inf])
        return len(ax.collections)

    with pytest.warns(jxr.FitWarning, match="expected claims above the premium"):
        assert bands(110.0) == 0
    assert bands(200.0) == 1


def test_threshold_plots_are_level_for_an_exponential_tail_and_mark_the_threshold(fit):
    family = jxr.inference.Family(jxr.claims.Spliced, body=jxr.claims.Empirical, threshold=7.0)
    spliced = jxr.fit_claims(family, fit.observations)
    for plot, level in ((report.plot_mean_excess, 1.0), (report.plot_stability, 0.0)):
        ax = Figure().subplots()
        plot(ax, spliced)
        (thresholds, values), (marked, _) = (line.get_data() for line in ax.lines)
        assert values[thresholds < 7] == pytest.approx(level, abs=0.03)
        assert marked[0] == 7


def test_plots_count_each_loss_by_its_weight(ax):
    report.plot_tail(ax, jxr.fit_claims(jxr.claims.Exponential, [1, 2, 4], weights=[5, 2, 1]))
    assert ax.lines[0].get_ydata().tolist() == [1 / 8, 3 / 8, 1]
