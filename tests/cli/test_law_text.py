import equinox as eqx
import pytest

from jaxruin import claims
from jaxruin.cli.law_text import parse_law


@pytest.mark.parametrize(
    ("text", "build"),
    [
        (" Gamma(shape=2, rate=2) ", lambda: claims.Gamma(shape=2, rate=2)),
        ("Erlang(3, +1.5)", lambda: claims.Erlang(shape=3, rate=1.5)),
        ("LogNormal(mu=-0.5, sigma=1e0)", lambda: claims.LogNormal(mu=-0.5, sigma=1.0)),
        (
            "PhaseType((1, 0), [[-2, 2], [0, -3]])",
            lambda: claims.PhaseType([1, 0], [[-2, 2], [0, -3]]),
        ),
        (
            "Mixture([0.5, 0.5], [Exponential(1), Scaled(Exponential(2), factor=3)])",
            lambda: claims.Mixture(
                [0.5, 0.5], [claims.Exponential(1), claims.Scaled(claims.Exponential(2), factor=3)]
            ),
        ),
    ],
)
def test_text_builds_the_same_law_as_python(text, build):
    assert eqx.tree_equal(parse_law(text), build())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "write one like"),
        ("Gamma", "write one like"),
        ("Gamma(2, 2", "write one like"),
        pytest.param(f"Exponential({'1+' * 5000}1)", "write one like", id="deep nesting"),
        ("gamma(2, 2)", "did you mean Gamma"),
        ("Zeta2000(1)", "choose from .*Weibull"),
        (f"{claims.AbstractClaimLaw.__name__}()", "unknown claim law"),
        ("Gamma(2)", r"do not fit Gamma\(shape, rate\)"),
        ("Gamma(shape=2, scale=2)", r"do not fit Gamma\(shape, rate\)"),
        ("Gamma(shape=2, shape=3, rate=1)", "each parameter once"),
        ("Gamma(**[1])", "each parameter once"),
        ("Gamma(shape=-2, rate=1)", "shape"),
        ("Gamma([1, 2], 1)", "Gamma|shape"),
        ("Scaled(2, 3)", "Scaled|law"),
        ("Exponential(Exponential(1))", "Exponential|rate"),
        ("Exponential(1 + 1)", "not a number"),
        ("Exponential('1')", "not a number"),
        ("Exponential(True)", "not a number"),
    ],
)
def test_bad_text_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        parse_law(text)


@pytest.mark.parametrize("template", ["{}", "Exponential({})", "Exponential(rate=[{}])"])
def test_text_is_never_evaluated(tmp_path, template):
    marker = tmp_path / "marker"
    with pytest.raises(ValueError, match="unknown claim law"):
        parse_law(template.format(f"open({str(marker)!r}, 'w')"))
    assert not marker.exists()
