"""Results as text, as HTML and as data frames."""

import dataclasses
import sys
from xml.etree import ElementTree

import jax
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import claims, inference

LOSSES = [1.0, 2.0, 4.0, 5.0]


def test_a_frame_keeps_the_digits_that_text_rounds():
    fit = jxr.fit_claims(claims.Exponential, LOSSES)
    assert "rate        0.33333         0.16667" in str(fit)
    assert fit.to_frame().iloc[0, 1:].tolist() == pytest.approx([1 / 3, 1 / 6], rel=1e-9)


def test_html_keeps_users_text_as_text():
    text = "<script>alert('&')</script>"
    fit = dataclasses.replace(jxr.fit_claims(claims.Exponential, LOSSES), family=text)
    ranking = inference.Ranking((fit,), (inference.goodness_of_fit(fit),), ((text, text),))
    for result in (fit, ranking, jxr.sensitivities(lambda tree: tree[text], {text: 2.0})):
        page = ElementTree.fromstring(result._repr_html_())
        assert text in "".join(page.itertext())
        assert page.find(".//script") is None


def test_long_tables_are_cut_short_but_frames_are_whole():
    curve = inference.mean_excess(np.arange(102.0))
    assert str(curve).endswith("and 60 more rows; to_frame() has them all")
    assert curve.to_frame()["value"].tolist() == [(102 - t) / 2 for t in range(100)]


def test_each_element_and_each_member_of_a_batch_has_a_row():
    def table(x):
        return jxr.sensitivities(lambda tree: tree["x"] ** np.array([2.0, 3.0]), {"x": x})

    frame = jax.vmap(table)(np.array([1.0, 2.0])).to_frame()
    assert frame["derivative"].tolist() == [2, 3, 4, 12]
    assert frame.iloc[2].tolist() == ["[1] ['x'] [0]", 2, 4, 2]
    found = jxr.uncertainty(lambda law: law.rate, jxr.fit_claims(claims.Exponential, LOSSES))
    assert found.to_frame().iloc[0].tolist() == list(found[:4])


def test_pandas_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    curve = inference.mean_excess(LOSSES)
    assert "<table>" in curve._repr_html_()
    with pytest.raises(ImportError, match="pip install pandas"):
        curve.to_frame()
