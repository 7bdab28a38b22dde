"""The probability of ruin from each regime."""

from collections.abc import Callable

from jaxtyping import Array

from ...models.dispatch import implements
from ...models.markov import MarkovModulated
from ...numerics.batching import broadcast_map
from ...numerics.entry import Graded
from ...numerics.scaled import Scaled
from ...scale.functions import as_probability, grade_log
from ...scale.matrix.ruin import ultimate_ruin
from ...scale.methods import Method
from ...scale.route import grade
from ..ruin import log_ruin_probability, ruin_probability
from .setting import scales_for


def _graded_ruin(
    owner: str,
    judge: Callable[[Scaled, float], Graded],
    model: MarkovModulated,
    u: Array,
    method: Method,
) -> Graded:
    scales = scales_for(owner, model, method)(None)
    return broadcast_map(
        lambda u: judge(as_probability(ultimate_ruin(scales, u)), scales.accuracy), u
    )


@implements(ruin_probability, MarkovModulated)
def _ruin(model: MarkovModulated, u: Array, method: Method) -> Graded:
    return _graded_ruin("ruin_probability", grade, model, u, method)


@implements(log_ruin_probability, MarkovModulated)
def _log_ruin(model: MarkovModulated, u: Array, method: Method) -> Graded:
    return _graded_ruin("log_ruin_probability", grade_log, model, u, method)
