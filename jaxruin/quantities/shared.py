"""What lets calls on different laws and capitals run one program."""

from typing import Any

import equinox as eqx

from ..claims.tabulated import tabulated
from ..models.base import AbstractLevyModel
from ..models.levy_risk import CramerLundberg
from ..models.strategies import Barrier
from ..scale.methods import AbstractTimedMethod, Grid, Refined


def shared_capitals(given: dict[str, Any]) -> tuple[str, float] | None:
    """Capitals share the scale functions' work, and one below zero costs nothing."""
    plain = isinstance(given.get("strategy"), Barrier | None)
    return ("u", -1.0) if plain and isinstance(given["model"], AbstractLevyModel) else None


def with_tabulated_claims(given: dict[str, Any]) -> dict[str, Any]:
    """Concrete arguments of a verb that reads only the claims' survival function."""
    model, method = given["model"], given.get("method")
    method = method.method if isinstance(method, Refined) else method
    if type(model) is not CramerLundberg or not isinstance(
        method, Grid | AbstractTimedMethod | None
    ):
        return given
    law = tabulated(model.claims)
    if law is model.claims:
        return given
    return given | {"model": eqx.tree_at(lambda model: model.claims, model, law)}
