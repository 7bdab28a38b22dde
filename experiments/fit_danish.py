"""From the Danish fire losses to ruin probabilities with intervals, and a premium for a target.

Run: python experiments/fit_danish.py
"""

from pathlib import Path

import jax
import numpy as np

import jaxruin as jxr

jax.config.update("jax_enable_x64", True)

# Million DKK, recorded from 1 up.
history = jxr.read_claims(Path(__file__).parent / "data" / "danish_fire.csv")
families = [jxr.claims.LogNormal, jxr.claims.Weibull, jxr.claims.Lomax, jxr.claims.Burr]
ranking = jxr.inference.rank_families(history, families, truncation=1.0)
print(ranking, end="\n\n")

# The data hold no premiums. This one is 20% above the average yearly losses of 667.
fit = jxr.fit_model(ranking.fits[0].law, history, premium=800.0, truncation=1.0)
print(fit, end="\n\n")

capitals = np.array([500.0, 2000.0, 10000.0])
ruin = jxr.uncertainty(lambda model: jxr.ruin_probability(model, capitals), fit)
for row in zip(capitals, ruin.value, ruin.low, ruin.high, strict=True):
    print("capital {:6.0f}: ruin {:.3f}, 95% interval {:.3f} to {:.3f}".format(*row))

priced = jxr.calibrate(
    lambda model: jxr.ruin_probability(model, 2000.0),
    fit.model,
    targets=0.05,
    over=lambda model: model.premium,
)
print(f"\nPremium for 5% ruin at capital 2000: {priced.model.premium:.0f}. {priced.status}")
