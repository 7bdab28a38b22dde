"""One step between events without volatility: exact, up to the next event, edge or horizon."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from ..numerics.parameters import Scalar
from ..numerics.precision import as_float
from ..numerics.special import exp_remainder
from .dynamics import AbstractDynamics
from .noise import Lanes, Noise
from .rules import Rule
from .tangents import forbid, least, warp

Flags = Bool[Array, " lanes"]


class Leg(NamedTuple):
    """Where the paths stand, and what lies ahead of them."""

    dynamics: AbstractDynamics
    rule: Rule
    state: Any
    memory: Any
    time: Lanes
    surplus: Lanes
    left: Lanes
    """The time to the horizon."""
    wait: Lanes
    """The time to the next event."""
    q: Scalar | None
    resolution: Scalar
    noise: Noise
    critical: list[Lanes] | None
    """None unless derivatives are wanted. If the next claim is an atom, the surpluses from which
    it lands on an edge."""

    @property
    def total_rate(self) -> Array:
        return sum(self.dynamics.rates(self.state, self.time), as_float(0.0))

    def capped(self, longest: Array | None) -> Lanes:
        """The least of `left`, `longest` and the model's own longest step."""
        caps = (longest, self.dynamics.longest_step(self.state, self.surplus))
        return least(self.left, *(cap for cap in caps if cap is not None))


class Move(NamedTuple):
    """A step, up to but not including the event that may end it. Money is valued at its start."""

    span: Lanes
    arrives: Flags
    expired: Flags
    sank: Flags
    surplus: Lanes
    top: ArrayLike = 0.0
    rise: ArrayLike = 0.0
    paid: ArrayLike = 0.0
    injected: ArrayLike = 0.0
    displacement: ArrayLike = 0.0
    """What the Brownian motion added."""
    score: ArrayLike = 0.0
    doubt: ArrayLike = 0.0
    """Zero, with a NaN derivative where that of the payments cannot be estimated."""


def annuity(q: Scalar | None, span: Lanes) -> Lanes:
    """The present value of paying at unit rate for `span`."""
    if q is None:
        return span
    return jnp.where(jnp.isinf(span), 1 / q, span * exp_remainder(-q * span, 1))


def glide(leg: Leg) -> Move:
    dynamics, rule, x = leg.dynamics, leg.rule, leg.surplus
    floor, top, outflow = rule.zone(x, leg.memory)
    speed = dynamics.speed(leg.state, x) - outflow
    never = jnp.zeros(x.shape, bool)
    pressed, share, pause = never, as_float(0.0), None
    if rule.reflects and top is not None:
        # A rate that varies is held for a fraction of the mean rise between events.
        stride = jax.lax.stop_gradient(speed / (8 * leg.resolution * leg.total_rate))
        stride = jnp.where(jnp.isfinite(stride), stride, 1 / leg.resolution)
        pressed = (x >= top) & (speed > 0)
        share = jnp.where(pressed, rule.share(leg.memory, stride, leg.noise), 0.0)
        pause = jnp.where(pressed, stride / speed, jnp.inf) if rule.varies else None
    net = speed * (1 - share)

    def time_to(level: Array) -> Lanes:
        free = dynamics.time_to(leg.state, x, level, outflow)
        span = jnp.where(pressed, (level - x) / net, free)
        return jnp.where(span >= 0, span, jnp.inf)

    limit, falling, to_edge, edge = leg.capped(pause), never, None, floor
    if top is not None or dynamics.may_fall:
        falling = net < 0
        edge = jnp.where(falling, floor, jnp.inf if top is None else top)
        to_edge = jnp.where(pressed & ~falling, jnp.inf, time_to(edge))
        limit = least(limit, to_edge)
    arrives = leg.wait < limit
    reached = never if to_edge is None else ~arrives & (to_edge <= limit) & (limit < jnp.inf)
    span, score, doubt = jnp.where(arrives, leg.wait, limit), 0.0, 0.0
    if leg.critical is not None:
        wait, stretch = warp(leg.wait, [*map(time_to, leg.critical), 0.0, limit])
        span = jnp.where(arrives, wait, limit)
        score = jnp.where(arrives, stretch, 0.0) + forbid(limit, limit == 0)
        if to_edge is not None:
            # No random number lies between reaching an edge just before the horizon and just after.
            race = forbid(to_edge - leg.left, jnp.isfinite(to_edge - leg.left))
            score += jnp.where(falling, race, 0.0)
            doubt = race if rule.pays_lump_at_top else 0.0

    end = dynamics.advance(leg.state, x, span, outflow)
    end = jnp.where(pressed, jnp.where(jnp.isinf(span), x, x + net * span), end)
    end = jnp.where(reached, edge, end)
    rate = outflow + share * speed
    return Move(
        span=span,
        arrives=arrives,
        expired=~arrives & (leg.left <= limit),
        sank=reached & falling,
        surplus=end,
        top=0.0 if top is None else jnp.where(pressed, end, top),
        rise=jnp.where(pressed, speed * span, 0.0),
        paid=jnp.where(jnp.isinf(span) & (rate == 0), 0.0, rate * annuity(leg.q, span)),
        score=score,
        doubt=doubt,
    )
