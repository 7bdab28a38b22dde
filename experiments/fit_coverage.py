"""How often 95% intervals cover the truth, on data simulated with NumPy. Prints a Markdown table.

Run: python experiments/fit_coverage.py
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxruin as jxr

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")
random = np.random.default_rng(0)
laws = jxr.claims


def study(title: str, truth: dict[str, float], trial: Callable[[], Any], trials: int) -> None:
    """`trial` gives estimates, lower ends and upper ends. A NaN interval counts as a miss."""
    value, low, high = (
        np.array([trial() for _ in range(trials)]).reshape(trials, 3, -1).swapaxes(0, 1)
    )
    for i, (name, true) in enumerate(truth.items()):
        covered = np.mean((low[:, i] <= true) & (true <= high[:, i]))
        cells = (
            title,
            name,
            f"{true:.3g}",
            f"{np.median(value[:, i]):.3g}",
            f"{covered:.1%}",
            trials,
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def parameters(fit: jxr.Fit) -> tuple:
    value, error = np.array(list(fit.estimates.values())), np.sqrt(np.diag(fit.covariance))
    return value, value - 1.96 * error, value + 1.96 * error


def ends(interval: jxr.inference.Interval) -> tuple:
    return interval.value, interval.low, interval.high


def lognormal() -> tuple:
    losses = random.lognormal(1.0, 1.0, 600)
    return parameters(jxr.fit_claims(laws.LogNormal, losses[losses > 1], truncation=1, limit=20))


def lomax() -> tuple:
    return parameters(jxr.fit_claims(laws.Lomax, 1 + 3 * random.pareto(2.0, 500), truncation=1))


def totals(shape: float, count: int) -> tuple:
    return parameters(jxr.fit_totals(jxr.levy.GammaProcess, random.gamma(shape, 0.5, count)))


def history() -> np.ndarray:
    return random.exponential(size=random.poisson(1000))


def ruin(**options: Any) -> tuple:
    fit = jxr.fit_model(laws.Exponential, history(), premium=130.0, exposure=10)
    return ends(jxr.uncertainty(lambda model: jxr.ruin_probability(model, 20.0), fit, **options))


def heavy_ruin() -> tuple:
    losses = 1 + 1.5 * random.pareto(1.65, random.poisson(2200))
    fit = jxr.fit_model(laws.Lomax, losses, premium=800.0, exposure=11, truncation=1)
    return ends(jxr.uncertainty(lambda model: jxr.ruin_probability(model, 2000.0), fit))


def coefficient(**price: float) -> tuple:
    # Observing until the 1,000th claim keeps the number of losses, and so the compiled code.
    losses, exposure = random.exponential(size=1000), random.gamma(1000)
    return ends(jxr.inference.empirical_adjustment_coefficient(losses, exposure=exposure, **price))


psi = {"ruin at 20": np.exp(-20 * 0.3 / 1.3) / 1.3}
print("| Data | Quantity | Truth | Median estimate | Coverage | Trials |\n" + "|---" * 6 + "|")
study("about 500 lognormal losses, from 1, capped at 20", {"mu": 1, "sigma": 1}, lognormal, 1000)
study("500 Lomax losses, from 1", {"shape": 2, "scale": 2}, lomax, 1000)
study("120 gamma totals", {"shape": 3, "rate": 2}, lambda: totals(3.0, 120), 1000)
study("about 1,000 exponential losses; delta method", psi, ruin, 1000)
study("the same; bootstrap of 200", psi, lambda: ruin(method="bootstrap", replicates=200), 300)
random = np.random.default_rng(1)
for name, price in {"premium": 1.25, "loading": 0.25}.items():
    trial = functools.partial(coefficient, **{name: price})
    study(f"1,000 exponential losses, {name} {price}", {"empirical R": 0.2}, trial, 1000)
random = np.random.default_rng(2)
recorded = laws.Truncated(laws.Lomax(1.65, 0.5), low=1.0)
danish = jxr.CramerLundberg(premium=800.0, intensity=200.0, claims=recorded)
psi = {"ruin at 2000": float(jxr.ruin_probability(danish, 2000.0))}
study("about 2,200 Lomax losses like the Danish; delta method", psi, heavy_ruin, 300)
