"""Fit the losses of a claims file as the options ask."""

import math
import warnings
from dataclasses import replace

import numpy as np

from .. import FitWarning
from ..data import ClaimsHistory
from ..inference import rank_families
from ..inference.counts import count_claims, objections
from ..report.cautions import ranking_cautions
from .law_text import law_class
from .options import require_between
from .saved import require_converged
from .source import ClaimsSource

_MOST_CLAIMS = 5_000_000


def fitted(
    source: ClaimsSource, families: list[str] | None, truncation: float | None, limit: float | None
) -> ClaimsSource:
    """`source` with the best fitted law in place of its losses. A saved model stays as it is."""
    history = source.history
    if history is None:
        if families or truncation is not None or limit is not None:
            raise ValueError("--family, --truncation and --limit need a file of losses")
        return source
    history = _repeated(history)
    classes = [law_class(name) for name in dict.fromkeys(families or [])]
    least = float(history.losses.min())
    require_between("--limit", limit, least, math.inf)
    if truncation is not None and not 0 <= truncation <= least:
        raise ValueError(
            f"--truncation must be from 0 to the smallest loss, {least:.10g}, got {truncation:.10g}"
        )
    # If smaller losses could have been recorded, assuming otherwise costs almost nothing.
    # The opposite mistake biases every fit.
    start = least if truncation is None else truncation
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        ranking = rank_families(history, classes or None, truncation=start, limit=limit)
    best, *others = ranking.fits
    require_converged(best)
    dates = history.years if history.dates is None else history.dates
    counts = None if dates is None else count_claims(dates, len(history))
    doubts = (*best.warnings, *([] if counts is None else objections(counts)))
    ranking = ranking._replace(fits=(replace(best, counts=counts), *others))
    source = replace(
        source, law=best.recorded, ranking=ranking, truncation_assumed=truncation is None
    )
    return source.with_remarks([*doubts, *ranking_cautions(ranking)])


def _repeated(history: ClaimsHistory) -> ClaimsHistory:
    """Each loss as often as its weight says."""
    weights = history.weights
    if weights is None:
        return history
    if np.any(weights % 1) or weights.sum() > _MOST_CLAIMS:
        raise ValueError(
            f"a fit needs whole numbers of claims in --weight-column, {_MOST_CLAIMS:,} at most; "
            "ruin, dividends and reinsurance take any weights, as they use the losses as they are"
        )
    rows = np.repeat(np.arange(len(history)), weights.astype(np.int64))
    arrays = {key: value for key, value in vars(history).items() if isinstance(value, np.ndarray)}
    return replace(
        history, **{key: value[rows] for key, value in arrays.items()} | {"weights": None}
    )
