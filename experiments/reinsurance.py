"""The best excess of loss and quota share for the Danish fire losses, as a table and a figure.

Run: python experiments/reinsurance.py
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxruin as jxr
from jaxruin.reinsurance import ExcessOfLoss, QuotaShare, net, optimal_retention

jax.config.update("jax_enable_x64", True)
ROOT = Path(__file__).parents[1]
TARGET = 0.005

# Million DKK. The data hold no premiums, so the loadings are assumptions.
history = jxr.read_claims(ROOT / "experiments" / "data" / "danish_fire.csv")
claims = jxr.claims.Empirical(history.losses)
model = jxr.CramerLundberg(loading=0.1, intensity=history.rate, claims=claims)

CASES = [
    (ExcessOfLoss, 0.3, "capital", {"probability": TARGET}),
    (ExcessOfLoss, 0.3, "ruin", {"u": 250.0}),
    (ExcessOfLoss, 0.3, "adjustment", {}),
    (QuotaShare, 0.15, "capital", {"probability": TARGET}),
    (QuotaShare, 0.3, "capital", {"probability": TARGET}),
]

print("| Treaty | Its loading | Objective | Retention | Gross | Net | Net drift |")
print("|---|---|---|---|---|---|---|")
covers = []
for kind, loading, objective, options in CASES:
    best = optimal_retention(model, kind(1.0, loading), objective, **options)
    assert best.converged, best.status
    covers.append(best)
    retention = best.corner or f"{best.treaty.retention:.4g}"
    values = f"{best.gross_value:.4g} | {best.value:.4g} | {best.model.drift:.3g}"
    print(f"| {kind.__name__} | {loading:.0%} | {objective} | {retention} | {values} |", flush=True)

year = jxr.aggregate.Compound(jxr.aggregate.Poisson(history.rate), claims)
for name, total in [("gross", year), ("net", net(year, covers[0].treaty))]:
    quantile = jxr.aggregate.value_at_risk(total, 1 - TARGET)
    print(f"A year's claims, {name}: mean {total.mean:.1f}, 99.5% value at risk {quantile:.1f}")

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained", sharey=True)
panels = [
    (covers[0], np.geomspace(5, 263, 22), "excess of loss at a loading of 30%", "million DKK"),
    (covers[3], np.geomspace(0.38, 1, 12), "quota share at a loading of 15%", "share"),
]
for axis, (best, retentions, title, unit) in zip(axes, panels, strict=True):
    treaties = (type(best.treaty)(retention, best.treaty.loading) for retention in retentions)
    axis.plot(retentions, [jxr.required_capital(net(model, t), TARGET) for t in treaties])
    axis.plot(best.treaty.retention, best.value, "C0o", label="best retention")
    axis.axhline(best.gross_value, color="0.4", linewidth=0.8, label="no cover")
    axis.set(xlabel=f"retention, {unit}", title=title, ylim=(0, 1400))
axes[0].set(xscale="log", ylabel="capital for 0.5% ruin, million DKK")
axes[1].legend(frameon=False, loc="lower right")
figure.savefig(ROOT / "docs" / "images" / "reinsurance.png", dpi=100)
