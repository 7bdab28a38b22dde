"""Routes that few points need, and that a call on concrete numbers compiles only when one does.

Such a call first runs a lean program, which leaves them out and marks those points as doubtful.
"""

import contextlib
import contextvars
from collections.abc import Iterator

# While a program for concrete numbers is traced: whether it is lean, and what it has left out.
_tracing = contextvars.ContextVar[tuple[bool, list[bool]] | None]("tracing", default=None)
_wanted = contextvars.ContextVar("wanted", default=True)


@contextlib.contextmanager
def traced_for_numbers(lean: bool) -> Iterator[list[bool]]:
    left_out: list[bool] = []
    token = _tracing.set((lean, left_out))
    try:
        yield left_out
    finally:
        _tracing.reset(token)


def includes_fallback(under_jit: bool = True) -> bool:
    """Whether to trace a fallback here. If not, the points that need it must be doubtful.

    A caller's `jit` has no second try, so it includes each fallback unless `under_jit` is False.
    """
    state = _tracing.get()
    if state is None:
        return under_jit
    lean, left_out = state
    left_out += [True] * lean
    return not lean


def are_wanted() -> bool:
    return _wanted.get()


@contextlib.contextmanager
def skipped() -> Iterator[None]:
    """For a coarse search, which can do with the first route's results."""
    token = _wanted.set(False)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextlib.contextmanager
def included() -> Iterator[None]:
    """For a result whose doubt is dropped, so that nothing would ask for a second try."""
    token = _tracing.set(None)
    try:
        yield
    finally:
        _tracing.reset(token)
