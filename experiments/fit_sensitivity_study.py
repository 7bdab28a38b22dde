"""Which parameter moves ruin most, and how does that change with the capital?

Run: python experiments/fit_sensitivity_study.py
"""

import jax
import numpy as np

import jaxruin as jxr

jax.config.update("jax_enable_x64", True)

model = jxr.CramerLundberg(premium=120.0, intensity=50.0, claims=jxr.claims.Gamma(0.8, 0.4))
capitals = np.array([10.0, 30.0, 100.0])

table = jxr.sensitivities(lambda m: jxr.ruin_probability(m, capitals), model)
print("Percentage change in the ruin probability for 1% more of each parameter")
print(f"{'capital':14}", *(f"{u:10g}" for u in capitals))
print(f"{'probability':14}", *(f"{p:10.2e}" for p in table.value))
for name in table.parameters:
    print(f"{name:14}", *(f"{e:10.2f}" for e in table[name].elasticity))

print("\nThe capital that keeps ruin below 0.5%")
print(jxr.sensitivities(lambda m: jxr.required_capital(m, 0.005), model))
