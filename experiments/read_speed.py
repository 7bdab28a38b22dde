"""Time and peak memory of `read_claims` as a file grows: python experiments/read_speed.py"""

import multiprocessing
import resource
import sys
import tempfile
import time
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


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(path: Path) -> tuple[float, int]:
    """Processor seconds, and the bytes that reading adds to the peak memory of this process."""
    start, before = time.process_time(), peak_bytes()
    jxr.read_claims(path)
    return time.process_time() - start, peak_bytes() - before


def main() -> None:
    print("     rows  file MB  seconds  peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "claims.csv"
        for rows in (100_000, 300_000, 1_000_000):
            # A process for each task, so that one's peak does not hide another's.
            with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
                pool.apply(write_claims, (path, rows))
                seconds, peak = pool.apply(measure, (path,))
            print(f"{rows:9,} {path.stat().st_size / 1e6:8.0f} {seconds:8.1f} {peak / 1e6:8.0f}")


if __name__ == "__main__":
    main()
