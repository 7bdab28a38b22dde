"""How long whole commands and scripts take, in a new process each, beside a whole run of R."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import report

LOSSES = Path(__file__).parent / "data" / "danish_fire.csv"
COMMANDS = [
    "ruin --loading LOADING --capital 100 500 1000",
    "ruin --loading LOADING --capital 100 500 1000 --horizon 1",
    "fit",
    "dividends --loading LOADING --discount 0.05",
    "reinsurance --loading LOADING --reinsurer-loading 0.3",
    "reinsurance --loading LOADING --reinsurer-loading 0.3 --horizon 1",
    "report --loading LOADING --output report.html",
]
_JAX = "import jax; jax.config.update('jax_enable_x64', True)\n"
_BOOK = """import jaxruin as jxr; jxr.enable_cache()
def book(law): return jxr.CramerLundberg(loading=LOADING, intensity=100.0, claims=law)
model = book(jxr.claims.LogNormal(-0.5, 1.0))
"""
SCRIPTS = {
    "Ruin, lognormal claims": "print(jxr.ruin_probability(model, 10.0))",
    "Its gradient": "print(jax.grad(jxr.ruin_probability)(model, 10.0).loading)",
    "Gradient of the one-year capital": (
        "print(jax.grad(lambda m: jxr.required_capital(m, 0.005, horizon=1.0))(model).loading)"
    ),
    "Hessian of one-year ruin in two parameters": """
def ruin(x): return jxr.ruin_probability(book(jxr.claims.LogNormal(*x)), 40.0, horizon=1.0)
print(jax.hessian(ruin)((-0.5, 1.0)))""",
    "Both capitals and the best barrier, for three laws": """
for law in (model.claims, jxr.claims.Weibull(0.7, 1.0), jxr.claims.Lomax(3.0, 2.0)):
    print([jxr.required_capital(book(law), 0.005, horizon=time) for time in (None, 1.0)])
    print(jxr.optimal_barrier(book(law), q=0.05))""",
}
_ACTUAR = """
ruin <- actuar::ruin(claims = "exponential", par.claims = list(rate = 1), wait = "exponential",
                     par.wait = list(rate = 100), premium.rate = 110)
print(ruin(10))"""


def _seconds(words: list[str], folder: str) -> float:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    # An installed package has its bytecode, which in a checkout the first run writes.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    environment["XDG_CACHE_HOME"] = folder
    subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def _jobs() -> Iterator[tuple[str, list[str]]]:
    program = str(Path(sys.executable).with_name("jaxruin"))
    for command in COMMANDS:
        name, *options = command.split()
        label = f"`jaxruin {name}{' --horizon 1' * ('--horizon' in options)}`"
        yield label, [program, name, "losses.csv", *options]
    for label, script in SCRIPTS.items():
        yield label, [sys.executable, "-c", _JAX + _BOOK + script]


def table() -> str:
    """The next run has other losses and another loading, and the programs of the first."""
    lines = LOSSES.read_text().splitlines(keepends=True)
    runs = [("0.1", lines), ("0.15", lines[:-60])]
    peers = {
        "JAX compiling `x + 1`": [sys.executable, "-c", _JAX + "jax.jit(lambda x: x + 1)(1.0)"]
    }
    if shutil.which("Rscript"):
        peers["`Rscript`: actuar, exponential claims"] = ["Rscript", "-e", _ACTUAR]
    with tempfile.TemporaryDirectory() as folder:
        times = {
            label: [statistics.median(_seconds(words, folder) for _ in range(5))] * 2
            for label, words in peers.items()
        }
    unit = next(iter(times.values()))[0]
    for label, words in _jobs():
        with tempfile.TemporaryDirectory() as folder:
            times[label] = []
            for loading, kept in runs:
                Path(folder, "losses.csv").write_text("".join(kept))
                times[label].append(
                    _seconds([w.replace("LOADING", loading) for w in words], folder)
                )
    rows = (
        [label, *(f"{t:.1f} s" for t in pair), *(f"{t / unit:.1f}" for t in pair)]
        for label, pair in times.items()
    )
    return report.table(["Job", "First run", "Next run", "First, in JAX's", "Next, in JAX's"], rows)


if __name__ == "__main__":
    write, text = report.asked_to_write(__doc__), table()
    print(text)
    if write:
        report.write("performance.md", "waiting", text)
