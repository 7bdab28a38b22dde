"""From the plain values of a saved file to objects, built only by their own constructors."""

import dataclasses
import difflib
import types
import typing
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jaxtyping
import numpy as np

from ..inference.losses import Losses
from ..inference.results import Fit
from ..numerics.precision import float_type
from .catalogue import classes_by_name
from .to_document import ARRAY_DTYPES, TYPE, shortest_decimals

_NOT_FINITE = ("inf", "-inf", "nan")
_FROM_A_NEWER_RELEASE = "if a newer jaxruin saved the file, upgrade jaxruin"


class DocumentError(ValueError):
    """A part of a document does not describe a valid object."""


class Decoder:
    """Builds objects, and notes in `rounded` the places where float32 lost digits."""

    def __init__(self) -> None:
        self.classes = classes_by_name()
        self.rounded: list[str] = []

    def decode(self, node: Any, place: str = "value") -> Any:
        if isinstance(node, list):
            if all(type(item) is float for item in node):
                return node
            return [self.decode(item, f"{place}[{i}]") for i, item in enumerate(node)]
        if not isinstance(node, dict):
            return node
        try:
            return self._tagged(node, place)
        except DocumentError:
            raise
        # Constructors expect a caller's mistakes, not every value that JSON can hold.
        except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError) as error:
            raise DocumentError(f"{place} is invalid: {str(error).rstrip('.')}") from error

    def _tagged(self, node: dict[str, Any], place: str) -> Any:
        match node.get(TYPE), node:
            case "float", {"value": value} if value in _NOT_FINITE:
                return float(value)
            case "tuple", {"items": list(items)}:
                return tuple(self.decode(items, place))
            case "dict", {"items": dict(items)}:
                return {key: self.decode(item, f"{place}[{key!r}]") for key, item in items.items()}
            case "dict", {"items": list(pairs)}:
                return dict(self.decode(pairs, place))
            case "numpy array", {"dtype": dtype, "shape": list(shape), "values": list(values)}:
                return _array(dtype, shape, values)
            case "jax array", {"dtype": dtype, "shape": list(shape), "values": list(values)}:
                return self._jax_array(_array(dtype, shape, values), place)
            case (("float" | "tuple" | "dict" | "numpy array" | "jax array") as name, _):
                raise ValueError(f"this {name} is incomplete")
            case str(name), _:
                return self._instance(name, node, place)
        raise ValueError(f"it has no {TYPE!r}")

    def _jax_array(self, numbers: np.ndarray, place: str) -> jax.Array:
        with np.errstate(over="ignore"):
            array = jnp.asarray(numbers)
        if numbers.dtype.kind == "i" and not np.array_equal(array, numbers):
            raise ValueError("its integers need 64 bits")
        self._note_rounding(numbers, array, place)
        return array

    def _instance(self, name: str, node: dict[str, Any], place: str) -> Any:
        if name not in self.classes:
            close = difflib.get_close_matches(name, self.classes, n=1, cutoff=0.8)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise ValueError(f"{name!r:.80} is not a known class{hint}; {_FROM_A_NEWER_RELEASE}")
        cls = self.classes[name]
        annotations = {field.name: field.type for field in dataclasses.fields(cls)}
        arguments = {}
        for key in [key for key in node if key != TYPE]:
            if key not in annotations:
                raise ValueError(f"{name} has no field {key!r:.80}; {_FROM_A_NEWER_RELEASE}")
            arguments[key] = self.decode(node[key], f"{place}.{key}")
            if not _has_type(arguments[key], annotations[key]):
                raise TypeError(f"the {key} of {name} cannot be {arguments[key]!r:.80}")
        with np.errstate(over="ignore"):
            instance = cls(**arguments)
        if isinstance(instance, Fit):
            _check_fit(instance)
        for key, given in arguments.items():
            if isinstance(given, float | list):
                self._note_rounding(given, getattr(instance, key), f"{place}.{key}")
        return instance

    def _note_rounding(self, given: Any, held: Any, place: str) -> None:
        if float_type() == np.float32 and isinstance(held, jax.Array) and held.dtype == np.float32:
            numbers = shortest_decimals(np.asarray(held))
            if not np.array_equal(numbers, shortest_decimals(np.asarray(given)), equal_nan=True):
                self.rounded.append(place)


def _array(dtype: str, shape: list[int], values: list[Any]) -> np.ndarray:
    if dtype not in ARRAY_DTYPES:
        raise ValueError(f"an array cannot have dtype {dtype!r:.80}")
    kinds = {"b": (bool,), "i": (int,), "f": (int, float)}[dtype[0]]
    for value in values:
        if type(value) not in kinds and not (float in kinds and value in _NOT_FINITE):
            raise ValueError(f"an array of {dtype} cannot hold {value!r:.80}")
    numbers = [float(value) for value in values] if float in kinds else values
    return np.array(numbers, dtype=dtype).reshape(shape)


def _has_type(value: Any, annotation: Any) -> bool:
    """A loose test, for fields that no constructor checks. Unknown annotations pass."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return any(_has_type(value, choice) for choice in arguments)
    if origin is tuple and arguments[-1] is ...:
        return isinstance(value, tuple | list) and all(_has_type(x, arguments[0]) for x in value)
    if origin is not None or not isinstance(annotation, type):
        return True
    if annotation in (int, float) or issubclass(annotation, jaxtyping.AbstractArray):
        kinds = int | float | np.ndarray | jax.Array
        is_list = isinstance(value, list) and annotation not in (int, float)
        return is_list or (isinstance(value, kinds) and not isinstance(value, bool))
    is_checked = annotation in (bool, str, type(None)) or issubclass(annotation, eqx.Module)
    return not is_checked or isinstance(value, annotation)


def _check_fit(fit: Fit) -> None:
    count = len(fit.parameters)
    if np.shape(fit.covariance) != (count, count):
        raise ValueError(f"the covariance of {count} parameters must have shape {(count, count)}")
    for name in Losses._fields[1:]:
        if np.shape(getattr(fit, name)) not in ((), np.shape(fit.observations)):
            raise ValueError(f"its {name} must be a single number, or one for each observation")
    try:
        _ = fit.estimates
    except KeyError as error:
        raise ValueError(f"the fitted model has no parameter {error}") from None
