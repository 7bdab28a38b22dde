"""From objects to the plain values of a saved file."""

import collections
import dataclasses
import math
from typing import Any

import jax
import jax.core
import numpy as np
from numpy.typing import NDArray

from ..inference.results import Fit
from ..numerics.parameters import Parameterised
from .catalogue import classes_by_name

TYPE = "@type"
ARRAY_DTYPES = ("bool", "int32", "int64", "float32", "float64")
# Fields since version 2. Each is written only when set, so that a plain fit keeps version 1.
LATER_FIELDS = ("weights", "deductible", "band_ends", "rejections", "reason")


def to_document(value: Any) -> Any:
    """Dicts, lists, strings and finite numbers that describe `value`."""
    names = {cls: name for name, cls in classes_by_name().items()}
    return _encode(value, "value", names)


def _encode(value: Any, place: str, names: dict[type, str]) -> Any:
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"cannot save {place}, which is traced; save outside jit, vmap and grad")
    if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
        value = value.item()
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return {TYPE: "float", "value": str(value)}
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in (list, tuple):
        items = [_encode(item, f"{place}[{i}]", names) for i, item in enumerate(value)]
        return items if kind is list else {TYPE: "tuple", "items": items}
    if kind is dict:
        items = {key: _encode(item, f"{place}[{key!r}]", names) for key, item in value.items()}
        if all(type(key) is str for key in items):
            return {TYPE: "dict", "items": items}
        pairs = [[_encode(key, f"a key of {place}", names), item] for key, item in items.items()]
        return {TYPE: "dict", "items": pairs}
    if kind is np.ndarray or isinstance(value, jax.Array):
        return _array(value, place)
    if kind in names:
        return {TYPE: names[kind]} | {
            field.name: _field(value, field.name, f"{place}.{field.name}", names)
            for field in dataclasses.fields(value)
            if not (
                kind is Fit
                and field.name in LATER_FIELDS
                and vars(value)[field.name] is field.default
            )
        }
    raise TypeError(_refusal(value, place))


def _field(owner: Any, name: str, place: str, names: dict[type, str]) -> Any:
    value = getattr(owner, name)
    # A portfolio's constructor restores the order, which JSON keeps.
    if type(value) is collections.OrderedDict:
        return _encode(dict(value), place, names)
    is_array = isinstance(value, jax.Array | np.ndarray) and not isinstance(value, jax.core.Tracer)
    # Constructors turn numbers into arrays, so parameters are written as a user would type them.
    if isinstance(owner, Parameterised) and is_array and value.dtype.name in ARRAY_DTYPES:
        numbers = np.asarray(value)
        if numbers.size and numbers.dtype.kind == "f" and np.isfinite(numbers).all():
            return shortest_decimals(numbers).tolist()
    return _encode(value, place, names)


def _array(value: Any, place: str) -> dict[str, Any]:
    if value.dtype.name not in ARRAY_DTYPES:
        raise TypeError(f"cannot save {place}, an array of {value.dtype}; convert it to float64")
    numbers = np.asarray(value)
    values = numbers.ravel().tolist()
    if numbers.dtype.kind == "f":
        decimals = shortest_decimals(numbers).ravel().tolist()
        values = [number if math.isfinite(number) else str(number) for number in decimals]
    return {
        TYPE: "numpy array" if isinstance(value, np.ndarray) else "jax array",
        "dtype": numbers.dtype.name,
        "shape": list(numbers.shape),
        "values": values,
    }


def shortest_decimals(numbers: NDArray[Any]) -> NDArray[np.float64]:
    """Give a float32 0.1 as 0.1, not 0.10000000149: the same bits, and what float64 should get."""
    if numbers.dtype != np.float32:
        return numbers
    short = numbers.astype(str).astype(np.float64)
    # Rounding twice, to float64 and then to float32, can miss by one unit.
    return np.where(short.astype(np.float32) == numbers, short, numbers.astype(np.float64))


def _refusal(value: Any, place: str) -> str:
    name = type(value).__name__
    if isinstance(value, Parameterised):
        return (
            f"cannot save {place}: {name} is not a built-in class, and a saved file holds no code. "
            "Save its parameters in a dict and rebuild it, or use equinox.tree_serialise_leaves."
        )
    if callable(value):
        return (
            f"cannot save {place}: it is a function, and a saved file holds no code. "
            "Use a number, Steps or Harmonics, or save its parameters in a dict and rebuild it."
        )
    return (
        f"cannot save {place}, of type {name}. Save laws, Lévy parts, models, strategies, fits, "
        "numbers, strings and arrays, alone or in plain tuples, lists and dicts."
    )
