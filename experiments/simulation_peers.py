"""Time jaxruin's simulation beside Numba loops and vectorised NumPy, all on one core."""

import math
import os
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import numba
import numpy as np
import report

import jaxruin as jxr

PREMIUM, CAPITAL, HORIZON = 1.2, 10.0, 100.0
PATHS, REPEATS = 1_000_000, 3


class Run(NamedTuple):
    seconds: float
    value: float
    error: float


@numba.njit
def loop_with_generator(paths: int, generator: np.random.Generator) -> int:
    ruined = 0
    for _ in range(paths):
        clock, surplus = 0.0, CAPITAL
        while surplus >= 0:
            wait = generator.standard_exponential()
            clock += wait
            if clock > HORIZON:
                break
            surplus += PREMIUM * wait - generator.standard_exponential()
        ruined += surplus < 0
    return ruined


@numba.njit
def loop_with_np_random(paths: int) -> int:
    ruined = 0
    for _ in range(paths):
        clock, surplus = 0.0, CAPITAL
        while surplus >= 0:
            wait = np.random.exponential(1.0)
            clock += wait
            if clock > HORIZON:
                break
            surplus += PREMIUM * wait - np.random.exponential(1.0)
        ruined += surplus < 0
    return ruined


def vectorised(paths: int, generator: np.random.Generator, batch: int = 20_000) -> int:
    ruined = 0
    for _ in range(paths // batch):
        clock, surplus = np.zeros(batch), np.full(batch, CAPITAL)
        while clock.size:
            wait, claim = generator.standard_exponential((2, clock.size))
            clock, surplus = clock + wait, surplus + PREMIUM * wait - claim
            in_time = clock <= HORIZON
            ruined += np.count_nonzero(in_time & (surplus < 0))
            live = in_time & (surplus >= 0)
            clock, surplus = clock[live], surplus[live]
    return ruined


def counting(count: Callable[[], int]) -> Callable[[], tuple[float, float]]:
    def estimate() -> tuple[float, float]:
        share = count() / PATHS
        return share, math.sqrt(share * (1 - share) / PATHS)

    return estimate


def ours(method: str | None) -> Callable[[], tuple[float, float]]:
    claims = jxr.claims.Exponential(rate=1.0)
    model = jxr.CramerLundberg(premium=PREMIUM, intensity=1.0, claims=claims)

    def estimate() -> tuple[float, float]:
        value, error = jxr.mc.ruin_probability(
            jax.random.key(0), model, CAPITAL, paths=PATHS, horizon=HORIZON, method=method
        )
        return float(value), float(error)

    return estimate


def main() -> None:
    write = report.asked_to_write(__doc__)
    jax.config.update("jax_enable_x64", True)
    generator = np.random.default_rng(0)
    peer = "Numba, NumPy's `Generator`"
    entrants = {
        'jaxruin, `method="plain"`': ours("plain"),
        "jaxruin, default (tilted)": ours(None),
        peer: counting(lambda: loop_with_generator(PATHS, generator)),
        "Numba, `np.random.exponential`": counting(lambda: loop_with_np_random(PATHS)),
        "NumPy, vectorised": counting(lambda: vectorised(PATHS, generator)),
    }
    runs: dict[str, list[Run]] = {name: [] for name in entrants}
    # The first round compiles, so it is never the fastest.
    for _ in range(REPEATS):
        for name, estimate in entrants.items():
            start = time.process_time()
            value, error = estimate()
            runs[name].append(Run(time.process_time() - start, value, error))
    best = {name: min(listed) for name, listed in runs.items()}
    base = best[peer]
    if any(abs(run.value - base.value) > 6 * base.error for run in best.values()):
        sys.exit(f"The estimates disagree: {best}")
    rows = [
        [
            name,
            f"{run.value:.4f} ± {run.error:.5f}",
            f"{base.seconds / run.seconds:.2f}",
            f"{base.seconds * base.error**2 / (run.seconds * run.error**2):.3g}",
        ]
        for name, run in best.items()
    ]
    header = [
        "Simulator",
        "Estimate",
        "Paths per second, relative",
        "Speed to equal error, relative",
    ]
    versions = f"NumPy {np.__version__}, Numba {numba.__version__}"
    text = f"{report.table(header, rows)}\n\nMeasured on {report.machine()}; {versions}."
    print(text)
    if write:
        report.write("simulation.md", "benchmark", text)


if __name__ == "__main__":
    main()
