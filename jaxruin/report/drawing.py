"""Computed results drawn on a matplotlib axis. Nothing here calls a verb."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..inference.families import law_name
from ..inference.results import Counts
from ..inference.tails import TailCurve
from .barrier import BarrierCurve
from .curves import RuinCurve
from .lines import Pooling
from .losses import Quantiles, Tails
from .simulation import Paths
from .wording import amount, percent, period, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "none"}


def _plain(text: str) -> str:
    """Between dollar signs matplotlib would see a formula."""
    return text.replace("$", r"\$")


def _tick(value: float, _: int) -> str:
    return amount(value, 6, longest=1e6)


def _amounts(axis: Any, label: str) -> None:
    axis.set_label_text(label)
    axis.set_major_formatter(_tick)
    axis.set_minor_formatter("")
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high < 100 * low:
        # Too few powers of ten fall in view to read the axis by.
        axis.get_major_locator().set_params(subs=(1.0, 2.0, 5.0))


def _shares(axis: Any, label: str) -> None:
    _amounts(axis, label)
    axis.set_major_formatter(lambda value, _: percent(value))


def draw_counts(ax: "Axes", counts: Counts) -> None:
    places = np.arange(len(counts.periods))
    ax.bar(places, counts.observed, color="C0", alpha=0.75, label="observed")
    ax.plot(places, counts.expected, color="C1", label="at one Poisson rate")
    every = math.ceil(len(places) / 7)
    ax.set_xticks(places[::every], [_plain(name) for name in counts.periods[::every]])
    ax.set_ylim(0, 1.25 * max(counts.observed))
    _amounts(ax.yaxis, "Claims")
    ax.legend(loc="upper left", ncols=2)


def draw_quantiles(ax: "Axes", quantiles: Quantiles) -> None:
    ax.loglog(quantiles.fitted, quantiles.observed, color="C0", **_DOTS)
    both = np.append(quantiles.fitted, quantiles.observed)
    ends = [both[both > 0].min(), both.max()]
    ax.plot(ends, ends, **_GUIDE)
    _amounts(ax.xaxis, f"Quantile of the fitted {_plain(law_name(quantiles.family))}")
    _amounts(ax.yaxis, "Observed loss")


def draw_tails(ax: "Axes", tails: Tails) -> None:
    ax.loglog(tails.losses, tails.shares, color="0.25", label="losses", **_DOTS)
    for family, survival in tails.survivals:
        ax.plot(tails.sizes, survival, label=_plain(family))
    ax.set_ylim(tails.shares.min() / 10, 1.5)
    _amounts(ax.xaxis, "Loss")
    _shares(ax.yaxis, "Chance of a larger loss")
    ax.legend(loc="lower left")


def _by_threshold(ax: "Axes", curve: TailCurve, chosen: float, label: str) -> None:
    """With a 95% band, and a line at the `chosen` threshold if that is finite."""
    ax.plot(curve.threshold, curve.value, color="C0", label="estimate")
    low, high = curve.value - 1.96 * curve.error, curve.value + 1.96 * curve.error
    ax.fill_between(curve.threshold, low, high, color="C0", alpha=0.16, lw=0, label="95% band")
    if math.isfinite(chosen):
        ax.axvline(chosen, label=f"threshold, {amount(chosen)}", **_GUIDE)
    _amounts(ax.xaxis, "Threshold")
    _amounts(ax.yaxis, label)
    ax.legend(loc="best")


def draw_mean_excess(ax: "Axes", curve: TailCurve, chosen: float) -> None:
    _by_threshold(ax, curve, chosen, "Mean excess")
    ax.set_ylim(bottom=0)


def draw_stability(ax: "Axes", curve: TailCurve, chosen: float) -> None:
    ax.set_xscale("log")
    _by_threshold(ax, curve, chosen, "Shape of the tail")


def draw_ruin(ax: "Axes", curves: Sequence[RuinCurve], target: float) -> None:
    right = max(curve.capitals[-1] for curve in curves)
    for curve in curves:
        # Certain ruin is a level line across the chart.
        capitals = [curve.capitals[0], right] if curve.required == math.inf else curve.capitals
        (line,) = ax.loglog(capitals, curve.probabilities, label=period(curve.horizon))
        if curve.band is not None:
            ax.fill_between(curve.capitals, *curve.band, color=line.get_color(), alpha=0.16, lw=0)
        if 0 < curve.required < math.inf:
            ax.plot(curve.required, target, "o", color=line.get_color(), markersize=5)
    ax.axhline(target, label=f"target, {percent(target)}", **_GUIDE)
    ax.set_ylim(min(target, *(curve.probabilities[0] for curve in curves)) / 2.5, 1.1)
    ax.set_xlim(curves[0].capitals[0], right)
    _amounts(ax.xaxis, "Starting capital")
    _shares(ax.yaxis, "Probability of ruin")
    ax.legend(loc="best")


def draw_elasticities(ax: "Axes", groups: Mapping[str, Mapping[str, float]], label: str) -> None:
    """A bar for each parameter in each group. The parameter with the longest bar is on top."""
    tables = list(groups.values())
    names = sorted(tables[0], key=lambda name: -max(abs(table[name]) for table in tables))
    places, height = np.arange(len(names)), 0.8 / len(groups)
    for index, (group, table) in enumerate(groups.items()):
        values = [round(table[name], 3) + 0.0 for name in names]
        offset = (index + 0.5) * height - 0.4
        bars = ax.barh(places + offset, values, height, label=_plain(group))
        shown = [amount(value, 2) for value in values]
        ax.bar_label(bars, shown, padding=3, fontsize="x-small")
    ax.set_yticks(places, [_plain(short_name(name)) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.axvline(0, color="0.35", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.08)
    ax.set_xlabel(label)
    if len(groups) > 1:
        ax.legend(loc="best")


def draw_pooling(ax: "Axes", pooling: Pooling) -> None:
    names, alone, parts, _ = zip(*pooling.lines, strict=True)
    places = np.arange(len(names))
    ax.barh(places - 0.2, alone, 0.4, color="0.7", label="stand-alone")
    ax.barh(places + 0.2, parts, 0.4, color="C0", label="allocated")
    ax.set_yticks(places, [_plain(name[:30]) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.axvline(0, color="0.35", linewidth=0.8)
    _amounts(ax.xaxis, f"Capital for {period(pooling.horizon)}")
    ax.legend(loc="best")


def draw_barrier(ax: "Axes", curve: BarrierCurve) -> None:
    ax.plot(curve.levels, curve.values, color="C0")
    ax.axvline(curve.best, label=f"best barrier, {amount(curve.best)}", **_GUIDE)
    _amounts(ax.xaxis, "Barrier")
    _amounts(ax.yaxis, "Expected discounted dividends")
    ax.legend(loc="best")


def draw_paths(ax: "Axes", paths: Paths) -> None:
    for surplus in paths.surpluses:
        # A ruined path stays at its deficit, which need not be drawn to the end.
        below = np.flatnonzero(surplus < 0)
        end = below[0] + 1 if len(below) else len(surplus)
        style = {"color": "C3", "zorder": 3} if len(below) else {"color": "C0", "alpha": 0.5}
        ax.plot(paths.times[:end], surplus[:end], linewidth=0.7, **style)
    ax.axhline(0, **_GUIDE)
    # One huge deficit would flatten every other path.
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, -0.25 * high), high)
    ax.set_xlabel("Years")
    _amounts(ax.yaxis, "Surplus")
