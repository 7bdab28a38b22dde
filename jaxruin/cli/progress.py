"""A line on a terminal that says what is being computed."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


@contextlib.contextmanager
def progress(first_step: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that names the next step. Unless stderr is a terminal, nothing is shown."""
    if not sys.stderr.isatty():
        yield lambda step: None
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task(first_step, total=None)
        yield lambda step: display.update(task, description=step, refresh=True)
