"""Find out before long work whether its result can be written."""

import os
from pathlib import Path

from ..data.writing import probe_folder
from .source import ClaimsSource


def require_writable(path: Path, source: ClaimsSource) -> Path:
    """`path` with ~ expanded, if a file can be put there without harming the input."""
    path = Path(os.path.expanduser(path))
    if path.exists():
        if not path.is_file():
            raise ValueError(f"--output {path}: this is not a regular file; give a file name")
        if os.path.exists(source.name) and path.samefile(source.name):
            raise ValueError(f"--output {path}: this is the input file; give another name")
        if not os.access(path, os.W_OK):
            raise ValueError(f"--output {path}: the file is read-only")
    folder = path.resolve().parent
    try:
        probe_folder(folder)
    except OSError as error:
        raise ValueError(f"--output {path}: cannot write in {folder}: {error.strerror}") from None
    return path
