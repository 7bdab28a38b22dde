"""What a critical reader should be told about the findings."""

import math
from collections.abc import Iterator, Sequence

from ..models.levy_risk import CramerLundberg
from .curves import RuinCurve
from .findings import Findings, Study
from .wording import amount, listed, percent, period


def cautions(study: Study, found: Findings) -> list[str]:
    """The gravest first."""
    return [
        *_of_checks(found),
        *_of_model(study),
        *_of_size(study, found),
        *_of_laws(study, found),
        *_of_bands(study, found),
    ]


def _of_checks(found: Findings) -> Iterator[str]:
    for check in found.checks:
        if not check.agrees:
            yield (
                f"The simulation disagrees with the computed ruin probability "
                f"({period(check.horizon)}, capital {amount(check.capital)}): "
                f"{percent(check.simulated)} with standard error "
                f"{percent(check.standard_error, 2)}, against {percent(check.computed)}. Do not "
                "rely on these results until that is explained."
            )


def _of_model(study: Study) -> Iterator[str]:
    if study.model is None:
        yield (
            "The claim law has an infinite mean, so no loading gives a finite premium, and no ruin "
            "probability is computed. Give --limit if claims are capped, --premium for ruin "
            "within a horizon, or --family for another law."
        )
    elif (drift := float(study.model.drift)) == -math.inf:
        yield (
            "The claim law has an infinite mean, so ruin is certain in the end at any premium. "
            "The results within a horizon still apply. Give --limit if claims are capped."
        )
    elif drift <= 0:
        yield "The premium does not exceed expected claims, so ruin is certain in the end."


def _of_size(study: Study, found: Findings) -> Iterator[str]:
    capitals = {curve.horizon: curve.required for curve in found.curves}
    year, ever = capitals.get(1.0, math.nan), capitals.get(math.inf, math.nan)
    if isinstance(study.model, CramerLundberg) and 0 < 0.99 * ever < year:
        share = ever / float(study.model.intensity * study.model.claims.mean)
        if share < 0.05:
            yield (
                f"The capital is only {percent(share, 2)} of a year's expected claims, and the "
                "same at every horizon. Among so many independent claims chance averages out, and "
                "ruin comes early or never. The larger risks for such a book, a bad year for all "
                "claims at once or a wrong price, are not in this model."
            )


def _of_laws(study: Study, found: Findings) -> Iterator[str]:
    if len(found.alternatives) < 2 or study.fit is None:
        return
    chosen, *others = found.alternatives
    low, high = found.curves[-1].interval or (0.0, math.inf)
    low, high = max(low, chosen.capital / 1.5), min(high, chosen.capital * 1.5)
    apart = [other for other in others if not low <= other.capital <= high]
    if apart and not math.isnan(chosen.capital):
        capitals = listed([f"{amount(x.capital)} under the {x.law} law" for x in apart])
        yield (
            f"The choice of claim law matters. The capital required for ever is "
            f"{amount(chosen.capital)} under the {chosen.law} law, but {capitals}. The intervals "
            "leave this out."
        )
    largest = float(study.fit.observations.max())
    far = [curve for curve in found.curves if 3 * largest < curve.required < math.inf]
    near_empirical = chosen.capital <= 1.5 * others[-1].capital and others[-1].law == "Empirical"
    if far and not near_empirical and study.fit.limit is None:
        yield (
            f"The capitals ({listed([period(curve.horizon) for curve in far])}) rest on fitted "
            f"claims far above the largest loss seen, {amount(largest)}. If sums insured or "
            "reinsurance cap a claim, give --limit."
        )


def missing_bands(curves: Sequence[RuinCurve]) -> Iterator[str]:
    for obstacle in dict.fromkeys(curve.obstacle for curve in curves if curve.obstacle):
        horizons = [period(curve.horizon) for curve in curves if curve.obstacle == obstacle]
        yield f"No interval is given ({listed(horizons)}), because {obstacle}."


def _of_bands(study: Study, found: Findings) -> Iterator[str]:
    yield from missing_bands(found.curves)
    model, (low, high) = study.model, found.claims_range
    if isinstance(model, CramerLundberg) and model.loading is not None:
        premium = float(model.premium_rate)
        if model.loading > 0 and premium <= high:
            yield (
                f"Expected claims lie between {amount(low)} and {amount(high)} a year (95%), so "
                f"a premium of {amount(premium)} may not cover them. The intervals hold the "
                "loading fixed and leave this out; give --premium to include it."
            )
