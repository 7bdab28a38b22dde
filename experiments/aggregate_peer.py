"""Time the package aggregate on lognormal claims, in a Python of its own. It speaks as actuar.R."""

import functools
import importlib.metadata
import statistics
import sys
import timeit

import numpy as np

try:
    import aggregate
except ImportError:
    sys.exit(3)


def main() -> None:
    loading, capitals = float(sys.argv[1]) - 1, np.array(sys.stdin.read().split(), dtype=float)
    claims = f"agg Book 1 claim sev {np.exp(-0.5):.17f} * lognorm 1 poisson"

    def curve(book: aggregate.Aggregate, log2: int, set_up: bool) -> np.ndarray:
        if set_up:
            # Of the powers of two, a range of 512 gives the least error.
            book.update(log2=log2, bs=512 / 2**log2)
        ruin = book.pollaczeck_khinchine(loading)[0]
        return np.interp(capitals, ruin.index, ruin)

    print("aggregate", importlib.metadata.version("aggregate"))
    for case in sys.argv[2:]:
        kind, log2 = case.split(":")
        book = aggregate.build(claims, log2=int(log2), bs=512 / 2 ** int(log2))
        call = functools.partial(curve, book, int(log2), kind == "whole")
        values = call()
        print(statistics.median(timeit.repeat(call, number=1, repeat=9)), *values)


if __name__ == "__main__":
    main()
