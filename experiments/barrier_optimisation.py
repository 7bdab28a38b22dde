"""Choose a dividend policy: the best barrier, and the best threshold at a 1% risk of ruin."""

import jax

import jaxruin as jxr

jax.config.update("jax_enable_x64", True)

CAPITAL, DISCOUNT = 20.0, 0.02
model = jxr.CramerLundberg(premium=1.5, intensity=1.0, claims=jxr.claims.Erlang(shape=2, rate=2.0))


def dividends(strategy: jxr.Barrier | jxr.Threshold) -> jax.Array:
    return jxr.dividend_value(model, CAPITAL, strategy, q=DISCOUNT)


def excess_risk(strategy: jxr.Threshold) -> jax.Array:
    return jxr.ruin_probability(model, CAPITAL, strategy=strategy) - 0.01


barrier = jxr.Barrier(jxr.optimal_barrier(model, q=DISCOUNT))
print(f"Best barrier {barrier.level:.4f}: dividends {dividends(barrier):.4f}, and certain ruin")

found = jxr.optimize(dividends, jxr.Barrier(3.0), maximize=True)
print(f"The same by gradient steps: {found.solution.level:.4f}. {found.status}")

start = jxr.Threshold(level=25.0, rate=0.2)
safe = jxr.optimize(dividends, start, maximize=True, constraints=[excess_risk])
level, rate = safe.solution.level, safe.solution.rate
print(f"Threshold {level:.4f} at rate {rate:.4f}: dividends {safe.value:.4f}. {safe.status}")
