"""Compute in float64, on a device that has it."""

import contextlib
import os
from collections.abc import Iterator

# TPUs have no FFT in complex128, and Apple's GPUs no float64 at all.
_CAPABLE = ("cpu", "cuda", "gpu", "rocm")


@contextlib.contextmanager
def capable_device(owns_process: bool) -> Iterator[None]:
    """Use the CPU, or the first capable platform that the user names.

    A program that calls `main` keeps its own default device, if that is capable.
    """
    # Read before JAX is imported, which on a TPU machine may set the variable itself.
    variable = "JAX_PLATFORMS" if os.environ.get("JAX_PLATFORMS") else "JAX_PLATFORM_NAME"
    named = os.environ.get(variable) or "cpu"
    capable = [name for name in named.lower().replace(" ", "").split(",") if name in _CAPABLE]
    remedy = f"unset {variable}, or set it to cpu"
    if not capable:
        raise ValueError(
            f"{variable}={named} names no device with float64 and a complex128 FFT, which "
            f"jaxruin needs; {remedy}"
        )

    import jax

    jax.config.update("jax_enable_x64", True)
    if owns_process:
        # Other platforms are then never started, which takes seconds and locks a TPU.
        jax.config.update("jax_platforms", ",".join(dict.fromkeys([capable[0], "cpu"])))
    try:
        chosen = jax.devices(capable[0])[0]
    except RuntimeError as error:
        raise ValueError(f"JAX cannot start {capable[0]} ({error}); {remedy}") from None
    is_capable = jax.default_backend() in _CAPABLE
    with contextlib.nullcontext() if is_capable else jax.default_device(chosen):
        yield
