from .plots import (
    plot_counts,
    plot_dividends,
    plot_mean_excess,
    plot_paths,
    plot_qq,
    plot_ruin,
    plot_sensitivities,
    plot_stability,
    plot_tail,
)

__all__ = [
    "plot_counts",
    "plot_dividends",
    "plot_mean_excess",
    "plot_paths",
    "plot_qq",
    "plot_ruin",
    "plot_sensitivities",
    "plot_stability",
    "plot_tail",
]
