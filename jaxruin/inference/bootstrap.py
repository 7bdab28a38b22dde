"""Refits to resampled observations, side by side under `vmap`."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ..numerics.entry import entry
from ..numerics.parameters import require_integer
from ..numerics.precision import as_float
from .coordinates import Coordinates
from .families import is_structural
from .intervals import Interval, Values
from .leaves import float_leaves, replaced
from .likelihood import likelihood
from .newton import Best
from .results import Fit
from .search import Objective, Packed, Summit, climb, pack
from .totals import matching

_BATCH = 50


@entry()
def _refit(objective: Objective, coordinates: Coordinates, data: Packed) -> Best:
    def refit(weights: Array) -> Best:
        start = as_float(np.zeros(coordinates.size))
        return climb(objective, coordinates, start, data._replace(weights=weights), 100)

    return jax.vmap(refit)(data.weights)


def _resamples(fit: Fit, key: PRNGKeyArray) -> Iterator[tuple[Packed, np.ndarray]]:
    """Batches of weights on the distinct observations, and the size of each resample."""
    random = np.random.default_rng(np.asarray(jax.random.key_data(key)).ravel())
    points, repeats = np.unique(fit.observations, return_counts=True)
    while True:
        sizes = np.full(_BATCH, repeats.sum())
        if fit.exposure is not None:
            sizes = np.maximum(random.poisson(sizes), 1)
        packs = [pack(points, row) for row in random.multinomial(sizes, repeats / repeats.sum())]
        yield packs[0]._replace(weights=np.stack([one.weights for one in packs])), sizes


def _problem(fit: Fit) -> tuple[Objective, Coordinates]:
    """What was maximised, in coordinates that leave out the intensity of a risk model."""
    if any(is_structural(leaf) and leaf.name in fit.parameters for leaf in float_leaves(fit.model)):
        raise ValueError(
            "uncertainty: an end of this law is estimated by an extreme loss, for which the "
            "bootstrap fails. Use the delta method, or fix that end with truncation or Family."
        )
    if fit.period is not None:
        objective = matching(fit.model, fit.observations, fit.period, fit.degrees_of_freedom)
        return objective, Coordinates.of_estimates(fit.model, fit.parameters)
    names = fit.parameters
    if fit.exposure is not None:
        depth = 1 + sum(cut is not None for cut in (fit.truncation, fit.limit))
        names = tuple(name.split(".", depth)[-1] for name in names[1:])
    return likelihood(fit.truncation, fit.limit), Coordinates.of_estimates(fit.law, names)


def _replicate(
    fn: Callable[[Any], Array], fit: Fit, replicates: int, key: PRNGKeyArray
) -> tuple[Values, int]:
    """`fn` of each refit, and the number of refits without a regular maximum."""
    objective, coordinates = _problem(fit)
    whole = Coordinates.of_estimates(fit.model, fit.parameters[fit.exposure is not None :])
    counted = [] if fit.exposure is None else float_leaves(fit.model)
    positions = [leaf.position for leaf in counted if leaf.name == "intensity"]

    def evaluate(point: Array, intensity: Array) -> Array:
        return fn(replaced(whole.tree(point), dict.fromkeys(positions, intensity)))

    values, regular = [], []
    for _, (data, sizes) in zip(range(0, replicates, _BATCH), _resamples(fit, key), strict=False):
        points = np.zeros((_BATCH, 0))
        if coordinates.size:
            best = jax.tree.map(np.asarray, _refit(objective, coordinates, data))
            ends = (Best(*parts) for parts in zip(*best, strict=True))
            regular += [Summit.of(coordinates, end).is_maximum for end in ends]
            points = best.point
        intensities = as_float(sizes / (fit.exposure or 1.0))
        values.append(np.asarray(jax.vmap(evaluate)(as_float(points), intensities), float))
    return np.concatenate(values)[:replicates], regular[:replicates].count(False)


def bootstrap(
    fn: Callable[[Any], Array], fit: Fit, level: float, replicates: int, key: PRNGKeyArray
) -> Interval:
    require_integer(
        f"uncertainty at level {level:g}", "replicates", replicates, round(2 / (1 - level))
    )
    values, irregular = _replicate(fn, fit, replicates, key)
    # Leaving out the refits that went wrong would narrow the interval, so they count against it.
    missing, rank = np.isnan(values), max(int((replicates + 1) * (1 - level) / 2 + 1e-9) - 1, 0)
    low = np.sort(np.where(missing, -np.inf, values), axis=0)[rank]
    high = np.sort(np.where(missing, np.inf, values), axis=0)[-1 - rank]
    notes = []
    if irregular > replicates * (1 - level) / 2:
        notes.append(
            f"{irregular} of {replicates} refits found no regular maximum, and count where they "
            "stopped. The data barely determine this family; try one with fewer parameters."
        )
    if missing.any():
        notes.append(
            f"fn is NaN at {missing.sum(axis=0).max()} of {replicates} refits, as when a loading "
            "meets an infinite mean. They count as beyond both ends of the interval."
        )
    with np.errstate(invalid="ignore"):
        error = np.std(values, axis=0, ddof=1)
    value = np.asarray(fn(fit.model), float)
    return Interval(value, error, low, high, level, "bootstrap", tuple(notes))
