"""Independent calls side by side. Compiling leaves Python free, so another call can be traced."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax


def side_by_side(*calls: Callable[[], Any]) -> list[Any]:
    """The result of each call, or the first one's error. None may change the warning filters."""
    # These settings belong to a thread.
    device, double = (jax.config.values[name] for name in ("jax_default_device", "jax_enable_x64"))

    def run(call: Callable[[], Any]) -> Any:
        with jax.default_device(device), jax.enable_x64(double):
            return call()

    with ThreadPoolExecutor(min(len(calls), 4) or 1) as pool:
        return list(pool.map(run, calls))
