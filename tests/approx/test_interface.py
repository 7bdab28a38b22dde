"""Refusals, edges, units, derivatives and the table."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxruin as jxr
from jaxruin import approx, claims, levy
from tests.approx.cases import (
    HEAVY,
    LIGHT,
    LIMITS,
    LOMAX,
    MIXTURE,
    TIMED,
    ULTIMATE,
    call,
    mixture,
    values,
)
from tests.support import assert_close, book, exhaustive_for, finite_differences, flat
from tests.zoo import OwnModel

exhaustive = pytest.mark.exhaustive
EVERY = ULTIMATE + TIMED + LIMITS + HEAVY


def model_for(name):
    return LOMAX if name in HEAVY else MIXTURE


@pytest.mark.parametrize("name", [name for name in EVERY if name not in HEAVY])
def test_certain_ruin_is_refused(name):
    with pytest.raises(ValueError, match=r"approx\.\w+ does not apply: the drift is -0.54"):
        values(name, mixture(premium=1.0), [1.0], np.inf)


@pytest.mark.parametrize(
    ("name", "model", "reason"),
    [
        ("subexponential", MIXTURE, "light-tailed, with tail rate 0.4"),
        (
            "lundberg_bound",
            jxr.LevyRisk(premium=1, perturbation=levy.Stable(1.5, 1)),
            "heavy-tailed",
        ),
        ("lundberg_bound", book(claims.InverseGaussian(1.0, 0.5), 5.0), "no root below .* 0.25"),
        ("de_vylder", LOMAX, "no third moment"),
        ("diffusion", book(claims.Lomax(1.5, 0.1)), "no variance"),
        ("diffusion", jxr.BrownianMotion(1.0, 0.0), "never falls"),
        ("light_traffic", jxr.BrownianMotion(1.0, 1.0), "a perturbation"),
        ("heavy_traffic", OwnModel(1.4), "only its Laplace exponent"),
    ],
)
def test_a_refusal_says_why(name, model, reason):
    with pytest.raises(ValueError, match=f"approx.{name} does not apply: .*{reason}"):
        values(name, model, [1.0])


def test_bad_arguments():
    with pytest.raises(ValueError, match="horizon must be zero or positive"):
        approx.segerdahl(MIXTURE, 1.0, horizon=-1.0)
    with pytest.raises(TypeError, match="model must be a risk model"):
        approx.tijms(claims.Exponential(1.0), 1.0)


def test_a_traced_refusal_is_nan_in_its_own_element():
    def value(drift):
        return approx.diffusion(jxr.BrownianMotion(drift, 1.0), 1.0)

    found = jax.vmap(jax.value_and_grad(value))(jnp.array([0.5, -0.5]))
    assert_close(np.array(found)[:, 0], [np.exp(-1), -2 * np.exp(-1)], 1e-14)
    assert np.isnan(np.array(found)[:, 1]).all()


@pytest.mark.parametrize("name", [name for name in EVERY if name not in LIMITS])
def test_edges(name):
    model, u, late = model_for(name), [-1.0, np.inf, 0.0, 1e-20, 1e200, 2.0], "remainder" in name
    for horizon in (0.0, 3.0, np.inf):
        found = values(name, model, u, horizon).T
        assert np.all(found[0] == (not late)) and np.all(found[1] == 0)
        assert np.all((found >= 0) & (found <= 1)) and np.all(found[4] < 1e-200)
        if horizon > 0:
            assert_close(found[2], found[3], 1e-9)
    if " " in name:
        assert_close(values(name, model, [2.0], 1e12), found[5], 1e-9)
        assert_close(values(name, model, [9.0], 1e-9), values(name, model, [9.0], 0.0), 1e-9, 0.03)


@pytest.mark.parametrize("model", [MIXTURE, LOMAX], ids=["light", "heavy"])
def test_edges_of_the_limit_laws(model):
    u = [-1.0, 2.0, np.inf]
    assert values("ruin_time_limit", model, u, 5.0)[::2].tolist() == [1, 0]
    assert values("ruin_time_limit", model, u, np.inf).tolist() == [1, 1, 1]
    for y, expected in [(-1.0, 1), (0.0, 1), (np.inf, 0)]:
        assert_close(values("deficit_limit", model, u, y), expected, 1e-14)
    found = values("deficit_limit", model, u, 1.5)
    assert (found[0], found[2]) == (0, 1 if model is LOMAX else found[1])


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize(("money", "time"), [(1e12, 1e-3), (1e-6, 1e6)])
def test_units_do_not_matter(name, money, time):
    if name in HEAVY:
        scaled = book(claims.Lomax(2.5, money), 2.0 * money / time, 1.5 / time)
    else:
        scaled = mixture(np.array([0.4, 1.5, 4.0]) / money, 2.3 * money / time, 1.7 / time)
    u, unit = np.array([0.0, 0.5, 60.0]), money if name == "deficit_limit" else time
    expected = values(name, model_for(name), u, 20.0)
    assert_close(values(name, scaled, money * u, 20.0 * unit), expected, 1e-10)


def _total(name, u=(0.0, 0.5, 7.0, 60.0, -1.0, np.inf), **options):
    """A sum of logarithms over capitals that include the edges, as a function of everything."""
    u = np.resize(u, 12)

    def total(arguments):
        model, shift, second = arguments
        found = call(name, model, u + shift * (u > 0), second, **options)
        return jnp.sum(jnp.log(jnp.asarray(found) + 1e-200 + (u == np.inf) + (u < 0)))

    return total


def _check_gradient(total, arguments, rtol=1e-6):
    expected = flat(finite_differences(total, arguments, step=1e-4))
    assert_close(flat(jax.grad(total)(arguments)), expected, rtol, rtol)


@pytest.mark.parametrize(
    "name", exhaustive_for(set(EVERY) - {"cramer_lundberg", "subexponential by"}, EVERY)
)
def test_gradients_match_finite_differences(name):
    model = book(claims.Lomax(2.5, 1.0), 2.5, 1.5) if name in HEAVY else MIXTURE
    _check_gradient(_total(name), (model, 0.1, 40.0 if name != "deficit_limit" else 2.0))


@exhaustive
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("ruin_time_limit", LOMAX),
        ("deficit_limit", LOMAX),
        ("two_sided_bounds", book(claims.InverseGaussian(1.0, 2.0))),
        ("two_sided_bounds", book(claims.Empirical([0.1, 0.3, 4.0]), 2.0)),
        ("two_sided_bounds", book(claims.PhaseType([0.6, 0.4], [[-2, 1.5], [0.3, -1.2]]), 2.4)),
        ("lundberg_bound by", LIGHT["tempered"][0]),
        ("corrected_diffusion by", LIGHT["no closed transform"][0]),
        ("subexponential by", book(claims.Lomax(0.8, 0.1))),
    ],
)
def test_gradients_for_other_models(name, model):
    _check_gradient(_total(name), (model, 0.1, 2.0))


@exhaustive
def test_gradients_in_the_discount_and_the_penalty():
    def penalised(arguments):
        model, q, level = arguments
        penalty = jax.tree_util.Partial(_deeper, level)
        return jnp.log(approx.cramer_lundberg(model, 3.0, q=q, penalty=penalty))

    _check_gradient(penalised, (MIXTURE, 0.1, 0.7))
    _check_gradient(lambda q: jnp.log(approx.subexponential(LOMAX, 30.0, q=q)), 0.1)


def _deeper(level, surplus, deficit):
    return deficit > level


@exhaustive
@pytest.mark.parametrize("name", ["two_sided_bounds", "arfwedson by", "subexponential by"])
def test_second_derivatives(name):
    def value(size):
        law = claims.Lomax(2.5, size) if name in HEAVY else claims.InverseGaussian(size, 2.0)
        return jnp.sum(jnp.log(jnp.asarray(call(name, book(law), 30.0, 20.0))))

    step, weights = 1e-3, np.array([-1, 16, -30, 16, -1]) / 12
    expected = weights @ [value(1.0 + k * step) for k in range(-2, 3)] / step**2
    assert_close(jax.hessian(value)(1.0), expected, 1e-5)


@exhaustive
@pytest.mark.filterwarnings("ignore::jaxruin.PrecisionWarning")
@pytest.mark.parametrize("name", EVERY)
def test_float32_and_accelerators(name):
    u = np.resize([0.0, 0.5, 7.0, 60.0], 12)
    expected = values(name, model_for(name), u, 20.0)
    with jax.enable_x64(False):
        model = jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf, "f4")), model_for(name))
        found = values(name, model, u, 20.0)
        assert found.dtype == np.float32
        lowered = jax.jit(lambda model: call(name, model, u, 20.0))
        text = jax.export.export(lowered, platforms=["tpu", "cuda"])(model).mlir_module()
    assert "callback" not in text
    assert_close(found, expected, 1e-3, 1e-35)


def test_the_table_holds_what_applies():
    u = np.linspace(0, 11, 12)
    found = approx.compare(MIXTURE, u)
    assert list(found.refused) == ["subexponential"]
    assert "light-tailed" in found.refused["subexponential"]
    assert {name.partition(".")[0] for name in found.values} == set(ULTIMATE)
    assert_close(
        found.values["two_sided_bounds.upper"], values("two_sided_bounds", MIXTURE, u)[1], 0
    )
    header, exact, bound, *_, last = (line.split() for line in str(found).splitlines())
    assert header[:3] == ["kind", "u=0", "ratio"] and last == ["refused:", "subexponential"]
    assert exact[:4] == ["ruin_probability", "exact", "0.67138", "1.000"]
    assert bound[:4] == ["lundberg_bound", "bound", "1.0000", "1.489"]
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(approx.compare)(MIXTURE, 1.0)
