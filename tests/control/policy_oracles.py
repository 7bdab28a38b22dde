"""Independent routes to the policies that minimise ruin, and simulators to try them on."""

import numpy as np
from scipy.integrate import solve_ivp


def investment_by_ode(premium, sharpe, u):
    """Exposure and ruin for Exp(1) claims at rate 1, where the exposure solves a Riccati equation.

    It is integrated in the square root of the surplus, with log V' and V beside it.
    """

    def slopes(root, state):
        exposure, log_slope, _ = state
        ratio = premium + sharpe * exposure / 2
        change = 2 / sharpe * (1 - ratio + sharpe * ratio / exposure)
        return 2 * root * np.array([change, -sharpe / exposure, np.exp(log_slope)])

    start, speed = 1e-7, 2 * np.sqrt(premium)
    first = [speed * start, -np.log(premium) - 2 * sharpe * start / speed, 1.0]
    roots = np.sqrt([*u, 400.0])
    found = solve_ivp(slopes, [start, 20], first, "DOP853", roots, rtol=1e-12, atol=1e-14).y
    return found[0, :-1], 1 - found[2, :-1] / found[2, -1]


def _ruin_on_grid(x, slope):
    """From V' on a uniform grid, continued by its last exponential rate."""
    step = x[1] - x[0]
    values = 1 + step * (np.cumsum(slope) - (slope + slope[0]) / 2)
    rate = np.log(slope[-101] / slope[-1]) / (100 * step)
    return 1 - values / (values[-1] + slope[-1] / rate)


def excess_of_loss_on_grid(law, premium, loading, top, cells):
    """The trapezoid rule at intensity 1, trying every retention on the grid."""
    x, step = np.linspace(0, top, cells + 1), top / cells
    tail, stop_loss = law(x)
    income = premium - (1 + loading) * stop_loss - step / 2
    slope, kept = np.full(cells + 1, 1 / premium), np.full(cells + 1, np.inf)
    for i in range(1, cells + 1):
        terms = tail[1 : i + 1] * slope[i - 1 :: -1]
        claims = step * (np.cumsum(terms) - terms / 2)
        ratios = np.where(income[1 : i + 1] > 0, claims / income[1 : i + 1], np.inf)
        bare = (claims[-1] + tail[i]) / (premium - step / 2)
        slope[i] = min(bare, ratios.min())
        kept[i] = np.inf if slope[i] == bare else x[1 + ratios.argmin()]
    return x, kept, _ruin_on_grid(x, slope)


def quota_share_on_grid(premium, loading, top, cells):
    """For Exp(1) claims at rate 1, where the claims term of each share solves a linear equation."""
    x, step = np.linspace(0, top, cells + 1), top / cells
    shares = np.linspace(0.25, 1, 1501)
    income, decay = premium - (1 + loading) * (1 - shares), np.exp(-step / shares)
    late = shares * (1 - shares * (1 - decay) / step)
    early, claims = shares * (1 - decay) - late, np.ones_like(shares)
    slope, kept = np.full(cells + 1, 1 / premium), np.ones(cells + 1)
    for i in range(1, cells + 1):
        claims = decay * claims + early * slope[i - 1]
        ratios = claims / (income - late)
        slope[i], kept[i] = ratios.min(), shares[ratios.argmin()]
        claims += late * slope[i]
    return x, kept, _ruin_on_grid(x, slope)


def simulate_reinsured(rng, draw, levels, income, retained, u, paths):
    """Shares of paths ruined and reaching the last level, with claims at rate 1."""
    times = np.append(0.0, np.cumsum(np.diff(levels) * 2 / (income[1:] + income[:-1])))
    x, ruined = np.full(paths, u), 0
    while len(x):
        x = np.interp(np.interp(x, levels, times) + rng.exponential(size=len(x)), times, levels)
        x = x[x < levels[-1]]
        x = x - retained(x, draw(len(x)))
        ruined += np.sum(x < 0)
        x = x[x >= 0]
    return ruined / paths


def simulate_invested(rng, draw, levels, premium, sharpe, exposures, u, paths, step=0.02):
    """The share of paths ruined before the last level, by Euler steps up to each claim."""
    x, ruined = np.full(paths, u), 0
    while len(x):
        waits, exposure = rng.exponential(size=len(x)), np.interp(x, levels, exposures)
        time = np.minimum(waits, step)
        x = x + (premium + sharpe * exposure) * time
        x = np.abs(x + exposure * np.sqrt(time) * rng.standard_normal(len(x)))
        x[waits < step] -= draw(np.sum(waits < step))
        ruined += np.sum(x < 0)
        x = x[(x >= 0) & (x < levels[-1])]
    return ruined / paths
