from .plots import (
    plot_counts,
    plot_dividends,
    plot_paths,
    plot_qq,
    plot_ruin,
    plot_sensitivities,
    plot_tail,
)

__all__ = [
    "plot_counts",
    "plot_dividends",
    "plot_paths",
    "plot_qq",
    "plot_ruin",
    "plot_sensitivities",
    "plot_tail",
]
