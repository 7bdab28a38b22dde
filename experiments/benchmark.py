"""Time jaxruin beside R's actuar, a NumPy FFT and a SciPy loop, with the error of each."""

import functools
import itertools
import math
import shutil
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import barrier_peers
import jax
import numpy as np
import references as ref
import report
from scipy.special import ndtr

import jaxruin as jxr

PREMIUM, MU, SIGMA = 1.2, -0.5, 1.0
SHAPES = (1, 3, 10, 30)
SPACING = 0.1
CAPITALS = SPACING * np.arange(1, 1001)
# The references are slow, so errors are taken at every 27th capital, from the first to the last.
CHECKED = slice(None, None, 27)
TOLERANCE = 1e-8
NO_ACTUAR = 3


class Timing(NamedTuple):
    seconds: float
    values: np.ndarray

    def error(self, expected: np.ndarray) -> float:
        return float(np.max(np.abs(self.values[CHECKED] / expected - 1)))


class Ours(NamedTuple):
    first_call: float
    jitted: Timing
    plain: Timing


def measure(call: Callable[[], Any], batches: int = 9) -> Timing:
    """The median of several batches of calls, after a call to warm up."""
    values = np.asarray(call())
    calls = math.ceil(0.05 / (timeit.timeit(call, number=2) / 2))
    return Timing(
        statistics.median(timeit.repeat(call, number=calls, repeat=batches)) / calls, values
    )


def time_jaxruin(law: Callable[..., jxr.claims.AbstractClaimLaw], *parameters: float) -> Ours:
    def build(premium: Any, intensity: Any, *parameters: Any) -> jxr.CramerLundberg:
        return jxr.CramerLundberg(premium=premium, intensity=intensity, claims=law(*parameters))

    @jax.jit
    def curve(numbers: jax.Array, u: jax.Array) -> jax.Array:
        return jxr.ruin_probability(build(*numbers), u)

    numbers, u = jax.device_put((np.array([PREMIUM, 1.0, *parameters]), CAPITALS))
    start = time.perf_counter()
    curve(numbers, u).block_until_ready()
    first_call = time.perf_counter() - start
    model = build(*numbers)
    return Ours(
        first_call,
        measure(lambda: curve(numbers, u).block_until_ready()),
        measure(lambda: jxr.ruin_probability(model, u).block_until_ready()),
    )


def time_actuar() -> tuple[str, dict[int, Timing]]:
    skipped = "actuar was skipped: it needs R and its package actuar (Debian: r-cran-actuar)"
    if shutil.which("Rscript") is None:
        return skipped, {}
    command = ["Rscript", Path(__file__).with_name("actuar.R"), *map(str, (PREMIUM, *SHAPES))]
    capitals = " ".join(map(str, CAPITALS.tolist()))
    run = subprocess.run(command, input=capitals, stdout=subprocess.PIPE, text=True)
    if run.returncode == NO_ACTUAR:
        return skipped, {}
    run.check_returncode()
    versions, *lines = run.stdout.splitlines()
    rows = [np.array(line.split(), dtype=float) for line in lines]
    return versions, {n: Timing(row[0], row[1:]) for n, row in zip(SHAPES, rows, strict=True)}


def lognormal_fft(split: int, grids: int) -> np.ndarray:
    """Extrapolate over `grids` halvings of a grid with `split` cells between two capitals."""
    mean, curves = math.exp(MU + SIGMA**2 / 2), []
    finest = split * 2 ** (grids - 1)
    x = SPACING / finest * np.arange(1, finest * (len(CAPITALS) + 1) + 1)
    score = (np.log(x) - MU) / SIGMA
    tail = np.append(1.0, ndtr(SIGMA - score) - x / mean * ndtr(-score))
    for level in range(grids):
        cells = split * 2**level
        curve = ref.fft_ruin(mean / PREMIUM, tail[:: finest // cells][: cells * len(CAPITALS) + 2])
        curves.append(curve[cells::cells])
    for order in range(1, grids):
        curves = [b + (b - a) / (4**order - 1) for a, b in itertools.pairwise(curves)]
    return curves[0]


def best_fft(expected: np.ndarray, grids: int) -> tuple[str, Timing]:
    """The coarsest grid that meets the tolerance, or else the finest tried."""
    for split in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512):
        call = functools.partial(lognormal_fft, split, grids)
        if Timing(0.0, call()).error(expected) <= TOLERANCE:
            break
    cells = f"{split * 2 ** (grids - 1) * len(CAPITALS):,} cells"
    name = cells if grids == 1 else f"extrapolated from {grids} grids of up to {cells}"
    return f"NumPy FFT, {name}", measure(call)


def figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"


def milliseconds(timing: Timing) -> str:
    return f"{figure(1e3 * timing.seconds)} ms"


def comparison(
    law: str, ours: Timing, name: str, peer: Timing | None, expected: np.ndarray
) -> list[str]:
    row = [law, milliseconds(ours), f"{ours.error(expected):.0e}", name]
    if peer is None:
        return [*row, "skipped", "", ""]
    ratio = figure(peer.seconds / ours.seconds)
    return [*row, milliseconds(peer), f"{peer.error(expected):.0e}", ratio]


def barrier_rows() -> list[list[str]]:
    """The best barriers of 1,000 books, in one vmapped call and in a loop."""
    premiums = np.linspace(1.3, 2.5, 1000)
    rows = []
    for name, law, peer in barrier_peers.CASES:

        def best(premium: jax.Array, law: Any = law) -> jax.Array:
            model = jxr.CramerLundberg(premium=premium, intensity=1.0, claims=law())
            return jxr.optimal_barrier(model, q=barrier_peers.DISCOUNT)

        batched = jax.jit(jax.vmap(best))
        ours = measure(lambda batched=batched: batched(premiums).block_until_ready(), 3)
        loop = measure(lambda peer=peer: np.array([peer(premium) for premium in premiums]), 3)
        expected = np.array([barrier_peers.reference(law(), p) for p in premiums[CHECKED]])
        rows.append(comparison(name, ours, peer.__doc__, loop, expected))
    return rows


def main() -> None:
    write = report.asked_to_write(__doc__)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    about_actuar, actuar = time_actuar()
    rows, calls = [], {}
    for shape in SHAPES:
        law = f"Erlang, shape {shape}"
        calls[law] = time_jaxruin(functools.partial(jxr.claims.Erlang, shape), shape)
        expected = ref.values(ref.erlang_ruin(PREMIUM, shape), CAPITALS[CHECKED])
        rows.append(comparison(law, calls[law].jitted, "actuar", actuar.get(shape), expected))

    law = "Lognormal"
    calls[law] = time_jaxruin(jxr.claims.LogNormal, MU, SIGMA)
    expected = ref.values(ref.lognormal_ruin(PREMIUM, MU, SIGMA, digits=18), CAPITALS[CHECKED])
    extrapolated = min((best_fft(expected, n) for n in (2, 3, 4)), key=lambda p: p[1].seconds)
    for name, peer in (best_fft(expected, 1), extrapolated):
        rows.append(comparison(law, calls[law].jitted, name, peer, expected))

    header = ["Claims", "jaxruin", "Error", "Peer", "Peer's time", "Peer's error", "Peer / jaxruin"]
    costs = [[law, f"{c.first_call:.1f} s", milliseconds(c.plain)] for law, c in calls.items()]
    text = "\n\n".join(
        [
            report.table(header, rows),
            report.table(["Claims", "First call, with compiling", "Later, no `jax.jit`"], costs),
            report.table(["1,000 best barriers", *header[1:]], barrier_rows()),
            f"Measured on {report.machine()}; NumPy {np.__version__}; {about_actuar}.",
        ]
    )
    print(text)
    if write and not actuar:
        sys.exit("docs/performance.md was left as it is, since actuar was skipped.")
    if write:
        report.write("performance.md", "benchmark", text)


if __name__ == "__main__":
    main()
