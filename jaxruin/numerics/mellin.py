"""Fourier transforms between logarithmic grids, by FFT.

In log x the Fourier transform is a convolution, so it multiplies the Mellin spectrum by a gamma
function. One grid then resolves every scale alike, from singularities at zero to power tails.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Complex, Float

from .line import PERIODS, Cells, Line, filters
from .precision import as_complex, as_float, by_precision
from .quadrature import Panels, mesh, panels
from .scaled import Scaled

Spectrum = Complex[Array, "*batch size"]
"""The Fourier coefficients of sqrt(x) f(x) as a function of log x."""
OnAxis = Complex[Array, "*batch frequencies"]
"""int exp(-i frequency x) f(x) dx."""

_OVERSAMPLING = 4


def reach() -> float:
    """The grids cover log x and log frequency from -reach to reach."""
    return by_precision(64.0, 32.0)


def fade(beyond: Float[Array, "..."]) -> Float[Array, "..."]:
    """A smooth step from 1 to 0, which is complete six units either side of zero."""
    return erfc(beyond) / 2


@functools.cache
def _multipliers(size: int, half_period: float, power: float) -> np.ndarray:
    """Gamma(a) i^-a at a = 1 - power +- ik, for the wave numbers k of a spectrum."""
    # Rounding here would spread as noise over the whole grid, hence the extra digits.
    wide = np.longdouble
    pi = 4 * np.arctan(wide(1))
    waves = (np.arange(size, dtype=wide) + 0.5) * pi / half_period
    a = 1 - power + 1j * np.stack([waves, -waves])
    z = a + 16
    stirling = ((1, 12), (-1, 360), (1, 1260), (-1, 1680), (1, 1188), (-691, 360360), (1, 156))
    series = sum(wide(top) / bottom / z ** (2 * k + 1) for k, (top, bottom) in enumerate(stirling))
    log = (z - 0.5) * np.log(z) - z + np.log(2 * pi) / 2 + series - 0.5j * pi * a
    return (np.exp(log) / np.prod(a + np.arange(16)[:, None, None], axis=0)).astype(complex)


class LogGrid(NamedTuple):
    """`size` cells in log x. Detail down to about 1/size of the whole range is resolved.

    Transforms have two rows: one at full resolution, and a coarser one that measures its error.
    Their rounding is about epsilon/sqrt(frequency), and that of a function epsilon/sqrt(x).
    """

    size: int

    @property
    def log_frequencies(self) -> Float[Array, " frequencies"]:
        count = _OVERSAMPLING * self.size
        return (jnp.arange(count) * (2 / count) - 1) * reach()

    @property
    def _turns(self) -> Complex[Array, " frequencies"]:
        """The weight sqrt(frequency), and the half step by which the wave numbers are offset."""
        logs = self.log_frequencies
        return -2 * reach() * jnp.exp(jax.lax.complex(logs / 2, np.pi / 2 * (logs / reach() + 1)))

    def rule(self, kinks: Float[Array, " _"]) -> Panels:
        """Quadrature in log x, for functions that are smooth between `kinks`."""
        uniform = (jnp.arange(1, self.size) * (2 / self.size) - 1) * reach()
        logs = jnp.where(kinks > 0, jnp.log(jnp.where(kinks > 0, kinks, 1.0)), -reach())
        return panels(mesh(as_float(-reach()), as_float(reach()), uniform, logs))

    def spectra(self, rule: Panels, values: Float[Array, "*batch panels order"]) -> Spectrum:
        """From the values of sqrt(x) f(x) at the nodes of a `rule`."""
        shifted = rule._replace(nodes=rule.nodes + reach())
        cells = Cells.of(shifted, as_float(2 * reach() / PERIODS), self.size)
        total, drop = cells.transform(rule.weights * values)
        return total - drop

    def on_axis(self, spectrum: Spectrum, power: float = 0.5) -> OnAxis:
        """The transform. From the spectrum of x^1.5 f, it is that less its value at zero."""
        taper, detail = filters(self.size, by_precision(32.0, 16.0))
        rising, falling = as_complex(_multipliers(self.size, reach(), power))
        spectrum = spectrum * as_float(np.stack([taper, taper - detail]))
        gap = jnp.zeros((*spectrum.shape[:-1], (_OVERSAMPLING - 2) * self.size), spectrum.dtype)
        waves = [spectrum * rising, gap, (jnp.conj(spectrum) * falling)[..., ::-1]]
        found = jnp.fft.fft(jnp.concatenate(waves, axis=-1)) / self._turns
        return found * jnp.exp((power - 0.5) * self.log_frequencies)

    def positive_part(self, transform: OnAxis) -> Spectrum:
        """From the transform of a real function on the whole line, the spectrum of its x > 0."""
        rising, falling = as_complex(_multipliers(self.size, reach(), 0.5))
        waves = jnp.fft.ifft(transform * self._turns)
        low, high = waves[..., : self.size], waves[..., : -self.size - 1 : -1]
        return (low * jnp.conj(rising) + jnp.conj(high) * falling) / (2 * np.pi)

    def transform(
        self, function: Callable[[Array], Array], kinks: Float[Array, " _"]
    ) -> tuple[OnAxis, Float[Array, ""]]:
        """The transform of a positive function, exact even at low frequencies; its integral."""
        rule = self.rule(kinks)
        x, root = jnp.exp(rule.nodes), jnp.exp(rule.nodes / 2)
        values = function(x) * fade(rule.nodes - reach() + 6) * jnp.stack([root, root * x])
        spectra, masses = self.spectra(rule, values), rule.weights * values
        integral = jnp.sum(masses[0] * root)
        high, low = self.on_axis(spectra[0]), self.on_axis(spectra[1], 1.5) + integral
        # Each is weighted by the other's rounding noise.
        noise = jnp.log(jax.lax.stop_gradient(jnp.sum(masses, axis=(1, 2))))
        odds = 2 * (self.log_frequencies + noise[1] - noise[0])
        return high * jax.nn.sigmoid(odds) + low * jax.nn.sigmoid(-odds), integral

    def at(self, spectrum: Complex[Array, "2 size"], x: Float[Array, " points"]) -> Scaled:
        """The function at x, which must lie well inside the grid."""
        line = Line(as_float(2 * reach() / PERIODS), as_float(0.0), self.size)
        line = line._replace(growth=-line.damping)
        both = jax.vmap(line.invert, (0, None))(spectrum, jnp.log(x) + reach())
        fine, coarse = both.value / jnp.sqrt(x)
        error = both.absolute_error[0] / jnp.sqrt(x) + 2 * jnp.abs(fine - coarse)
        return Scaled.exact(fine).widened(error)
