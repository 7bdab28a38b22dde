"""Parts of a report computed side by side, so that one failure or warning spoils no other."""

import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from ..numerics.entry import AccuracyWarning
from ..numerics.threads import side_by_side


def computed(
    sections: Mapping[str, Callable[[], Any]], announce: Callable[[str], None], said: list[str]
) -> dict[str, Any]:
    """The results by name, less those that fail. Failures and warnings are added to `said`."""
    texts: dict[str, list[str]] = {name: [] for name in sections}
    results, here = {}, threading.local()

    def run(name: str) -> None:
        here.texts = texts[name]
        announce(name)
        try:
            results[name] = sections[name]()
        except (ValueError, RuntimeError) as error:
            here.texts.append(f"left out, because it failed: {error}")

    # All threads share the warning filters, so each warning is filed by the thread that gives it.
    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = lambda text, *_: getattr(here, "texts", said).append(str(text))
        side_by_side(*(lambda name=name: run(name) for name in sections))
    said += dict.fromkeys(f"{name}: {text}" for name in sections for text in texts[name])
    return {name: results[name] for name in sections if name in results}
