"""Automatic starting laws. Each scales with the losses, so a fit is the same in any unit."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import claims
from ..numerics.parameters import require_integer
from ..numerics.precision import epsilon
from .families import Family, as_family, is_instance, kind_of, label
from .losses import Losses
from .observations import Vector

Arguments = dict[str, Any]


class Starts(NamedTuple):
    """Laws of one structure; the leaves that the caller fixed; those set by an extreme loss."""

    laws: list[Any]
    held: frozenset[str] = frozenset()
    extremes: frozenset[str] = frozenset()


class _Summary(NamedTuple):
    mean: float
    # The mean and the median of the excess over the truncation.
    excess: float
    median: float
    # The mean and the standard deviation of the logarithms.
    centre: float
    spread: float

    @staticmethod
    def of(losses: Losses) -> "_Summary":
        values = losses.values
        logs, over = np.log(values[values > 0]), values - (losses.truncation or 0.0)
        median = float(np.median(over[over > 0]))
        return _Summary(values.mean(), over.mean(), median, logs.mean(), logs.std() or 0.1)


# Rough positional arguments; the search does the rest.
_GUESSES: dict[type, Callable[[_Summary], list[tuple[float, ...]]]] = {
    claims.Exponential: lambda s: [(1 / s.excess,)],
    claims.Gamma: lambda s: [(s.spread**-2, s.spread**-2 / s.mean), (1.0, 1 / s.excess)],
    claims.Erlang: lambda s: [(2, 2 / s.mean)],
    claims.InverseGaussian: lambda s: [(s.mean, s.mean / s.spread**2)],
    claims.LogNormal: lambda s: [(s.centre, s.spread), (np.log(s.median), 1.5)],
    claims.Weibull: lambda s: [
        (1.28 / s.spread, np.exp(s.centre + 0.45 * s.spread)),
        (0.5, s.median),
    ],
    claims.Lomax: lambda s: [(2.0, 2.4 * s.median), (8.0, 7 * s.excess)],
    claims.Pareto: lambda s: [(1 / s.spread,)],
    claims.GeneralizedPareto: lambda s: [(0.5, 1.2 * s.median), (0.05, s.excess)],
    claims.GeneralizedExtremeValue: lambda s: [
        (shape, np.exp(s.centre - 0.4 * s.spread), 0.8 * s.spread * np.exp(s.centre))
        for shape in (0.01, 0.3)
    ],
    claims.Burr: lambda s: [
        (shape, power / s.spread, np.exp(s.centre + shift * s.spread))
        for shape, power, shift in [(1.0, 1.8, 0.0), (0.3, 4.0, -0.8), (4.0, 1.0, 1.5), (1, 1, -2)]
    ],
}

_UNFITTABLE = {
    claims.Empirical: "Empirical(losses) is its own estimate; influence gives its precision",
    claims.Deterministic: "it has no density",
    claims.Limited: "fit the law inside it, and give limit to the fit",
    claims.Layer: "add the attachment back, and give truncation and limit to the fit",
    claims.MatrixExponential: "its parameters are not identifiable; use PhaseType",
}


def _part(losses: Losses, values: Vector, truncation: float | None = None) -> Losses:
    """Some of the losses, or all of them if those have no spread."""
    return Losses(values, truncation, None) if len(values) and np.ptp(values) > 0 else losses


def _splits(losses: Losses, parts: int) -> Iterator[tuple[Vector, list[Losses]]]:
    """Ways to share out the losses by size: evenly, or with few in the top or the bottom parts."""
    ordered, even = np.sort(losses.values), np.linspace(0, 1, parts + 1)
    for cuts in (even, 1 - (1 - even) ** 2.5, 1 - (1 - even) ** 5, even**2.5):
        pieces = np.split(ordered, np.round(cuts[1:-1] * len(ordered)).astype(int))
        yield np.diff(cuts), [_part(losses, piece) for piece in pieces]


def _phases(given: Arguments) -> int:
    sized = [len(value) for name, value in given.items() if name != "phases"]
    phases = given.pop("phases", sized[0] if sized else 2)
    require_integer("Family", "phases", phases, 1)
    return int(phases)


def _rates(losses: Losses, phases: int) -> Iterator[tuple[Vector, Vector]]:
    excess = losses.values - (losses.truncation or 0.0)
    for weights, parts in _splits(Losses(excess, None, None), phases):
        # Equal rates would stay equal.
        yield weights, 0.9 ** np.arange(phases) / [part.values.mean() for part in parts]


def _coxian(losses: Losses, phases: int) -> Iterator[Arguments]:
    chains = [(np.cumsum(w[::-1])[::-1], rates) for w, rates in _rates(losses, phases)]
    steady = phases / losses.values.mean() * 0.8 ** np.arange(phases)
    for reached, rates in [*chains, (0.9 ** np.arange(phases), steady)]:
        onward = rates[:-1] * reached[1:] / reached[:-1]
        yield {"initial": np.eye(phases)[0], "generator": np.diag(onward, 1) - np.diag(rates)}


def _support(kind: type, losses: Losses) -> Arguments:
    """The ends of a Pareto or uniform law, which the extreme losses estimate."""
    low = losses.truncation or losses.values.min()
    if kind is claims.Pareto:
        return {"minimum": low}
    if kind is not claims.Uniform:
        return {}
    high = low + (losses.values.max() - low) * len(losses.values) / np.sum(~losses.censored)
    # The density ends just short of `high`.
    return {"low": low, "high": high * (1 + 4 * epsilon())}


def _blind_guesses(kind: type, given: Arguments, losses: Losses) -> list[Arguments]:
    """For a law of the user's own: each parameter as a shape, a scale and a rate."""
    fields = [f for f in dataclasses.fields(kind) if f.name not in given]
    if any(f.metadata.get("static") and f.default is dataclasses.MISSING for f in fields):
        return []
    names = [f.name for f in fields if not f.metadata.get("static") and f.default is not None]
    median = _Summary.of(losses).median
    choices = itertools.product([1.5, median, 1 / median], repeat=len(names))
    return [dict(zip(names, values, strict=True)) for values in itertools.islice(choices, 81)]


def _need(kind: type, given: Arguments, *names: str) -> None:
    if missing := [name for name in names if name not in given]:
        example = ", ".join(f"{name}=..." for name in names)
        raise ValueError(
            f"{kind.__name__} needs its {missing[0]}: give "
            f"jaxruin.inference.Family({kind.__name__}, {example})."
        )


def _spliced(given: Arguments, losses: Losses) -> tuple[list[Arguments], dict[str, Starts]]:
    _need(claims.Spliced, given, "body", "tail")
    values = losses.values
    threshold = given.setdefault("threshold", np.quantile(values, 0.9))
    below, above = values[values < threshold], values[values >= threshold]
    if min(len(np.unique(below)), len(np.unique(above))) < 3:
        raise ValueError(
            f"Spliced needs at least 3 different losses on each side of the threshold "
            f"{threshold:.10g}, which has {len(below)} below and {len(above)} above. Move it."
        )
    tail = given.pop("tail")
    if not is_instance(tail) and kind_of(tail) is claims.GeneralizedPareto:
        tail = Family(claims.Shifted, law=tail, shift=threshold)
    inner = {
        "body": starts_for(given.pop("body"), Losses(below, losses.truncation, None)),
        "tail": starts_for(tail, Losses(above, threshold, None)),
    }
    pairs = itertools.product(inner["body"].laws[:2], inner["tail"].laws[:2])
    share = len(above) / len(values)
    return [{"body": body, "tail": tail, "tail_weight": share} for body, tail in pairs], inner


def _mixture(given: Arguments, losses: Losses) -> tuple[list[Arguments], dict[str, Starts]]:
    _need(claims.Mixture, given, "components")
    families, guesses, inner = list(given.pop("components")), [], {}
    order = list(range(len(families)))
    # Which component takes the large losses matters only if they differ.
    orders = [order, order[::-1]] if len(set(map(label, families))) > 1 else [order]
    for (weights, parts), places in itertools.product(_splits(losses, len(order)), orders):
        for i, (family, place) in enumerate(zip(families, places, strict=True)):
            # The ends of a component's support are not searched over, so they cover every loss.
            bounded = bool(_support(kind_of(family), losses))
            inner[f"components[{i}]"] = starts_for(family, losses if bounded else parts[place])
        components = [found.laws[0] for found in inner.values()]
        guesses.append({"weights": weights[places], "components": components})
    return guesses, inner


def _wrapped(
    kind: type, given: Arguments, losses: Losses
) -> tuple[list[Arguments], dict[str, Starts]]:
    terms = {claims.Shifted: ["shift"], claims.Scaled: ["factor"]}.get(kind, [])
    _need(kind, given, "law", *terms)
    shift, factor = given.get("shift", 0.0), given.get("factor", 1.0)
    values = np.maximum(losses.values - shift, 0.0) / factor
    low = max((losses.truncation or 0.0) - shift, 0.0) / factor
    inner = starts_for(given.pop("law"), _part(losses, values, low or None))
    return [{"law": law} for law in inner.laws], {"law": inner}


def _guesses(
    kind: type, given: Arguments, losses: Losses
) -> tuple[list[Arguments], dict[str, Starts]]:
    """Candidate arguments, and the starts of the laws inside. What stays in `given` is held."""
    if kind is claims.Mixture:
        return _mixture(given, losses)
    if kind is claims.Spliced:
        return _spliced(given, losses)
    if kind in (claims.Shifted, claims.Scaled, claims.Truncated):
        return _wrapped(kind, given, losses)
    if kind is claims.HyperExponential:
        return [{"weights": w, "rates": r} for w, r in _rates(losses, _phases(given))], {}
    if kind is claims.PhaseType:
        return list(_coxian(losses, _phases(given))), {}
    if kind is claims.Uniform:
        return [{}], {}
    if kind not in _GUESSES:
        return _blind_guesses(kind, given, losses), {}
    names = [field.name for field in dataclasses.fields(kind)]
    return [dict(zip(names, row, strict=False)) for row in _GUESSES[kind](_Summary.of(losses))], {}


def starts_for(family: Any, losses: Losses) -> Starts:
    kind = kind_of(family)
    if kind in _UNFITTABLE:
        raise ValueError(f"{kind.__name__} cannot be fitted: {_UNFITTABLE[kind]}.")
    if is_instance(family):
        return Starts([family])
    given = dict(as_family(family).arguments)
    guesses, inner = _guesses(kind, given, losses)
    support, laws, complaint = _support(kind, losses), [], ""
    for guess in guesses:
        try:
            laws.append(kind(**guess | support | given))
        except ValueError as error:
            complaint = f" {error}"
    if not laws:
        raise ValueError(
            f"no start was found for {label(family)}.{complaint} Give a law to start from in "
            "place of the class."
        )
    held = set(given)
    extremes = {name for name in support if name == "high" or not losses.truncation} - held
    for prefix, found in inner.items():
        held |= {f"{prefix}.{name}" for name in found.held}
        extremes |= {f"{prefix}.{name}" for name in found.extremes}
    return Starts(laws, frozenset(held), frozenset(extremes))
