"""Measure jaxruin's relative errors against independent references, in float64 and float32."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import mpmath as mp
import numpy as np
import references as ref
import report

import jaxruin as jxr
from jaxruin import claims, levy

DANISH = Path(__file__).parent / "data" / "danish_fire.csv"
# Below this a value is too near float32's underflow to have a relative error.
FLOAT32_FLOOR = 1e-30


class Case(NamedTuple):
    name: str
    source: str
    build: Callable[[], jxr.AbstractLevyModel]
    points: Sequence[float]
    reference: ref.Curve
    verb: Callable[..., Any] = jxr.ruin_probability


def book(law: claims.AbstractClaimLaw, **terms: float) -> jxr.CramerLundberg:
    return jxr.CramerLundberg(**{"premium": 1.2, "intensity": 1.0, **terms}, claims=law)


def slope_in_sigma(model: jxr.CramerLundberg, u: jax.Array) -> jax.Array:
    return jax.jacfwd(jxr.ruin_probability)(model, u).claims.sigma


def light_tails() -> Iterator[Case]:
    yield Case(
        "Exponential",
        "closed form",
        lambda: book(claims.Exponential(1.0)),
        np.geomspace(0.01, 1660, 40),
        lambda u: mp.exp((1 / mp.mpf(1.2) - 1) * u) / 1.2,
    )
    yield Case(
        "Erlang, shape 30",
        "residues",
        lambda: book(claims.Erlang(30, 30.0)),
        np.geomspace(0.01, 820, 40),
        ref.erlang_ruin(1.2, 30),
    )
    yield Case(
        "Gamma, shape 3",
        "residues",
        lambda: book(claims.Gamma(3.0, 3.0)),
        np.geomspace(0.01, 1080, 40),
        ref.erlang_ruin(1.2, 3),
    )
    yield Case(
        "the same, loading 0.01%",
        "residues",
        lambda: jxr.CramerLundberg(loading=1e-4, intensity=1.0, claims=claims.Gamma(3.0, 3.0)),
        np.geomspace(0.01, 1e6, 40),
        ref.erlang_ruin(1.0001, 3),
    )
    yield Case(
        "Gamma, shape 3, with `sigma=0.01`",
        "residues",
        lambda: book(claims.Gamma(3.0, 3.0), sigma=0.01),
        np.geomspace(1e-4, 1080, 40),
        ref.erlang_ruin(1.2, 3, 0.01),
    )
    yield Case(
        "Gamma process",
        "mpmath inversion",
        lambda: jxr.LevyRisk(premium=1.2, claims=levy.GammaProcess(2.0, 2.0)),
        np.geomspace(0.01, 100, 12),
        ref.inverted_ruin(lambda s: 1.2 * s - 2 * mp.log1p(s / 2), mp.mpf(1.2) - 1, 60),
    )


def heavy_tails() -> Iterator[Case]:
    yield Case(
        "Stable perturbation alone, index 1.5",
        "closed form",
        lambda: jxr.LevyRisk(premium=1.0, perturbation=levy.Stable(1.5, 1.0)),
        np.geomspace(0.01, 1e5, 40),
        lambda u: mp.exp(u) * mp.erfc(mp.sqrt(u)),
    )
    yield Case(
        "Lomax, shape 2.5",
        "mpmath inversion",
        lambda: book(claims.Lomax(2.5, 1.5)),
        np.geomspace(0.01, 1e5, 8),
        ref.lomax_ruin(1.2, 2.5, 1.5),
    )
    yield Case(
        "Lognormal, `sigma=1`",
        "mpmath inversion",
        lambda: book(claims.LogNormal(-0.5, 1.0)),
        np.geomspace(0.01, 100, 8),
        ref.lognormal_ruin(1.2, -0.5, 1.0),
    )
    yield Case(
        "the same, far tail",
        "mpmath inversion",
        lambda: book(claims.LogNormal(-0.5, 1.0)),
        np.geomspace(200, 1e5, 8),
        ref.lognormal_ruin(1.2, -0.5, 1.0, digits=48),
    )


def atoms() -> Iterator[Case]:
    yield Case(
        "Constant claims, at and between kinks",
        "exact series",
        lambda: book(claims.Deterministic(1.0)),
        [*np.arange(0.25, 6, 0.25), 0.999, 1.001, 1.999, 2.001, 10, 30, 100],
        ref.constant_ruin(1.2),
    )
    losses = np.loadtxt(DANISH, delimiter=",", skiprows=1, usecols=1)
    yield Case(
        "2,167 Danish losses, loading 10%",
        "FFT, 2 million cells",
        lambda: jxr.CramerLundberg(loading=0.1, intensity=197.0, claims=claims.Empirical(losses)),
        [*np.geomspace(0.5, 1000, 39), losses.max()],
        ref.empirical_ruin(losses, 0.1, 1000.0, 2_000_000),
    )


def other_quantities() -> Iterator[Case]:
    yield Case(
        "`scale_w` at `q=0.05`, gamma of shape 2.5",
        "mpmath inversion",
        lambda: book(claims.Gamma(2.5, 2.5)),
        np.geomspace(0.01, 50, 12),
        ref.inverse(lambda s: 1 / (1.2 * s - 1 + (1 + s / 2.5) ** -2.5 - 0.05), 50),
        lambda model, x: jxr.scale_w(model, x, q=0.05),
    )
    step = mp.mpf(10) ** -8
    above, below = (ref.lognormal_ruin(1.2, -0.5, 1 + side * step, 30) for side in (1, -1))
    yield Case(
        "Derivative in the lognormal's `sigma`",
        "mpmath difference",
        lambda: book(claims.LogNormal(-0.5, 1.0)),
        [0.1, 1.0, 10.0, 100.0],
        lambda u: (above(u) - below(u)) / (2 * step),
        slope_in_sigma,
    )


def horizons_and_strategies() -> Iterator[Case]:
    yield Case(
        "Exponential, horizon 10",
        "integral formula",
        lambda: book(claims.Exponential(1.0)),
        np.geomspace(0.01, 150, 20),
        ref.exponential_ruin_by(1.2, 10.0),
        lambda model, u: jxr.ruin_probability(model, u, horizon=10.0),
    )
    yield Case(
        "the same law as a Weibull, by its survival function",
        "integral formula",
        lambda: book(claims.Weibull(1.0, 1.0)),
        np.geomspace(0.01, 150, 20),
        ref.exponential_ruin_by(1.2, 10.0),
        lambda model, u: jxr.ruin_probability(model, u, horizon=10.0),
    )
    yield Case(
        "Exponential, with a penalty of 1 on deficits above 2",
        "closed form",
        lambda: book(claims.Exponential(1.0)),
        np.geomspace(0.01, 1660, 40),
        lambda u: mp.exp((1 / mp.mpf(1.2) - 1) * u - 2) / 1.2,
        lambda model, u: jxr.gerber_shiu(model, u, penalty=lambda _, deficit: deficit > 2),
    )
    yield Case(
        "Exponential, paying 0.1 above a threshold of 6",
        "closed form",
        lambda: book(claims.Exponential(1.0)),
        np.geomspace(0.01, 3000, 40),
        ref.exponential_threshold_ruin(1.2, 6.0, 0.1),
        lambda model, u: jxr.ruin_probability(model, u, strategy=jxr.Threshold(6.0, 0.1)),
    )


def worst_error(case: Case, expected: np.ndarray, *, double: bool) -> str:
    with jax.enable_x64(double), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", jxr.AccuracyWarning)
        found = np.asarray(case.verb(case.build(), np.asarray(case.points)), dtype=float)
    errors = np.abs(found / expected - 1)[np.abs(expected) > (0 if double else FLOAT32_FLOOR)]
    warned = any(warning.category is jxr.AccuracyWarning for warning in raised)
    return f"{errors.max():.0e}" + (" (warned)" if warned else "")


def row(case: Case) -> list[str]:
    expected = ref.values(case.reference, np.asarray(case.points))
    return [
        case.name,
        f"{min(case.points):g} to {max(case.points):,.0f}",
        f"{np.abs(expected).min():.0e}",
        worst_error(case, expected, double=True),
        worst_error(case, expected, double=False),
        case.source,
    ]


def main() -> None:
    write = report.asked_to_write(__doc__)
    cases = [*light_tails(), *heavy_tails(), *atoms(), *other_quantities()]
    cases += horizons_and_strategies()
    header = ["Case", "Capitals", "Least value", "float64", "float32", "Reference"]
    text = f"{report.table(header, map(row, cases))}\n\nMeasured on {report.machine()}."
    print(text)
    if write:
        report.write("methods.md", "accuracy", text)


if __name__ == "__main__":
    main()
