"""A posterior by BlackJAX's NUTS, with the gradient of ruin_probability inside the density.

The evidence is one book's losses, and how many of 200 like books with capital 5 were ever ruined.

Run: pip install blackjax; python experiments/fit_posterior.py
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

import jaxruin as jxr

jax.config.update("jax_enable_x64", True)

YEARS, BOOKS, RUINED = 10.0, 200, 30
losses = np.random.default_rng(0).exponential(1.0, size=100)


def model_at(logs: jax.Array) -> jxr.CramerLundberg:
    intensity, rate = jnp.exp(logs)
    claims = jxr.claims.Exponential(rate)
    return jxr.CramerLundberg(premium=14.0, intensity=intensity, claims=claims)


def log_posterior(logs: jax.Array) -> jax.Array:
    model = model_at(logs)
    prior = stats.norm.logpdf(logs, 0.0, 3.0).sum()
    count = stats.poisson.logpmf(len(losses), model.intensity * YEARS)
    ruins = stats.binom.logpmf(RUINED, BOOKS, jxr.ruin_probability(model, 5.0))
    return prior + count + model.claims.log_density(losses).sum() + ruins


fit = jxr.fit_model(jxr.claims.Exponential, losses, premium=14.0, exposure=YEARS)
start = jnp.log(jnp.array(list(fit.estimates.values())))
warm_key, key = jax.random.split(jax.random.key(0))
(state, tuning), _ = blackjax.window_adaptation(blackjax.nuts, log_posterior).run(
    warm_key, start, 500
)
sampler = blackjax.nuts(log_posterior, **tuning)


def step(state: blackjax.mcmc.hmc.HMCState, key: jax.Array) -> tuple:
    state, details = sampler.step(key, state)
    return state, (state.position, details.is_divergent)


_, (draws, divergent) = jax.lax.scan(step, state, jax.random.split(key, 2000))
ruin = jax.vmap(lambda logs: jxr.ruin_probability(model_at(logs), 15.0))(draws)
alone = jxr.uncertainty(lambda model: jxr.ruin_probability(model, 15.0), fit)
line = "{:24} {:.4f}, 95% interval {:.4f} to {:.4f}"
print(f"Ruin at capital 15 ({divergent.sum()} divergent steps)")
print(line.format("from the losses alone", alone.value, alone.low, alone.high))
print(line.format("posterior median", *np.quantile(ruin, [0.5, 0.025, 0.975])))
