"""One model of every kind, for identities that must hold for them all."""

import jax
import jax.numpy as jnp

import jaxruin as jxr
from jaxruin import claims, levy
from tests.support import DANISH, book


class LogLogistic(claims.AbstractClaimLaw):
    power: jax.Array

    def survival(self, x):
        return 1 / (1 + x**self.power)


class OwnModel(jxr.AbstractLevyModel):
    """Exponential claims, known only through the exponent."""

    premium: jax.Array

    def laplace_exponent(self, s):
        return self.premium * s - 1 + 1 / (1 + jnp.asarray(s))


ZOO = {
    "lognormal": book(claims.LogNormal(-0.5, 1.0), 1.4),
    "lognormal, losing": book(claims.LogNormal(-0.5, 1.0), 0.9),
    "no variance": book(claims.Lomax(1.5, 0.5), 1.4),
    "no mean": book(claims.Lomax(0.8, 0.5), 1.4),
    "constant": book(claims.Deterministic(1.0), 1.4),
    "limited": book(claims.Limited(claims.LogNormal(-0.5, 1.0), 2.0), 1.4),
    "small sigma": book(claims.Gamma(0.5, 0.5), 1.4, sigma=0.01),
    "large sigma": book(claims.Gamma(50.0, 50.0), 1.4, sigma=1.0),
    "zero sigma": book(claims.Gamma(50.0, 50.0), 1.4, sigma=0.0),
    "tempered claims": jxr.LevyRisk(loading=0.4, claims=levy.TemperedStableProcess(0.8, 0.2, 1.0)),
    "stable": jxr.LevyRisk(premium=0.4, perturbation=levy.Stable(1.5, 0.7)),
    "tempered noise": jxr.LevyRisk(
        premium=1.4,
        claims=levy.GammaProcess(2.0, 2.0),
        perturbation=levy.TemperedStable(1.7, 0.5, 1.0),
    ),
    "own model": OwnModel(1.4),
    "own law": book(LogLogistic(3.0), 1.6),
    "danish": book(claims.Empirical(DANISH / 3), loading=0.4),
}
