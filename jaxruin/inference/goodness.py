"""How well a fitted law suits its losses, and which family suits them best."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import claims
from ..numerics.display import Table, as_frame, as_html, as_text
from .families import label
from .likelihood import fit_losses
from .observations import as_losses
from .results import Fit, FitWarning

_FAMILIES = (
    claims.Exponential,
    claims.Gamma,
    claims.Weibull,
    claims.LogNormal,
    claims.InverseGaussian,
    claims.Pareto,
    claims.Lomax,
    claims.GeneralizedPareto,
    claims.Burr,
    claims.HyperExponential,
)


class Distances(NamedTuple):
    r"""Distances between the recorded losses' distribution $F_n$ and the fitted one, $F$.

    Attributes:
        kolmogorov_smirnov: $\sup |F_n - F|$.
        cramer_von_mises: $n \int (F_n - F)^2\,dF$.
        anderson_darling: $n \int (F_n - F)^2 / (F (1 - F))\,dF$, which stresses the tails.
    """

    kolmogorov_smirnov: float
    cramer_von_mises: float
    anderson_darling: float


def goodness_of_fit(fit: Fit) -> Distances:
    """Distances of a fit from its losses, between the truncation and the limit. Lower is better.

    There are no p-values: the tabulated ones are far too kind to a law fitted to the same losses.
    Losses exactly at an end of the law's range would make the Anderson-Darling integral
    infinite, so it leaves out the gap between them and the next loss.

    Example:
        >>> fit = jxr.fit_claims(jxr.claims.Exponential, [1.0, 2.0, 4.0, 5.0], truncation=1.0)
        >>> print(f"{jxr.inference.goodness_of_fit(fit).kolmogorov_smirnov:.6f}")  # 1/2 - e^-1.5
        0.276870
    """
    if not isinstance(fit, Fit) or fit.period is not None:
        raise TypeError("goodness_of_fit: fit must come from fit_claims or fit_model.")
    count = len(fit.observations)
    sizes, repeats = np.unique(fit.observations, return_counts=True)
    limit = np.inf if fit.limit is None else fit.limit
    ends = np.concatenate([[fit.truncation or 0.0], sizes[sizes < limit], [limit]])
    logs = np.asarray(fit.law.log_survival(ends), float)
    logs = np.minimum.accumulate(logs - logs[0])
    # F_n is `level` while F rises from `left` to `right`.
    level = np.append(0, np.cumsum(repeats[sizes < limit])) / count
    left, right = -np.expm1(logs[:-1]), -np.expm1(logs[1:])
    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.where(level > 0, level**2 * np.log(right / left), 0.0)
        upper = np.where(level < 1, (1 - level) ** 2 * -np.diff(logs), 0.0)
    weighted = lower + upper - (right - left)
    return Distances(
        float(np.max(np.maximum(level - left, right - level))),
        float(count * np.sum((right - level) ** 3 - (left - level) ** 3) / 3),
        float(count * np.sum(weighted[np.isfinite(weighted)])),
    )


class Ranking(NamedTuple):
    """Fits of several families to the same losses. Print it for a table.

    Attributes:
        fits: Best first, with every converged fit before every other.
        distances: The `goodness_of_fit` of each.
        refused: The name of each family that could not be fitted at all, and why.
    """

    fits: tuple[Fit, ...]
    distances: tuple[Distances, ...]
    refused: tuple[tuple[str, str], ...]

    def _table(self) -> Table:
        columns = {
            "family": [fit.family for fit in self.fits],
            "parameters": [fit.degrees_of_freedom for fit in self.fits],
            "AIC": [fit.aic for fit in self.fits],
            "BIC": [fit.bic for fit in self.fits],
            "KS": [distances.kolmogorov_smirnov for distances in self.distances],
            "AD": [distances.anderson_darling for distances in self.distances],
            "converged": [fit.converged for fit in self.fits],
        }
        notes = [f"{name}: {reason}" for name, reason in self.refused]
        return Table(columns, "", notes, {"AIC": ".1f", "BIC": ".1f", "KS": ".3f", "AD": ".2f"})

    __str__, _repr_html_, to_frame = as_text, as_html, as_frame


def rank_families(
    losses: Any,
    families: Sequence[Any] | None = None,
    *,
    truncation: float | None = None,
    limit: float | None = None,
    criterion: Literal["aic", "bic"] = "aic",
) -> Ranking:
    """Fit several families as `fit_claims` does, and rank them.

    Args:
        losses: As for `fit_claims`.
        families: By default exponential, gamma, Weibull, lognormal, inverse Gaussian, Pareto,
            Lomax, generalised Pareto, Burr, and a mixture of two exponentials.
        truncation: As for `fit_claims`.
        limit: As for `fit_claims`.
        criterion: What to rank by. Between ties, the order of `families` decides.

    Example:
        >>> losses, families = [1.0, 2.0, 4.0, 5.0], [jxr.claims.Pareto, jxr.claims.Exponential]
        >>> print(jxr.inference.rank_families(losses, families, truncation=1.0).fits[0].family)
        Exponential
    """
    owner = "rank_families"
    if criterion not in ("aic", "bic"):
        raise ValueError(f"{owner}: criterion must be 'aic' or 'bic', got {criterion!r}.")
    if families is not None and not (isinstance(families, Sequence) and families):
        raise TypeError(f"{owner}: families must be a non-empty list, got {families!r:.60}.")
    checked, fits, refused = as_losses(owner, losses, truncation, limit), [], []
    for family in families or _FAMILIES:
        try:
            fits.append(fit_losses(owner, family, checked))
        except ValueError as error:
            refused.append((label(family), str(error).removeprefix(f"{owner}: ")))
    if not fits:
        raise ValueError(f"{owner}: no family could be fitted: {refused[0][1]}")
    for text in dict.fromkeys(text for fit in fits for text in fit.warnings):
        warnings.warn(f"{owner}: {text}", FitWarning, stacklevel=2)
    # Rounding keeps two forms of one law in a fixed order.
    fits.sort(key=lambda fit: (not fit.converged, round(getattr(fit, criterion), 4)))
    return Ranking(tuple(fits), tuple(map(goodness_of_fit, fits)), tuple(refused))
