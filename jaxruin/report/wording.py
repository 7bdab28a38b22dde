"""Numbers and names as a reader should see them."""

import math
from collections.abc import Sequence

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def amount(value: float, digits: int = 3, *, longest: float = 1e13) -> str:
    """So many significant digits, with a power of ten only for the very large and very small."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "infinite"
    value = rounded(value, digits)
    if value == 0 or 1e-4 <= abs(value) < longest:
        return f"{value:,.15g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):.15g}\N{MULTIPLICATION SIGN}"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def percent(share: float, digits: int = 3) -> str:
    return f"{amount(100 * share, digits)}%"


def period(horizon: float) -> str:
    """Reads "5 years" or "for ever"."""
    return "for ever" if horizon == math.inf else f"{horizon:g} year{'s' * (horizon != 1)}"


def short_name(parameter: str) -> str:
    """Without the wrappers for truncation and limit: "claims.law.shape" is "claims.shape"."""
    return parameter.replace(".law.", ".").replace(".law.", ".")


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
