"""The probability of ruin by starting season, from its transform on two lines.

The imaginary axis gives absolute accuracy. A line next to minus the adjustment coefficient, with
Lundberg's seasonal factor divided out, gives relative accuracy in a light tail. Everything is done
twice, at different orders, and the difference is the error estimate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...models.dispatch import implements
from ...models.periodic import Periodic
from ...numerics.batching import broadcast_map, in_batches
from ...numerics.entry import Graded
from ...numerics.parameters import Scalar
from ...numerics.precision import as_float, by_precision, epsilon
from ...numerics.quadrature import fourier_integral
from ...numerics.scaled import Scaled
from ...numerics.series import last_terms
from ...scale.exponent import Exponent
from ...scale.functions import as_probability, grade_log
from ...scale.methods import Method
from ...scale.route import Points, grade
from ..ruin import log_ruin_probability, ruin_probability
from .average import Average, panel_count
from .cycle import ORDER, Cycle, Nodal, Scheme
from .mesh import PANELS, season_edges
from .spectrum import (
    FREQUENCY_ORDER,
    Book,
    Frequencies,
    example_laws,
    ruin_without_capital,
    transform_of_ruin,
)


class _Line(NamedTuple):
    """What inverts to psi exp(tilt u)/h at each starting season."""

    spectrum: Float[Array, "starts nodes"]
    constant: Float[Array, " starts"]
    log_h: Float[Array, " starts"]
    kinks: Float[Array, "starts order"]
    """The weights of the stop-loss rates at the nodes of the season's panel."""


def _lines(
    book: Book, frequencies: Frequencies, seasons: Array, tilts: Float[Array, " 2"]
) -> tuple[Float[Array, " starts"], _Line]:
    """Ruin without capital, and the lines for a tilt of 0 and for the other."""
    cycle, nodes = book.cycle, frequencies.nodes
    panel, weights = cycle.locate(seasons)
    cost = book.claimed(lambda law: law.mean)

    def at_starts(values: Array) -> Array:
        return jnp.sum(values[..., panel, :] * weights, axis=-1)

    def on_line(at_zero: Nodal, first: Array, tilt: Scalar) -> tuple[Nodal, _Line]:
        tails = book.tails(-tilt, jnp.append(0.0, nodes))
        growth = -tilt * jax.lax.stop_gradient(book.premium - tails[0].real)
        swing = growth - jnp.sum(cycle.weights * growth)
        log_h = cycle.integral_to_end(swing)
        log_h -= jax.lax.stop_gradient(jnp.min(log_h))
        at_zero = jax.lax.cond(
            first, lambda: ruin_without_capital(book, frequencies, tails[1:], cost), lambda: at_zero
        )
        h = jnp.exp(log_h)
        found = transform_of_ruin(book, 1j * nodes - tilt, tails[1:], cost, at_zero, swing, h)
        found = at_starts(found).T
        below = jnp.sum(found * frequencies.weights()[1], axis=1).real
        kinks = weights * (book.kink_size * (1 - at_zero) / h)[panel]
        return at_zero, _Line(found.real, below, at_starts(log_h), kinks)

    def if_needed(at_zero: Nodal, case: tuple[Array, Scalar]) -> tuple[Nodal, _Line]:
        nothing = jnp.zeros(len(seasons))
        idle = _Line(jnp.zeros((len(seasons), len(nodes))), nothing, nothing, 0 * weights)
        return jax.lax.cond(
            case[0] | (case[1] > 0), on_line, lambda z, *_: (z, idle), at_zero, *case
        )

    at_zero, lines = jax.lax.scan(if_needed, jnp.zeros_like(cost), (np.array([True, False]), tilts))
    return at_starts(at_zero), lines


def _invert(frequencies: Frequencies, spectrum: Array, x: Scalar) -> tuple[Scalar, Scalar]:
    """(2/pi) int spectrum cos(frequency x), and its error, for x > 0."""
    edges = frequencies.edges / frequencies.money
    values = spectrum.reshape(-1, FREQUENCY_ORDER)
    # Frequencies that change nothing would still spoil the derivatives in x.
    frozen = jax.lax.stop_gradient(x)
    top = by_precision(1e4, 3e2) * (1 / frozen + 1 / frequencies.money)

    def windowed(nodes: Array) -> Array:
        return values * jnp.exp(-(jnp.minimum(nodes / top, 6.0) ** 4))

    reach = jnp.minimum(jnp.diff(edges) / FREQUENCY_ORDER, 1 / frozen)
    # What the lowest panels get wrong is constant in x, and the line's constant makes up for it.
    felt = jnp.minimum(edges[1:] * jnp.maximum(frozen, 1 / frequencies.crossover), 1.0)
    error = jnp.linalg.norm(last_terms(values) * reach * felt)
    error += 16 * epsilon() * jnp.sum(jnp.abs(jax.lax.stop_gradient(values)) * reach[:, None])
    return 2 / np.pi * fourier_integral(windowed, edges, x).real, error


def _at_points(
    book: Book, frequencies: Frequencies, seasons: Array, tilts: Array, x: Points
) -> Scaled:
    """Ruin at 0 <= x < inf, for each starting season."""
    at_zero, lines = _lines(book, frequencies, seasons, tilts)
    # Very near zero a series takes over, with slopes from points a little further out.
    near, apart = by_precision((1e-7, 1e-4), (1e-3, 2e-2))
    near, apart = near * frequencies.money, apart * frequencies.money
    close = x < near
    probes = jnp.hstack([near * as_float([1, 2]), apart * as_float([1, 2, 3])])
    points = jnp.append(jnp.where(close, near, x), probes)

    def at(x: Scalar) -> tuple[Scaled, Array, Array]:
        tilted = (tilts[1] * x - lines.log_h[1] > 3).astype(int)
        line = jax.tree.map(lambda both: both[tilted, np.arange(len(seasons))], lines)
        value, error = jax.vmap(lambda spectrum: _invert(frequencies, spectrum, x))(line.spectrum)
        found = Scaled(value + line.constant, line.log_h - tilts[tilted] * x, error)
        return found, line.kinks, line.log_h

    found, kinks, log_h = in_batches(at, max(1, 256 // len(seasons)), points)
    if book.has_kinks:
        rates = book.claimed(lambda law: law.stop_loss(points), book.cycle.locate(seasons)[0])
        term = jnp.sum(kinks * rates, axis=-1)
        found = found.plus(Scaled.exact(term, jnp.where(term == 0, found.exponent, log_h)))
    values = found.pick(np.s_[-len(probes) :]).value
    bend = (values[2] - 2 * values[3] + values[4]) / apart / apart
    slope = (values[1] - values[0]) / near - 1.5 * near * bend
    step = jnp.where(close, x, 0.0)[:, None]
    series = Scaled.exact(at_zero + step * (slope + step * bend / 2)).widened(found.error[-5])
    return found.pick(np.s_[: -len(probes)]).where(close[:, None], series)


class _Ruin:
    """Ruin on the whole line, with the starting seasons on a last axis."""

    def __init__(self, owner: str, model: Periodic, method: Method) -> None:
        self.model, count = model, panel_count(owner, model, method)
        self.edges = season_edges(model, count)
        self.exponent = Exponent(Average(model, self.edges))
        has_kinks = not all(law._is_smooth for law in example_laws(model))
        self.accuracy = by_precision(1e-4 if has_kinks else 1e-6, 1e-3)
        self.frequency_panels = 4 * -(-(64 if has_kinks else 16) * count // PANELS)

    def __call__(self, u: Points, rate: Scalar) -> Scaled:
        """`rate` is that at which ruin fades with the capital."""
        model, certain, count = self.model, self.exponent.drift <= 0, self.frequency_panels
        tilts = jax.lax.stop_gradient(rate) * as_float([0.0, by_precision(255 / 256, 31 / 32)])
        inside = (u >= 0) & (u < jnp.inf) & ~certain
        money = model._money

        def solve(scheme: Scheme, frequency_edges: Array) -> Scaled:
            # Where ruin is certain, a book without claims stands in.
            book = Book.of(model, Cycle(self.edges, scheme), jnp.where(certain, 0.0, 1.0))
            frequencies = Frequencies(frequency_edges, money)
            return _at_points(
                book, frequencies, model.season.ravel(), tilts, jnp.where(inside, u, 0)
            )

        reach = by_precision(29.0, 14.0)
        edges = [
            Frequencies.relative_edges(count, *case)
            for case in ((count, reach), (7 * count // 8, reach - 1))
        ]
        schemes = jax.tree.map(
            lambda *both: jnp.stack(both), Scheme.of(ORDER), Scheme.of(ORDER - 2)
        )
        both = jax.lax.map(lambda case: solve(*case), (schemes, as_float(np.stack(edges))))
        fine, coarse = both.pick(0), both.pick(1)
        change = coarse.mantissa * jnp.exp(coarse.exponent - fine.exponent) - fine.mantissa
        found = as_probability(fine.widened(jnp.abs(change)))
        outside = Scaled.exact(as_float((u < 0) | certain)[:, None])
        return found.where(~inside[:, None], outside)

    def by_season(self, found: Graded) -> Graded:
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *self.model._starts), found)


@implements(ruin_probability, Periodic)
def _ruin_probability(model: Periodic, u: Array, method: Method) -> Graded:
    ruin = _Ruin("ruin_probability", model, method)
    rate = ruin.exponent.decay_rate(ruin.exponent.undiscounted())[0]
    return broadcast_map(lambda u: ruin.by_season(grade(ruin(u, rate), ruin.accuracy)), u)


@implements(log_ruin_probability, Periodic)
def _log_ruin_probability(model: Periodic, u: Array, method: Method) -> Graded:
    ruin = _Ruin("log_ruin_probability", model, method)
    rate, is_root = ruin.exponent.decay_rate(ruin.exponent.undiscounted())
    farthest = by_precision(700.0, 80.0) / jax.lax.stop_gradient(jnp.where(is_root, rate, 1.0))

    def graded(u: Points) -> Graded:
        beyond = is_root & (u > farthest) & (u < jnp.inf)
        found = ruin(jnp.where(beyond, farthest, u), rate)
        found = found.times(exponent=-rate * jnp.where(beyond, u - farthest, 0.0)[:, None])
        return ruin.by_season(grade_log(found, ruin.accuracy))

    return broadcast_map(graded, u)
