"""A Griffe extension that shows Equinox modules as they are used, which the source does not."""

import dataclasses
import inspect
import re
from typing import Any

import griffe

_EXAMPLE = re.compile(r"^Example:\n((?: {4}.*\n?)+)", re.M)


class EquinoxModules(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Fence each example, whose prompts Markdown would take for quotations."""
        if obj.docstring is not None:
            text = obj.docstring.value + "\n"
            obj.docstring.value = _EXAMPLE.sub(r"Example:\n    ```pycon\n\1    ```\n", text).strip()

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Show `derived` values as properties, and the fields as the constructor's signature."""
        for name, member in list(cls.members.items()):
            decorators = getattr(member, "decorators", [])
            if any(decorator.callable_path.endswith(".derived") for decorator in decorators):
                attribute = griffe.Attribute(name, lineno=member.lineno, docstring=member.docstring)
                attribute.labels.add("property")
                cls.set_member(name, attribute)

        runtime = griffe.dynamic_import(cls.path)
        if dataclasses.is_dataclass(runtime) and "__init__" not in cls.members:
            listed = inspect.signature(runtime.__init__).parameters.values()
            parameters = griffe.Parameters(*(_parameter(runtime, item) for item in listed))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(owner: Any, parameter: inspect.Parameter) -> griffe.Parameter:
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    for field in dataclasses.fields(owner):
        if field.name == parameter.name and field.default_factory is not dataclasses.MISSING:
            default = f"{field.default_factory.__name__}()"
    kind = griffe.ParameterKind[parameter.kind.name.lower()]
    return griffe.Parameter(parameter.name, kind=kind, default=default)
