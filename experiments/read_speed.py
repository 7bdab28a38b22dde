"""Time and peak memory of `read_claims` as a file grows: python experiments/read_speed.py"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import jaxruin as jxr


def write_claims(path: Path, rows: int) -> None:
    """A European export: semicolons, day-first dates, decimal commas and a currency sign."""
    generator = np.random.default_rng(0)
    days = np.datetime64("2000-01-01") + generator.integers(0, 7305, rows)
    losses = 1 + generator.lognormal(7, 1.5, rows)
    with path.open("w", encoding="utf-8") as file:
        file.write("id;date;cause;loss\n")
        for number, (day, loss) in enumerate(zip(days.tolist(), losses.tolist(), strict=True)):
            amount = f"{loss:.2f}".replace(".", ",")
            file.write(f"{number};{day:%d.%m.%Y};fire;{amount} €\n")


def measure(path: Path) -> tuple[float, int]:
    """Processor seconds and peak bytes, from separate runs because tracing slows the reading."""
    start = time.process_time()
    jxr.read_claims(path)
    seconds = time.process_time() - start
    tracemalloc.start()
    jxr.read_claims(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    print("     rows  file MB  seconds  peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "claims.csv"
        for rows in (100_000, 300_000, 1_000_000):
            write_claims(path, rows)
            seconds, peak = measure(path)
            print(f"{rows:9,} {path.stat().st_size / 1e6:8.0f} {seconds:8.1f} {peak / 1e6:8.0f}")


if __name__ == "__main__":
    main()
