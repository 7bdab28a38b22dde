import dataclasses
import json
import math
import os
import re
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin.data.catalogue import classes_by_name
from tests.data.saved_cases import all_cases, further_cases, version_1_cases

VERSION_1 = Path(__file__).with_name("version_1.json")
MODEL = jxr.CramerLundberg(loading=0.1, intensity=2.0, claims=jxr.claims.Gamma(1 / 3, 4.0))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


def fingerprint(value):
    """Types and bits throughout, static fields included."""
    if isinstance(value, eqx.Module):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value), fingerprint(fields)
    if isinstance(value, dict):
        return dict, fingerprint(list(value.items()))
    if isinstance(value, list | tuple):
        return type(value), [fingerprint(item) for item in value]
    if isinstance(value, np.ndarray | jax.Array):
        return type(value), value.dtype, value.shape, np.asarray(value).tobytes()
    return type(value), repr(value)


def test_every_class_returns_bit_for_bit(path):
    cases = all_cases()
    jxr.save(path, cases)
    assert fingerprint(jxr.load(path)) == fingerprint(cases)
    text = path.read_text(encoding="utf-8")
    assert json.loads(text, parse_constant=pytest.fail)["version"] == 1
    assert not re.search(r'"_|\._|jaxruin\.', text)
    missing = classes_by_name().keys() - set(re.findall(r'"@type": "(.*?)"', text))
    # This class always holds a function.
    assert missing == {"dependence.DependentPairs"}, "add the others to all_cases"


def test_a_version_1_file_still_opens():
    assert fingerprint(jxr.load(VERSION_1)) == fingerprint(version_1_cases())
    further = VERSION_1.with_name("version_1_further.json")
    assert fingerprint(jxr.load(further)) == fingerprint(further_cases())


def test_tilted_models_can_be_saved(path):
    models = [jxr.BrownianMotion(0.5, 1.0).tilted(0.1), MODEL.tilted(0.1)]
    jxr.save(path, models)
    assert fingerprint(jxr.load(path)) == fingerprint(models)


def test_a_newly_exported_class_needs_nothing_more(path, monkeypatch):
    class Capped(jxr.Barrier):
        pass

    monkeypatch.setattr(jxr, "Capped", Capped, raising=False)
    monkeypatch.setattr(jxr, "__all__", [*jxr.__all__, "Capped"])
    jxr.save(path, Capped(2.0))
    assert type(jxr.load(path)) is Capped


def test_float32_warns_when_it_cuts_digits(path):
    jxr.save(path, MODEL)
    with jax.enable_x64(False), pytest.warns(jxr.PrecisionWarning, match=r"claims\.shape\. For"):
        assert jxr.load(path).claims.shape == np.float32(1 / 3)


@pytest.mark.parametrize("rate", [1e-300, 1e300])
def test_float32_refuses_what_it_cannot_hold(path, rate):
    jxr.save(path, jxr.claims.Exponential(rate))
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        jxr.load(path)


@pytest.mark.filterwarnings("error")
def test_a_float32_file_is_exact_in_float32_and_as_typed_in_float64(path):
    with jax.enable_x64(False):
        law = jxr.claims.Empirical([0.1, 1 / 3, 7.038531e-26, 3e38])
        jxr.save(path, law)
        assert fingerprint(jxr.load(path)) == fingerprint(law)
    assert jxr.load(path).losses[0] == 0.1


class Gamma(jxr.claims.Gamma):
    pass


@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        ([jxr.claims.Scaled(Gamma(1, 1), 2)], TypeError, r"value\[0\]\.law: Gamma is not a built"),
        (jxr.Tax(rate=jnp.tanh), TypeError, r"value\.rate: it is a function.*Use a number"),
        ({"a": jxr.Estimate(1.0, 0.0)}, TypeError, r"value\['a'\], of type Estimate"),
        (np.array([1j]), TypeError, "array of complex128"),
        (jax.tree.map(lambda x: -np.asarray(x), MODEL), ValueError, "shape must be positive"),
        (jax.tree.map(lambda x: np.stack([x, x]), MODEL), ValueError, "a batch as a list"),
    ],
)
def test_what_cannot_be_saved_leaves_the_file_alone(path, value, error, message):
    path.write_text("precious")
    with pytest.raises(error, match=message):
        jxr.save(path, value)
    assert path.read_text() == "precious"


def test_misuse_is_explained(path):
    with pytest.raises(TypeError, match="path first"):
        jxr.save(MODEL, path)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda model: jxr.save(path, model))(MODEL)
    with pytest.raises(FileNotFoundError, match=r"saved\.json'"):
        jxr.save(path.parent / "absent" / path.name, MODEL)
    with pytest.raises(OSError, match="Not a regular file"):
        jxr.save(path.parent, MODEL)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    jxr.save(path, 1)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        jxr.save(path, MODEL)
    assert (jxr.load(path), list(path.parent.iterdir())) == (1, [path])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links and modes")
def test_saving_again_keeps_links_and_permissions(path):
    jxr.save(path, 1)
    path.chmod(0o600)
    link = path.with_name("link.json")
    link.symlink_to(path)
    jxr.save(link, math.inf)
    assert (jxr.load(path), path.stat().st_mode & 0o777) == (math.inf, 0o600)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "format version 3.*upgrade"),
        ('"version": 1', '"version": "1"', "damaged"),
        ('"jaxruin"', '"other"', "not a file from jaxruin.save"),
        ("claims.Gamma", "claims.Gama", "did you mean 'claims.Gamma'.*upgrade"),
        ("claims.Gamma", "this.s", "'this.s' is not a known class"),
        ("claims.Gamma", "ruin_probability", "not a known class"),
        ('"rate": 4.0', '"rate": -4.0', r"value\.claims is invalid: Gamma: rate must be positive"),
        ('"rate": 4.0', '"rate": true', "rate of claims.Gamma cannot be True"),
        ('"rate": 4.0', '"rate": "4"', "cannot be '4'"),
        ('"rate": 4.0', '"rate": {}', "has no '@type'"),
        ('"rate": 4.0', '"rate": 4.0, "rate": 5.0', "given twice"),
        ('"rate": 4.0', '"scale": 4.0', "no field 'scale'"),
        ('"intensity": 2.0,', "", "intensity"),
        ('"premium": null', '"premium": 3.0', "premium.*loading"),
    ],
)
def test_an_altered_file_is_refused(path, old, new, message):
    jxr.save(path, MODEL)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=rf"saved\.json: .*{message}"):
        jxr.load(path)
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("converged", "no", "converged of Fit cannot be 'no'"),
        ("parameters", ["intensity"], "covariance of 1 parameters"),
        ("parameters", ["intensity", "mu"], "no parameter 'mu'"),
        ("observations", {"@type": "numpy array"}, "incomplete"),
    ],
)
def test_an_altered_fit_is_refused(path, field, value, message):
    document = json.loads(VERSION_1.read_bytes())
    document["value"] = document["value"]["items"]["fit"] | {field: value}
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        jxr.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "damaged"),
        (b'{\n  "format": "jaxruin",\n  "vers', "damaged.*restore it"),
        (b"date,loss\n2020-01-01,1\n", "read_claims"),
        (b"\x80\x04\x95", "not a file from"),
    ],
)
def test_other_files_are_refused(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        jxr.load(path)
