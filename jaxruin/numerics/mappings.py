"""Keep compiled code within Linux's limit on memory mappings, at which XLA crashes the process.

Each compiled program holds hundreds of them, and JAX's caches keep every program.
"""

import gc
from pathlib import Path

import jax

_USED, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SHARE = 0.75
# Counting takes up to some 30 ms, and only a long compilation adds many.
_SECONDS = 0.5


class Watch:
    """Counts the mappings after every `_SECONDS` spent on first calls."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def after_compiling(self, seconds: float) -> None:
        self.seconds += seconds
        if self.seconds < _SECONDS:
            return
        self.seconds = 0.0
        try:
            crowded = _USED.read_bytes().count(b"\n") > _SHARE * int(_LIMIT.read_text())
        except (OSError, ValueError):
            return
        if crowded:
            jax.clear_caches()
            gc.collect()
