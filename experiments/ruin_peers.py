"""A curve of ruin probabilities from R's actuar, from aggregate, and from a NumPy FFT."""

import functools
import itertools
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import references as ref
from scipy.special import ndtr
from timing import Timing, measure

PREMIUM, MU, SIGMA, SPACING = 1.2, -0.5, 1.0, 0.1
CAPITALS = SPACING * np.arange(1, 1001)
_NOT_INSTALLED = 3


class MissingPeerError(Exception):
    pass


def _run(program: str, script: str, cases: dict[str, str], remedy: str) -> tuple[str, list[Timing]]:
    """The peer's versions, and a timing for each case."""
    if shutil.which(program) is None:
        raise MissingPeerError(remedy)
    command = [program, Path(__file__).with_name(script), str(PREMIUM), *cases]
    capitals = " ".join(map(str, CAPITALS.tolist()))
    run = subprocess.run(command, input=capitals, stdout=subprocess.PIPE, text=True)
    if run.returncode == _NOT_INSTALLED:
        raise MissingPeerError(remedy)
    run.check_returncode()
    versions, *lines = run.stdout.splitlines()
    rows = [np.array(line.split(), dtype=float) for line in lines]
    named = zip(cases.values(), rows, strict=True)
    return versions, [Timing(name, row[0], row[1:]) for name, row in named]


def actuar(cases: dict[str, str]) -> tuple[str, list[Timing]]:
    remedy = "actuar needs R and its package actuar (Debian: r-cran-actuar)"
    return _run("Rscript", "actuar.R", cases, remedy)


def aggregate(cases: dict[str, str]) -> tuple[str, list[Timing]]:
    remedy = "aggregate needs PEER_PYTHON to name a Python 3.12 or later that has it"
    python = os.environ.get("PEER_PYTHON", sys.executable)
    return _run(python, "aggregate_peer.py", cases, remedy)


def _lognormal_fft(split: int, grids: int) -> np.ndarray:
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


def numpy_fft(split: int, grids: int) -> Timing:
    name = "NumPy FFT" + (", extrapolated" if grids > 1 else "")
    cells = split * 2 ** (grids - 1) * len(CAPITALS)
    return measure(f"{name}, {cells:,} cells", functools.partial(_lognormal_fft, split, grids))
