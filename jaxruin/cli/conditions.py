"""The text of `--where` as the dict that `read_claims` takes."""

import re

_YEARS = re.compile(r"(\d{4})\.\.(\d{4})")


def parse_conditions(texts: list[str]) -> dict[str, list[str]]:
    """Conditions on one column are alternatives, and 2018..2020 stands for three years."""
    wanted: dict[str, list[str]] = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign) or name[-1] in "<>!" or value.startswith("="):
            raise ValueError(
                f"--where must be NAME=VALUE, such as line=Fire or year=2018..2020, got {text!r}"
            )
        values = [value]
        if years := _YEARS.fullmatch(value):
            first, last = sorted(map(int, years.groups()))
            values = list(map(str, range(first, last + 1)))
        wanted.setdefault(name, []).extend(values)
    return wanted
