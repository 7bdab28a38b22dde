"""Print any text on any stream. On Windows a pipe or file has a code page of 256 characters."""

import contextlib
import io
import re
import sys
import unicodedata
from collections.abc import Iterator
from typing import TextIO

_POWER = re.compile("(?<=10)[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")


@contextlib.contextmanager
def tolerant_streams() -> Iterator[None]:
    """Make stdout and stderr write an escape for a character that they lack, and not raise."""
    with contextlib.ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(_restore, stream, stream.errors)
                stream.reconfigure(errors="backslashreplace")
        yield


def _restore(stream: io.TextIOWrapper, errors: str | None) -> None:
    # This flushes, and the reader of a pipe may have left.
    with contextlib.suppress(OSError, ValueError):
        stream.reconfigure(errors=errors)


def encodable(text: str, stream: TextIO) -> str:
    """`text` in the stream's characters. A power of ten becomes 10^-5, which stays readable."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = _POWER.sub(lambda power: "^" + unicodedata.normalize("NFKC", power[0]), text)
        text = text.replace("\N{MINUS SIGN}", "-").replace("\N{MULTIPLICATION SIGN}", "x")
    return text.encode(encoding, "backslashreplace").decode(encoding)
