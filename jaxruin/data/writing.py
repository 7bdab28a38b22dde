"""Write files whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside the file and rename, keeping a symbolic link and the file's permissions."""
    target = path.resolve()
    draft = _draft_in(target.parent)
    try:
        exists = target.exists()
        # Renaming would replace a device or a read-only file without complaint.
        if exists and not target.is_file():
            raise OSError(errno.EINVAL, "Not a regular file")
        if exists and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with draft.open("xb") as file:
            if exists:
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def probe_folder(folder: Path) -> None:
    """Raise an `OSError` unless a file can be made in `folder`."""
    draft = _draft_in(folder)
    draft.open("xb").close()
    # A virus scanner may still hold the file.
    with contextlib.suppress(OSError):
        draft.unlink()


def _draft_in(folder: Path) -> Path:
    """One name to try. On Windows `tempfile` takes a denial for a clash, and tries billions."""
    return folder / f".jaxruin-{secrets.token_hex(8)}.tmp"
