import sys

import jax
import pytest

from jaxruin.numerics import mappings
from jaxruin.numerics.entry import entry
from jaxruin.numerics.parameters import FINITE


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
@pytest.mark.parametrize(("limit", "clearings"), [("10", 1), ("10000000", 0), ("unreadable", 0)])
def test_caches_are_cleared_only_near_the_limit(limit, clearings, tmp_path, monkeypatch):
    cleared = []
    (tmp_path / "limit").write_text(limit)
    monkeypatch.setattr(mappings, "_LIMIT", tmp_path / "limit")
    monkeypatch.setattr(mappings, "_SECONDS", 0.0)
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    double = entry(x=FINITE)(lambda x: 2 * x)
    assert [double(1.0), double(2.0)] == [2, 4]
    assert len(cleared) == clearings
