"""Find the best dividend barrier with optax, from simulated gradients alone."""

import jax
import numpy as np
import optax
import report

import jaxruin as jxr

Q, CAPITAL, START = 0.1, 1.0, 1.5
STEPS, PATHS = 120, 8192


def main() -> None:
    write = report.asked_to_write(__doc__)
    jax.config.update("jax_enable_x64", True)
    model = jxr.CramerLundberg(premium=2.0, intensity=1.0, claims=jxr.claims.Exponential(1.0))

    def loss(barrier: jxr.Barrier, key: jax.Array) -> jax.Array:
        return -jxr.mc.dividend_value(key, model, CAPITAL, barrier, paths=PATHS, q=Q).value

    slope, optimiser = jax.jit(jax.grad(loss)), optax.sgd(2.0)
    barrier, levels = jxr.Barrier(START), []
    state = optimiser.init(barrier)
    for key in jax.random.split(jax.random.key(0), STEPS):
        updates, state = optimiser.update(slope(barrier, key), state)
        barrier = optax.apply_updates(barrier, updates)
        levels.append(float(barrier.level))
    best = float(jxr.optimal_barrier(model, q=Q))
    text = (
        f"From a barrier at {START}, {STEPS} steps of `optax.sgd` with {PATHS:,} paths each "
        f"settle at {np.mean(levels[STEPS // 4 :]):.3f} (the mean of the last three quarters); "
        f"`optimal_barrier` gives {best:.3f}."
    )
    print(text)
    if write:
        report.write("simulation.md", "barrier", text)


if __name__ == "__main__":
    main()
