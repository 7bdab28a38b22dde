"""Small helpers shared by the tests."""

import re
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest

import jaxruin as jxr

DANISH = np.loadtxt(
    Path(__file__).parents[1] / "experiments/data/danish_fire.csv",
    delimiter=",",
    skiprows=1,
    usecols=1,
)


def book(claims, premium=1.2, intensity=1.0, **more):
    if "loading" in more:
        premium = None
    return jxr.CramerLundberg(premium=premium, intensity=intensity, claims=claims, **more)


def at(verb, model, points, **options):
    """Call a verb on points padded to one length, so that tests share its compiled form."""
    padded = np.resize(np.asarray(points, float), 12)
    return jax.tree.map(
        lambda leaf: np.asarray(leaf)[: len(points)], verb(model, padded, **options)
    )


def exhaustive_for(slow, names):
    """`names` as test parameters, of which the `slow` ones run only with -m exhaustive."""
    return [pytest.param(n, marks=[pytest.mark.exhaustive] * (n in slow)) for n in names]


def assert_close(found, expected, rtol, atol=0.0):
    assert not np.any(np.isnan(np.asarray(expected, complex)))
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)


def finite_differences(function, tree, step=1e-3):
    """Fourth-order central differences in every element of every leaf, shaped like `tree`."""
    leaves, structure = jax.tree.flatten(tree)

    def slope(which, index):
        size = step * (abs(float(leaves[which][index])) or 1.0)

        def moved(multiple):
            changed = [np.array(leaf) for leaf in leaves]
            changed[which][index] += multiple * size
            return float(function(structure.unflatten(changed)))

        return (8 * (moved(1) - moved(-1)) - (moved(2) - moved(-2))) / (12 * size)

    leaves = [np.asarray(leaf, float) for leaf in leaves]
    return structure.unflatten(
        np.reshape([slope(i, index) for index in np.ndindex(leaf.shape)], leaf.shape)
        for i, leaf in enumerate(leaves)
    )


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


@contextmanager
def doubts_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jxr.AccuracyWarning)
        yield


@contextmanager
def compilations():
    """The name and the lowered text of each program for concrete numbers compiled within."""
    compiled, compile_lowered = [], jax.stages.Lowered.compile

    def counting(lowered, *args, **kwargs):
        text = lowered.as_text()
        compiled.append((re.search(r"module @jit_(\S+)", text)[1], text))
        return compile_lowered(lowered, *args, **kwargs)

    with mock.patch.object(jax.stages.Lowered, "compile", counting):
        yield compiled
