"""Measure the bias of simulation where interest or an investment meets a Brownian motion."""

import sys
import zlib
from pathlib import Path

import jax
import report

jax.config.update("jax_enable_x64", True)
sys.path.insert(0, str(Path(__file__).parents[1]))

# The tests' cases, with their stored deterministic results.
from tests.mc.expected_models import EXPECTED  # noqa: E402
from tests.mc.model_cases import CASES  # noqa: E402

APPROXIMATE = {
    "Interest, claims and a Brownian part, ruin": ("noisy interest", 150_000),
    "Brownian motion, absolute ruin": ("noisy absolute ruin", 200_000),
    "Interest and a Brownian part, barrier dividends": ("interest barrier", 100_000),
    "Investment, ruin": ("investment", 150_000),
    "Investment and a Brownian part, ruin": ("noisy investment", 100_000),
    "Investment, barrier dividends": ("investment barrier", 40_000),
}


def main() -> None:
    write, rows = report.asked_to_write(__doc__), []
    for label, (name, paths) in APPROXIMATE.items():
        case, exact = CASES[name], EXPECTED[name][0]
        value, error = case.simulated(case.parameters, seed=zlib.crc32(name.encode()), paths=paths)
        rows.append([label, f"{exact:.4g}", f"{value / exact - 1:+.2%}", f"{error / exact:.2%}"])
        print(*rows[-1], flush=True)
    if write:
        table = report.table(["Case", "Exact", "Difference", "Standard error"], rows)
        report.write("simulation.md", "models", table)


if __name__ == "__main__":
    main()
