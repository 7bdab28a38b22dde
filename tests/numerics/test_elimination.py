import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin.numerics.elimination import inverse_of, solve
from tests.support import assert_close, book


@pytest.mark.parametrize("rows", [3, 30])
def test_solutions_and_derivatives_in_any_batch(rows):
    rng = np.random.default_rng(0)
    matrices, right = rng.normal(size=(4, rows, rows)), rng.normal(size=(4, rows))
    inverses = np.linalg.inv(matrices)
    assert_close(jax.vmap(inverse_of)(matrices), inverses, 1e-9)
    every_pair = jax.vmap(jax.vmap(solve, (None, 0)), (0, None))(matrices, right)
    assert_close(every_pair, np.einsum("aij,bj->abi", inverses, right), 1e-9)
    slopes = jax.vmap(jax.grad(lambda matrix, b: solve(matrix, b).sum()))(matrices, right)
    assert_close(slopes, -np.einsum("aki,ajl,al->aij", inverses, inverses, right), 1e-8)


def test_elimination_pivots():
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(5, 4, 4)) + 1j * rng.normal(size=(5, 4, 4))
    matrices[:, 0, 0], right = 0, rng.normal(size=(4, 2))
    assert_close(solve(matrices, right), np.linalg.solve(matrices, right), 1e-12)


def test_a_batch_of_phase_type_models_makes_no_batched_lapack_call():
    def ruin(rate):
        law = jxr.claims.PhaseType([0.5, 0.5], rate * np.array([[-3.0, 2.0], [0.0, -4.0]]))
        return jxr.ruin_probability(book(law, loading=0.2), 3.0)

    text = jax.jit(jax.vmap(ruin)).lower(np.linspace(1, 2, 2000)).as_text()
    assert "tensor<2000x" in text
    assert not re.search(r"lapack.*tensor<2000x", text)


def test_no_other_module_calls_lapack():
    call = re.compile(r"jnp\.linalg\.(?!norm|matrix_power)|linalg import (?!block_diag)")
    sources = Path(jxr.__file__).parent.rglob("*.py")
    found = {path.name for path in sources if call.search(path.read_text())}
    # These bound their own batches.
    assert found <= {"elimination.py", "cycle.py", "newton.py", "recursion.py"}
