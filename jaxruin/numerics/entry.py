"""The boundary of every public function: convert, validate, compile once, report accuracy."""

import contextvars
import functools
import inspect
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .mappings import Watch
from .parameters import COMPLEX, Condition, Domain, enforce, is_traced, is_valid, to_numbers
from .precision import float_type, warn_of_float32

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Set while an entry point is being traced: what it calls is already checked and compiled.
_inside = contextvars.ContextVar("inside", default=False)
_watch = Watch()


class AccuracyWarning(UserWarning):
    """A result's own error estimate exceeds the accuracy its method states."""


class Graded(NamedTuple):
    """A result, an estimate of its absolute error, and where that misses the stated accuracy."""

    value: Any
    error: Any
    doubtful: Bool[Array, "..."]


def _is_dynamic(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.floating | float)


def _widen(leaf: Any) -> Any:
    is_float = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
    return jnp.asarray(leaf, float_type()) if is_float else leaf


def _poison(result: Any, valid: Bool[Array, "..."]) -> Any:
    # A product, unlike a selection, makes the gradient NaN too.
    factor = jnp.where(valid, 1.0, jnp.nan)

    def scale(leaf: Any) -> Any:
        if not jnp.issubdtype(jnp.result_type(leaf), jnp.inexact):
            return leaf
        trailing = (1,) * (jnp.ndim(leaf) - factor.ndim)
        return leaf * factor.reshape(factor.shape + trailing)

    return jax.tree.map(scale, result)


# What ties several arguments together, such as a strategy to its model.
Joint = Callable[[dict[str, Any]], Iterable[Condition]]


def entry(
    joint: Joint = lambda _: (), /, **domains: Domain
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function public. `domains` names its numeric arguments, which broadcast.

    Invalid concrete input raises `ValueError`; invalid traced input gives NaN.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)
        call = cast(Callable[..., Result], function)
        traces = 0

        def traced(dynamic: list[Any], static: tuple[Any, ...]) -> tuple[Result, Array]:
            nonlocal traces
            traces += 1
            structure, constants = static
            leaves = [
                c if d is None else _widen(d) for d, c in zip(dynamic, constants, strict=True)
            ]
            arguments = jax.tree.unflatten(structure, leaves)
            token = _inside.set(True)
            try:
                with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                    result, valid = call(**arguments), is_valid(arguments)
                    for condition in joint(arguments):
                        valid &= jnp.all(condition.holds)
                    parameters_valid = valid
                    for name, domain in domains.items():
                        if arguments[name] is not None:
                            valid = valid & domain.contains(arguments[name])
                    return _poison(result, valid), parameters_valid
            finally:
                _inside.reset(token)

        traced.__name__ = function.__name__
        compiled = jax.jit(traced, static_argnums=1)

        @functools.wraps(function)
        def public(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            arguments, inside = dict(bound.arguments), _inside.get()
            for name, domain in domains.items():
                if arguments[name] is None and signature.parameters[name].default is None:
                    continue
                try:
                    value = to_numbers(arguments[name], allow_complex=domain is COMPLEX)
                except TypeError as error:
                    raise TypeError(f"{function.__name__}: {name}: {error}.") from None
                if not inside and not is_traced(value):
                    domain.condition(name, value).enforce(function.__name__)
                arguments[name] = jnp.asarray(value) if inside else value
            if inside:
                return call(**arguments)
            if float_type() == np.float32:
                warn_of_float32()
            leaves, structure = jax.tree.flatten(arguments)
            dynamic = [leaf if _is_dynamic(leaf) else None for leaf in leaves]
            constants = tuple(None if _is_dynamic(leaf) else leaf for leaf in leaves)
            start, known = time.monotonic(), traces
            result, valid = compiled(dynamic, (structure, constants))
            if traces > known:
                _watch.after_compiling(time.monotonic() - start)
            if not is_traced(valid) and not np.asarray(valid):
                enforce(arguments)
                for condition in joint(arguments):
                    condition.enforce(function.__name__)
            return result

        return public

    return decorate


def verb(
    joint: Joint = lambda _: (), /, **domains: Domain
) -> Callable[[Callable[Arguments, Graded]], Callable[Arguments, Any]]:
    """An `entry` whose result is `Graded`: it returns the value and warns of doubtful ones.

    The whole `Graded` is available from the attribute `graded`.
    """

    def decorate(function: Callable[Arguments, Graded]) -> Callable[Arguments, Any]:
        graded = entry(joint, **domains)(function)

        @functools.wraps(function)
        def public(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            result = graded(*args, **kwargs)
            if not is_traced(result.doubtful) and np.asarray(result.doubtful).any():
                doubtful = np.asarray(result.doubtful)
                warnings.warn(
                    f"{function.__name__}: {doubtful.sum()} of {doubtful.size} values may miss "
                    "the method's stated accuracy. Their error estimates (jaxruin.checked) say by "
                    "how much; a method with more cells or nodes may reach it.",
                    AccuracyWarning,
                    stacklevel=2,
                )
            return result.value

        annotations = {**function.__annotations__, "return": Float[Array, "..."]}
        signature = inspect.signature(function).replace(return_annotation=annotations["return"])
        public.__annotations__ = annotations
        vars(public).update(graded=graded, __signature__=signature)
        return public

    return decorate
