"""The required capitals under every law that the losses allow, and under the losses themselves."""

import dataclasses
import math
from typing import Any, NamedTuple

from ..claims import AbstractClaimLaw, Pareto, Truncated
from ..inference.goodness import Ranking
from .evaluation import capital_for
from .losses import observed_claims, plausible_fits

OBSERVED = "Empirical"


class Alternative(NamedTuple):
    """The capital by each horizon under one claim law. It is NaN where there is none to give."""

    law: str
    mean_claim: float
    capitals: dict[float, float]

    @property
    def label(self) -> str:
        return "The losses themselves" if self.law == OBSERVED else self.law


def _plainest(law: AbstractClaimLaw) -> AbstractClaimLaw:
    """A cut at a Pareto law's own start changes nothing, but would need programs of its own."""
    if isinstance(law, Truncated) and isinstance(law.law, Pareto) and law.high is None:
        return law.law if float(law.low or 0.0) <= float(law.law.minimum) else law
    return law


def rival_laws(ranking: Ranking) -> dict[str, AbstractClaimLaw]:
    """All but the chosen law, and last the losses themselves."""
    best, *others = plausible_fits(ranking)
    laws = {fit.family: _plainest(fit.recorded) for fit in others}
    return laws if best.family == OBSERVED else laws | {OBSERVED: observed_claims(best)}


def capital_under(model: Any, law: AbstractClaimLaw, target: float, horizon: float) -> float:
    """At the same rate, and the same premium or loading."""
    if model.loading is not None and float(law.mean) == math.inf:
        # No loading gives a premium, and no premium would last for ever.
        return math.inf if horizon == math.inf else math.nan
    return capital_for(dataclasses.replace(model, claims=law), target, horizon).value
