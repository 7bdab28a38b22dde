"""Measure simulation against the deterministic verbs: bias, rare events, coverage, gradients."""

import resource
import sys
import zlib
from pathlib import Path

import jax
import numpy as np
import report

import jaxruin as jxr

jax.config.update("jax_enable_x64", True)
sys.path.insert(0, str(Path(__file__).parents[1]))

# The tests' cases, with their stored deterministic results.
from tests.mc.cases import CASES  # noqa: E402
from tests.mc.expected import EXPECTED  # noqa: E402
from tests.support import flat  # noqa: E402

APPROXIMATE = {
    "Brownian part, barrier dividends": ("perturbed barrier", 200_000),
    "Brownian part, threshold dividends": ("perturbed threshold", 100_000),
    "Tax at a varying rate": ("exponential rising tax", 400_000),
    "Gamma process, ruin": ("gamma process", 400_000),
    "Inverse Gaussian process, ruin": ("inverse Gaussian process", 400_000),
    "Stable perturbation, ruin": ("stable", 400_000),
}
RARE = [
    ("Gamma(2.5, 2.5), u = 100", "gamma rare", None),
    ("Lomax(2.5, 1.5), u = 10,000", "lomax ladder", None),
    ("Lomax(2.5, 1.5), u = 10,000", "lomax ladder", "asmussen-kroese"),
    ("LogNormal(0, 0.25), u = 60", "narrow lognormal ladder", None),
    ("LogNormal(-0.5, 1), u = 60, horizon 10", "lognormal horizon", None),
]


def compared(name: str, **options: object) -> list[str]:
    case, expected = CASES[name], EXPECTED[name][0]
    # A seed for each case, so that the rows' errors are independent.
    value, error = case.simulated(case.parameters, seed=zlib.crc32(name.encode()), **options)
    return [f"{expected:.4g}", f"{value / expected - 1:+.2%}", f"{error / expected:.2%}"]


def bias() -> str:
    rows = [[label, *compared(name, paths=n)] for label, (name, n) in APPROXIMATE.items()]
    return report.table(["Case", "Exact", "Difference", "Standard error"], rows)


def rare() -> str:
    rows = [
        [label, method or "default", f"{CASES[name].paths:,}", *compared(name, method=method)]
        for label, name, method in RARE
    ]
    return report.table(
        ["Claims", "Method", "Paths", "Exact", "Difference", "Standard error"], rows
    )


def gradients() -> str:
    case, expected = CASES["gamma horizon"], np.array(EXPECTED["gamma horizon"][1:])
    found = jxr.mc.gradient(lambda p: case.simulated(p, paths=400_000), case.parameters)
    names = ["premium", "intensity", "claim shape", "claim rate", "capital", "horizon"]
    rows = [
        [name, f"{exact:.4g}", f"{value / exact - 1:+.2%}", f"{error / abs(exact):.2%}"]
        for name, exact, value, error in zip(names, expected, *map(flat, found), strict=True)
    ]
    return report.table(["Derivative in", "Exact", "Difference", "Standard error"], rows)


def coverage() -> str:
    cases = {
        "ultimate ruin with Lomax claims": "lomax ladder",
        "ruin by a horizon with lognormal claims": "lognormal horizon",
        "barrier dividends": "exponential barrier",
    }
    shares = []
    for label, name in cases.items():
        case, expected = CASES[name], EXPECTED[name][0]
        runs = [case.simulated(case.parameters, seed, paths=1000) for seed in range(600)]
        low, high = jax.tree.map(lambda *leaves: np.stack(leaves), *runs).interval()
        shares.append(f"{np.mean((low <= expected) & (expected <= high)):.1%} for {label}")
    return f"Over 600 keys of 1,000 paths, 95% intervals covered {', '.join(shares)}."


def memory() -> str:
    model = jxr.CramerLundberg(premium=1.2, intensity=1.0, claims=jxr.claims.Exponential(1.0))

    def ruin(u: float, paths: int) -> jax.Array:
        options = {"paths": paths, "horizon": 0.5, "method": "plain"}
        return jxr.mc.ruin_probability(jax.random.key(0), model, u, **options).value

    jax.block_until_ready(jax.value_and_grad(ruin)(1.0, 10**8))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e9 if sys.platform == "darwin" else 1e9 / 1024
    return (
        f"`jax.value_and_grad` over 100 million paths (exponential claims, horizon 0.5) peaked at "
        f"{peak:.2f} GB for the whole process."
    )


def main() -> None:
    write = report.asked_to_write(__doc__)
    # Memory comes first, before anything else has raised the peak.
    for section in (memory, rare, coverage, gradients, bias):
        text = section()
        print(text, end="\n\n", flush=True)
        if write:
            report.write("simulation.md", section.__name__, text)


if __name__ == "__main__":
    main()
