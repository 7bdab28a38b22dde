"""Amounts of money as numbers. One decimal mark and one currency hold for the whole column."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .errors import Cell, option

CURRENCY_CODES = frozenset(
    re.findall(
        r"\w+",
        "aed ars aud brl cad chf clp cny czk dkk eur euro euros gbp hkd huf idr ils inr isk jpy "
        "krw mxn myr nok nzd pln rmb ron rub sar sek sgd thb try twd usd zar",
    )
)
_CURRENCY = re.compile(
    r"(?![\d.,\s])(?:(?:us|nz|hk|au?|ca?|[rs])?\$|[£¥€₹₩₽₺₪₫₴₦฿￥円元]|"
    rf"(?<![a-z])(?:{'|'.join(sorted(CURRENCY_CODES))}|[dns]?kr|s?fr|rs|zł|kč|ft)(?![a-z])\.?)",
    re.IGNORECASE,
)
_SAME_CURRENCY = {"eur": "€", "euro": "€", "euros": "€", "gbp": "£", "usd": "$", "us$": "$"}
# After these signs a comma before three digits is not a decimal mark in any country.
_GROUPED_BY_COMMAS = ("$", "£", "¥", "₹")
_GROUP_MARKS = " '\u00a0\u2009\u202f\u2019"
_TYPOGRAPHY = str.maketrans("\u2212\u2013\uff0e\uff0c", "--.,")


class StoredNumber(str):
    """The text of a workbook's numeric cell, whose point is decimal in every locale."""

    __slots__ = ()


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    whole = rf"\d+|{grouped}" + (f"|{in_lakhs}" if group == "," else "")
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _GROUP_MARKS),
    ",": str.maketrans(",", ".", "." + _GROUP_MARKS),
}
_UNDECORATED = re.compile(r"[\d.,]*")


def is_amount(text: str) -> bool:
    """Whether `text` is an amount under either decimal mark."""
    return bool(_possible_marks(_undecorate(text)[0]))


def is_currency(text: str) -> bool:
    """Whether `text` is a currency alone, as in a row of units."""
    return bool(_CURRENCY.fullmatch(text.strip("()[]")))


def parse_amounts(
    lines: Sequence[int], texts: Sequence[str], *, decimal: str | None, comma_separated: bool
) -> NDArray[np.float64]:
    """Read signed amounts, finding the decimal mark if it is not given. Other text gives NaN."""
    numbers, currency = _without_currency(lines, texts)
    mark = decimal or _decimal_mark(lines, numbers, currency, comma_separated)
    fits, to_plain = _PATTERNS[mark].fullmatch, _TO_PLAIN[mark]
    amounts = np.full(len(numbers), math.nan)
    for index, number in enumerate(numbers):
        if isinstance(number, StoredNumber):
            amounts[index] = float(number)
        elif fits(number):
            amounts[index] = float(number.translate(to_plain))
        elif _possible_marks(number):
            remedy = f"check {option('decimal')}" if decimal else "use one mark throughout"
            raise Cell(lines[index], texts[index]).error(
                f"does not fit the column's decimal mark {mark!r}; {remedy}"
            )
    return amounts


def shown_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark of the first amount that can have only one."""
    for text in texts:
        marks = [] if isinstance(text, StoredNumber) else _possible_marks(_undecorate(text)[0])
        if len(marks) == 1:
            return marks[0]
    return None


def _undecorate(text: str) -> tuple[str, str | None]:
    """The signed number and the currency in text such as "($1,200)" or "kr. 1.200,-"."""
    if isinstance(text, StoredNumber) or _UNDECORATED.fullmatch(text):
        return text, None
    text, currency = text.translate(_TYPOGRAPHY), None
    if match := _CURRENCY.search(text):
        before, after = text[: match.start()].strip(), text[match.end() :].strip()
        # In "12€50" the sign stands for the decimal mark, and removing it would give 1250.
        if before in ("", "-", "+", "(") or after in ("", "-", ")"):
            text, currency = before + after, match[0].casefold().rstrip(".")
    if text.endswith((",-", ".-", ",--", ".--")):
        text = text.rstrip("-")
    elif text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1].strip()
    return text, currency and _SAME_CURRENCY.get(currency, currency)


def _without_currency(lines: Sequence[int], texts: Sequence[str]) -> tuple[list[str], str | None]:
    numbers, first = [], None
    for line, text in zip(lines, texts, strict=True):
        number, currency = _undecorate(text)
        numbers.append(number)
        if currency and (first is None or currency != first[1]) and _possible_marks(number):
            if first is not None:
                raise Cell(line, text).error(
                    f"is not in the currency of line {first[0]}; convert the losses to one currency"
                )
            first = line, currency
    return numbers, first[1] if first else None


def _possible_marks(number: str) -> list[str]:
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(number)]


def _decimal_mark(
    lines: Sequence[int], numbers: Sequence[str], currency: str | None, comma_separated: bool
) -> str:
    doubtful, all_have_points, none_has_a_point = None, True, True
    for line, number in zip(lines, numbers, strict=True):
        marks = [] if isinstance(number, StoredNumber) else _possible_marks(number)
        if len(marks) == 1:
            return marks[0]
        if marks:
            all_have_points &= "." in number
            none_has_a_point &= "." not in number
            if doubtful is None and ("," in number or "." in number):
                doubtful = Cell(line, number)
    if doubtful is None or (currency in _GROUPED_BY_COMMAS and none_has_a_point):
        return "."
    # Three decimals throughout are common between commas; 1.234 beside 950 may be thousands.
    if comma_separated and all_have_points and not currency:
        return "."
    readings = (
        f"{option('decimal', mark)} for {float(doubtful.text.translate(_TO_PLAIN[mark])):g}"
        for mark in ".,"
    )
    raise doubtful.error(f"has either decimals or thousands; give {' or '.join(readings)}")
