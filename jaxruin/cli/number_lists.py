"""Several numbers after one option, which Typer does not offer."""

from typing import Any

from typer.core import TyperCommand


class NumberListCommand(TyperCommand):
    """Reads `--capital 1 2` as `--capital 1 --capital 2`, for every option that may repeat."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        repeatable = {flag for option in self.params if option.multiple for flag in option.opts}
        return super().parse_args(ctx, _repeat_flags(args, repeatable))


def _repeat_flags(arguments: list[str], repeatable: set[str]) -> list[str]:
    expanded: list[str] = []
    open_flag = None
    for argument in arguments:
        if not _is_number(argument):
            flag = argument.partition("=")[0]
            open_flag = flag if flag in repeatable else None
        elif open_flag is not None and expanded[-1] != open_flag:
            expanded.append(open_flag)
        expanded.append(argument)
    return expanded


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
