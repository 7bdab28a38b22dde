"""Compiled programs on disk, so that a later process neither traces nor compiles them."""

import contextlib
import functools
import hashlib
import importlib
import os
import platform
import sys
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs

# The report keeps about 40 MB, so this holds the programs of many kinds of model.
MOST_BYTES = 1 << 30
_SUFFIX = ".jaxruin"
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy")


class Store:
    """Bytes by key, one file each. A failure to read or write is only a miss.

    Files appear by renaming and carry a checksum, so processes need no lock.
    """

    def __init__(self, folder: Path) -> None:
        # JAX's cache interface knows the folder by this name.
        self._path = folder
        self._bytes: int | None = None

    def _file(self, key: str) -> Path:
        return self._path / (hashlib.sha256(key.encode()).hexdigest()[:40] + _SUFFIX)

    @staticmethod
    def _checksum(file: Path, value: bytes) -> bytes:
        return zlib.crc32(value, zlib.crc32(file.name.encode())).to_bytes(4)

    def get(self, key: str) -> bytes | None:
        file = self._file(key)
        try:
            content = file.read_bytes()
        except OSError:
            return None
        if len(content) <= 4 or content[:4] != self._checksum(file, content[4:]):
            return None
        with contextlib.suppress(OSError):
            file.touch()
        return content[4:]

    def put(self, key: str, value: bytes) -> None:
        file = self._file(key)
        draft = file.with_name(f"draft-{uuid.uuid4().hex}{_SUFFIX}")
        with contextlib.suppress(OSError):
            try:
                # Whoever can write a program here can run code as this user.
                self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
                draft.write_bytes(self._checksum(file, value) + value)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
            if self._bytes is None or self._bytes + len(value) > MOST_BYTES:
                self._bytes = self._prune()
            else:
                self._bytes += len(value)

    def _prune(self) -> int:
        """Delete the files that were used longest ago, and return the size of the rest."""
        files = []
        for file in self._path.glob(f"*{_SUFFIX}"):
            with contextlib.suppress(OSError):
                status = file.stat()
                files.append((status.st_mtime_ns, status.st_size, file))
        total = sum(size for _, size, _ in files)
        for _, size, file in sorted(files):
            if total <= 0.9 * MOST_BYTES:
                break
            with contextlib.suppress(OSError):
                file.unlink()
            total -= size
        return total


_store: Store | None = None


def store() -> Store | None:
    return _store if jax.config.values["jax_enable_compilation_cache"] else None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs between runs, as the command line does.

    A verb's program serves every later call with the same classes and sizes, whatever the numbers.
    Programs that you compile with `jax.jit` are kept too, unless you have set up JAX's own cache.
    The folder stays under 1 GB, may be shared by processes, and may be deleted at any time. If it
    cannot be written, nothing is kept.

    Args:
        folder: Where to keep them. By default it is `JAX_COMPILATION_CACHE_DIR` if that is set, or
            else your cache folder, such as `~/.cache/jaxruin`. Programs found there are run, so
            nobody else should be able to write to it.

    Example:
        ```python
        jxr.enable_cache()  # once, at the top of a script
        ```
    """
    global _store
    named = jax.config.values["jax_compilation_cache_dir"]
    if folder is None and named and "://" not in str(named):
        folder = named
    folder = platformdirs.user_cache_dir("jaxruin", appauthor=False) if folder is None else folder
    _store = Store(Path(folder).expanduser().absolute())
    if not named:
        _serve_jax(_store)


def _serve_jax(store: Store) -> None:
    """Put JAX's own cache in `store`. Its own files are neither bounded nor repaired."""
    # There is no public way to do this. If these names go, only jaxruin's programs are kept.
    with contextlib.suppress(ImportError, AttributeError):
        internals: Any = importlib.import_module("jax._src.compilation_cache")
        internals.reset_cache()
        internals._cache, internals._cache_initialized = store, True
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            # Even a single operation takes ten times as long to compile as to read.
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


@contextlib.contextmanager
def kept_here_only() -> Iterator[None]:
    """Spare JAX's cache a second copy of what is compiled within."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, AttributeError):
            settings = importlib.import_module("jax._src.config")
            stack.enter_context(settings.persistent_cache_min_compile_time_secs(1e9))
        yield


def _processor() -> str:
    """Machine code is specific to the processor, and a home folder may serve several."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node() + platform.machine()


@functools.cache
def _installation() -> str:
    """The source itself stands for jaxruin's version, since a checkout changes without one."""
    source = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(file.read_bytes())
    versions = [importlib.import_module(name).__version__ for name in _LIBRARIES]
    device = jax.devices()[0]
    machine = [device.device_kind, device.client.platform_version, _processor()]
    return repr([source.hexdigest(), sys.version, versions, machine])


def surroundings() -> str:
    """All that a program depends on but its own name and arguments."""
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    return repr([_installation(), os.environ.get("XLA_FLAGS"), sorted(settings.items())])
