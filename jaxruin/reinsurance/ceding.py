"""A model after a treaty: its retained claims, and its premium less the reinsurer's."""

import dataclasses
from typing import Any, TypeVar

import jax

from ..aggregate.compound import Compound
from ..aggregate.discrete_time import DiscreteTime
from ..claims.base import AbstractClaimLaw
from ..levy.subordinators import CompoundPoisson
from ..models.level_dependent import WithInterest, WithInvestment
from ..models.levy_risk import CramerLundberg, LevyRisk
from ..models.markov import MarkovModulated
from ..models.renewal import SparreAndersen
from ..numerics.parameters import Scalar, is_traced, require_type
from ..numerics.precision import as_float
from ..numerics.special import finite_product
from .treaties import AbstractTreaty

Model = TypeVar("Model")


class UnaffordableError(ValueError):
    """The reinsurer charges more than the whole premium."""


def _cede(claims: Any, treaty: AbstractTreaty) -> tuple[Any, Scalar]:
    """What is kept of a claim, a total or a process, and the price of covering one unit of it."""
    if isinstance(claims, AbstractClaimLaw):
        return treaty.retained(claims), treaty.price(claims)
    if not isinstance(claims, Compound | CompoundPoisson):
        return treaty._on_process(claims)
    number = claims.count.mean if isinstance(claims, Compound) else claims.intensity
    kept, price = _cede(claims.claims, treaty)
    return dataclasses.replace(claims, claims=kept), finite_product(number, price)


def _charged(model: Any, treaty: AbstractTreaty, other_costs: Any = 0.0) -> Any:
    """The model with its own claims covered, and with `other_costs` also taken from its premium."""
    if isinstance(model, CramerLundberg):
        rate = model.intensity
    elif isinstance(model, SparreAndersen):
        rate = 1 / model.waits.mean
    elif isinstance(model, DiscreteTime | LevyRisk) and model.claims is not None:
        rate = 1.0
    else:
        raise TypeError(
            f"net: a treaty cannot be applied to this {type(model).__name__}. It needs the claims "
            "of a CramerLundberg, LevyRisk, SparreAndersen or DiscreteTime model, which may be "
            "inside MarkovModulated, WithInterest or WithInvestment."
        )
    kept, price = _cede(model.claims, treaty)
    gross = model.premium if isinstance(model, DiscreteTime) else model.premium_rate
    cost = finite_product(rate, price) + other_costs  # type: ignore
    if not is_traced((gross, cost)) and cost >= gross and cost > 0:
        raise UnaffordableError(
            f"net: the reinsurer charges {float(cost):g}, which leaves nothing of the premium of "
            f"{float(gross):g}. Retain more, or give the cover a limit."
        )
    unloaded = {} if isinstance(model, DiscreteTime) else {"loading": None}
    return dataclasses.replace(model, premium=gross - cost, claims=kept, **unloaded)


def _net_of_regimes(model: MarkovModulated, treaty: AbstractTreaty) -> MarkovModulated:
    """A claim at a switch is paid for while in the regime that the switch leaves."""
    switches, costs = {}, [as_float(0.0)] * len(model.regimes)
    for (i, j), law in model._switches.items():
        switches[i, j], price = _cede(law, treaty)
        costs[i] += model.generator[i, j] * price

    def net_regime(regime: Any, cost: Any) -> Any:
        parts = regime._parts()
        if parts is not None and parts.claims is None:
            return regime._paying(cost)
        return _charged(regime, treaty, cost)

    regimes = tuple(map(net_regime, model.regimes, costs))
    return MarkovModulated(model._rates, regimes, switches or None)


def net(model: Model, treaty: AbstractTreaty | None) -> Model:
    r"""The same kind of model after `treaty`: retained claims, and premium less the reinsurer's.

    $$c_{\text{net}} = c - (1 + \theta)\,\lambda\,E[\text{ceded part of a claim}].$$

    The result holds its premium as a rate. Its drift may be negative. A perturbation is not
    reinsured. Derivatives pass through to the model and the treaty.

    Args:
        model: A `CramerLundberg`, `LevyRisk`, `SparreAndersen` or `DiscreteTime` model, a
            `MarkovModulated`, `WithInterest` or `WithInvestment` model of those, or a `Compound`.
        treaty: A `QuotaShare` or an `ExcessOfLoss`. With None the model is returned as it is.

    Raises:
        ValueError: if the reinsurer charges the whole premium or more. Traced, the premium is NaN.

    Example:
        >>> claims = jxr.claims.Exponential(rate=1.0)
        >>> model = jxr.CramerLundberg(loading=0.25, intensity=4.0, claims=claims)
        >>> treaty = jxr.reinsurance.QuotaShare(retention=0.75, loading=0.5)
        >>> print(jxr.reinsurance.net(model, treaty).premium)  # 5 - 1.5 * 4/4
        3.5
    """
    if treaty is None:
        return model
    require_treaty("net", treaty)
    found: Any
    if isinstance(model, WithInterest | WithInvestment):
        found = dataclasses.replace(model, model=net(model.model, treaty))
    elif isinstance(model, MarkovModulated):
        found = _net_of_regimes(model, treaty)
    elif isinstance(model, Compound):
        found = dataclasses.replace(model, claims=treaty.retained(model.claims))
    else:
        found = _charged(model, treaty)
    return found


def require_treaty(owner: str, treaty: object) -> None:
    example = "a QuotaShare or an ExcessOfLoss from jaxruin.reinsurance"
    require_type(owner, "treaty", treaty, AbstractTreaty, example)


def covered_laws(node: Any) -> list[AbstractClaimLaw]:
    """The claim laws that a treaty would apply to."""
    if isinstance(node, AbstractClaimLaw):
        return [node]
    held = [getattr(node, name, None) for name in ("model", "claims", "regimes", "switch_claims")]
    parts = jax.tree.leaves(held, is_leaf=dataclasses.is_dataclass)
    return [law for part in parts for law in covered_laws(part)]
