"""Time jaxruin's simulation beside Numba loops and vectorised NumPy, all on one core.

benchmark.py runs this in a process of its own, and reads the JSON that it prints.
"""

import json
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
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    generator = np.random.default_rng(0)
    entrants = {
        "plain": ours("plain"),
        "tilted": ours(None),
        "Numba, NumPy's `Generator`": counting(lambda: loop_with_generator(PATHS, generator)),
        "Numba, `np.random`": counting(lambda: loop_with_np_random(PATHS)),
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
    if np.ptp([run.value for run in best.values()]) > 8 * best["plain"].error:
        sys.exit(f"The estimates disagree: {best}")
    timings = [
        {
            "name": name,
            "seconds": run.seconds,
            "error": run.error / run.value,
            "compiling": runs[name][0].seconds - run.seconds,
        }
        for name, run in best.items()
    ]
    print(json.dumps([f"Numba {numba.__version__}", timings]))


if __name__ == "__main__":
    main()
