"""Claim laws from text such as "Gamma(shape=2, rate=2)". The text is parsed, never evaluated."""

import ast
import contextlib
import difflib
import inspect
from typing import Any

from .. import claims

_EXAMPLE = "Gamma(shape=2, rate=2)"


def law_classes() -> dict[str, type]:
    """The laws that text may name: the concrete classes that `jaxruin.claims` exports."""
    exported = {name: getattr(claims, name) for name in claims.__all__}
    return {
        name: value
        for name, value in exported.items()
        if inspect.isclass(value) and not name.startswith("Abstract")
    }


def parse_law(text: str) -> claims.AbstractClaimLaw:
    """Build the law that `text` describes, or raise a `ValueError` that says what is wrong."""
    # Python's parser reports very deep nesting as a RecursionError or a MemoryError.
    with contextlib.suppress(SyntaxError, RecursionError, MemoryError):
        expression = ast.parse(text.strip(), mode="eval").body
        if isinstance(expression, ast.Call):
            return _law(expression)
    raise ValueError(f"cannot read {text!r:.80} as a claim law; write one like {_EXAMPLE!r}")


def _law(call: ast.Call) -> claims.AbstractClaimLaw:
    name = ast.unparse(call.func)
    kind = law_class(name)
    positional = [_argument(node) for node in call.args]
    named = {}
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg in named:
            raise ValueError(f"{name}: name each parameter once, got {ast.unparse(keyword)!r}")
        named[keyword.arg] = _argument(keyword.value)
    try:
        return kind(*positional, **named)
    except (TypeError, OverflowError):
        usage = f"{name}({', '.join(inspect.signature(kind).parameters)})"
        raise ValueError(f"the arguments of {ast.unparse(call)} do not fit {usage}") from None


def law_class(name: str) -> type:
    classes = law_classes()
    if name in classes:
        return classes[name]
    close = difflib.get_close_matches(name, classes, n=1)
    hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(sorted(classes))}"
    raise ValueError(f"unknown claim law {name!r}; {hint}")


def _argument(node: ast.expr) -> Any:
    match node:
        case ast.Call():
            return _law(node)
        case ast.List(elts=elements) | ast.Tuple(elts=elements):
            return [_argument(element) for element in elements]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_number(operand)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _number(operand)
    return _number(node)


def _number(node: ast.expr) -> int | float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return value
    raise ValueError(f"{ast.unparse(node)!r} in a claim law is not a number, a list or a law")
