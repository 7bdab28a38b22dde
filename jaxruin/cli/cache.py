"""Keep compiled programs between runs."""

import os

import jax
import platformdirs

# JAX carries on without a cache that it cannot read or write, and warns with these words.
CACHE_WARNING = "Error (reading|writing) persistent compilation cache"


def enable_compilation_cache() -> None:
    """Use the user's cache folder. JAX's own environment variables come first."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = platformdirs.user_cache_dir("jaxruin", appauthor=False)
        jax.config.update("jax_compilation_cache_dir", folder)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        # A run compiles many small programs, which JAX's threshold of a second would leave out.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
