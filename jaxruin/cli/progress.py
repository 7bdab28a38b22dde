"""A line on a terminal that says what is being computed."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress(first_step: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that names the next step. Unless stderr is a terminal, nothing is shown."""
    if not sys.stderr.isatty():
        yield lambda step: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
    columns = spinner, TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task(first_step, total=None)
        yield lambda step: display.update(task, description=step, refresh=True)
