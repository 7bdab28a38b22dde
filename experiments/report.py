"""Markdown tables, printed or written into a page of the docs."""

import argparse
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import jax

DOCS = Path(__file__).parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    return (
        f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"JAX {jax.__version__} on {jax.default_backend().upper()}"
    )


def asked_to_write(description: str | None) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="update the tables in docs/ too")
    return parser.parse_args().write


def write(page: str, name: str, text: str) -> None:
    """Replace what stands between the page's two markers for `name`."""
    path = DOCS / page
    start, end = f"<!-- {name}:start -->", f"<!-- {name}:end -->"
    before, rest = path.read_text(encoding="utf-8").split(start)
    _, after = rest.split(end)
    path.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", encoding="utf-8")
