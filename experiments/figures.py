"""Draw the figures of the pages on horizons, penalties and dividends into docs/images."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import report
from matplotlib.axes import Axes

import jaxruin as jxr


def deficit_tails(axis: Axes) -> None:
    y = np.geomspace(0.05, 100, 80)
    laws = {
        "exponential": jxr.claims.Exponential(1.0),
        "lognormal, sigma 1": jxr.claims.LogNormal(-0.5, 1.0),
    }
    for colour, (name, law) in enumerate(laws.items()):
        model = jxr.CramerLundberg(premium=1.2, intensity=1.0, claims=law)
        curves = jxr.deficit_survival(model, np.array([[0.0], [100.0]]), y)
        axis.loglog(y, curves[0], f"C{colour}", label=f"{name}, capital 0")
        axis.loglog(y, curves[1], f"C{colour}--", label=f"{name}, capital 100")
    axis.set(xlabel="y", ylabel="P(deficit > y, given ruin)", ylim=(1e-4, 1.5))
    axis.legend(frameon=False)


def state_at_ruin(axis: Axes) -> None:
    model = jxr.CramerLundberg(premium=1.2, intensity=1.0, claims=jxr.claims.Erlang(2, 2.0))
    surplus, deficit = np.linspace(0, 3, 121), np.linspace(0, 2.5, 101)
    density = jxr.joint_density(model, 1.0, surplus, deficit[:, None])
    filled = axis.contourf(surplus, deficit, density, levels=12, cmap="Blues")
    axis.figure.colorbar(filled, label="joint density, from capital 1")
    axis.set(xlabel="surplus before ruin", ylabel="deficit")


def two_optima(axis: Axes) -> None:
    levels = np.linspace(0.02, 20, 300)
    for colour, sigma in enumerate([0.0, 1.4, 2.0]):
        claims = jxr.claims.Erlang(2, 1.0)
        model = jxr.CramerLundberg(premium=21.4, intensity=10.0, claims=claims, sigma=sigma)
        best = jxr.optimal_barrier(model, q=0.1)
        worth = 1 / jxr.scale_w(model, np.append(levels, best), q=0.1, derivative=1)
        axis.plot(levels, worth[:-1], f"C{colour}", label=f"sigma {sigma:g}")
        axis.plot(best, worth[-1], f"C{colour}o")
    axis.set(xlabel="barrier", ylabel="dividends per unit of W(u)", ylim=(36, 47))
    axis.legend(frameon=False)


def gain_of_bands(axis: Axes) -> None:
    model = jxr.CramerLundberg(premium=21.4, intensity=10.0, claims=jxr.claims.Erlang(2, 1.0))
    u, bands = np.linspace(0, 14, 141), jxr.optimal_bands(model, q=0.1)
    for name, strategy in [("best bands", bands), ("barrier at 10.34", jxr.Barrier(10.34))]:
        gain = jxr.dividend_value(model, u, strategy, q=0.1) - (u + 21.4 / 10.1)
        axis.plot(u, gain, label=name)
    axis.axvspan(bands.floors[0], bands.barriers[1], color="0.93", label="bands pay nothing")
    axis.axhline(0, color="0.4", linewidth=0.8)
    axis.set(xlabel="capital", ylabel="gain over the best barrier, at 0")
    axis.legend(frameon=False, loc="lower right")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    pages = {"penalties": (state_at_ruin, deficit_tails), "dividends": (two_optima, gain_of_bands)}
    for page, panels in pages.items():
        figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
        for draw, axis in zip(panels, axes, strict=True):
            draw(axis)
        figure.savefig(report.DOCS / "images" / f"{page}.png", dpi=100)


if __name__ == "__main__":
    main()
