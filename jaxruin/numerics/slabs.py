"""How slabs reflect and transmit the solutions of speeds * y' = +-generator y, by doubling.

Some components flow from the bottom of a slab and the others from its top, so this boundary value
problem is well posed at any thickness. Nothing is diagonalised, and a speed may be zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .elimination import inverse_of, solve
from .loops import bounded_while
from .matrix import product
from .precision import as_float, by_precision, epsilon

_DOUBLINGS = 64


class Face(NamedTuple):
    """What leaves by one face: exp(log) `through` times what came in by the other, and `back`
    times what came in by this one."""

    through: Float[Array, "*slabs own own"]
    log: Float[Array, " *slabs"]
    back: Float[Array, "*slabs own other"]

    def trapped(self, other: "Face") -> Float[Array, "*slabs own own"]:
        """The sum over all reflections between this face and another that lies against it."""
        return inverse_of(jnp.eye(self.through.shape[-1]) - product(self.back, other.back))

    def doubled(self, other: "Face") -> "Face":
        onward = product(self.through, self.trapped(other))
        through, returned = product(onward, self.through), product(onward, self.back)
        back = self.back + product(returned, other.through) * jnp.exp(self.log + other.log)
        size = jax.lax.stop_gradient(jnp.max(jnp.abs(through)))
        size = jnp.where(size > 0, size, 1.0)
        return Face(through / size, 2 * self.log + jnp.log(size), back)


class Slab(NamedTuple):
    top: Face
    bottom: Face
    layers: Float[Array, " *slabs"]
    """The number of thin slabs in it, each with a rounding error of its own."""


def _thin(generator: Array, speeds: Array, rising: int, thickness: Array) -> Slab:
    """By the upwind Galerkin method, which is exact to rounding up to a thickness of 1/2."""
    order, size = by_precision(10, 5), len(speeds)
    k = np.arange(order)
    odd = (k[:, None] - k) % 2
    flux = 1.0 - 2 * odd * (k[:, None] > k)
    # A component that flows from the top is the mirror image of one that flows from the bottom.
    mirror = np.where(np.arange(size)[:, None] < rising, 1.0, (-1.0) ** k)
    # Each equation is divided by the larger of its speed and the thickness.
    # Where both all but vanish, a derivative in the speed would be rounding noise.
    idle = (speeds == 0) & (thickness < epsilon() ** 0.5)
    speeds = jnp.where(idle, 0.0, speeds)
    fast = speeds > thickness
    moving = jnp.where(fast, 1.0, speeds / jnp.where(fast, 1.0, thickness))
    mixing = jnp.where(fast, thickness / jnp.where(fast, speeds, 1.0), 1.0)
    transport = as_float(np.einsum("ij,ik,kl,il->ikjl", np.eye(size), mirror, flux, mirror))
    mass = as_float(np.diag(1 / (2 * k + 1)))
    system = (moving[:, None, None, None] * transport).reshape(size * order, -1)
    system -= jnp.kron(mixing[:, None] * generator, mass)
    inflow = as_float((mirror * (-1.0) ** k)[:, :, None] * np.eye(size)[:, None]) * moving
    inside = solve(system, inflow.reshape(-1, size)).reshape(size, order, size)
    out, zero = jnp.sum(inside * as_float(mirror[:, :, None]), axis=1), as_float(0.0)
    top = Face(out[:rising, :rising], zero, out[:rising, rising:])
    return Slab(top, Face(out[rising:, rising:], zero, out[rising:, :rising]), zero + 1)


def slabs(
    generator: Float[Array, "n n"],
    speeds: Float[Array, " n"],
    rising: int,
    thickness: Float[Array, " slabs"],
) -> Slab:
    """Slabs of any thickness up to 2^63, or infinite ones, of which only `back` counts.

    The first `rising` components flow from the bottom. The generator's entries are at most about 1,
    so that solutions change faster than that only in layers as thin as a speed.
    """
    frozen = jax.lax.stop_gradient(speeds)
    sharpest = jnp.max(1 / frozen, where=frozen > 0, initial=0.0)
    endless = thickness == jnp.inf
    thickness = jnp.where(endless, 0.5, thickness) + epsilon() ** 1.5
    # A thin layer is either resolved, or has died away within a small share of the slab.
    needed = jnp.clip(thickness * sharpest, by_precision(16, 8), by_precision(1024, 32))
    count = jnp.ceil(jnp.log2(jax.lax.stop_gradient(jnp.maximum(2 * thickness, needed))))
    count = jnp.where(endless, 0.0, count)
    start = jax.vmap(lambda x: _thin(generator, speeds, rising, x))(
        jnp.ldexp(thickness, -count.astype(jnp.int32))
    )

    def unfinished(left: Array, slab: Slab) -> Array:
        clear = (slab.top.log + slab.bottom.log > 1.5 * np.log(epsilon())) | (slab.layers < 16)
        return jnp.where(left == jnp.inf, clear & (slab.layers < 1 / epsilon()), left > 0)

    def double(state: tuple[Array, Slab]) -> tuple[Array, Slab]:
        left, slab = state
        both = jax.vmap(Face.doubled)
        twice = Slab(both(slab.top, slab.bottom), both(slab.bottom, slab.top), 2 * slab.layers)
        wanted = unfinished(left, slab)
        return left - 1, jax.tree.map(lambda a, b: jnp.where(wanted, a.T, b.T).T, twice, slab)

    state = (jnp.where(endless, jnp.inf, count), start)
    return bounded_while(lambda state: jnp.any(unfinished(*state)), double, state, _DOUBLINGS)[1]
