"""An exact, event-driven Monte Carlo oracle in plain NumPy, sharing no code with the library.

A policy is a function that takes the live `_Paths` from just after one claim to the next.
"""

from collections import namedtuple

import numpy as np

Book = namedtuple("Book", "premium intensity draw")
Run = namedtuple(
    "Run", "time surplus deficit dividends last_dividend injections final maximum minimum"
)
Records = namedtuple("Records", "time previous depth")


class _Paths:
    """The live paths: surplus `x` at time `t`, with `left` to go until the next claim.

    `free` is the surplus as it would be with no policy, and `top` is its running maximum.
    """

    def __init__(self, premium, q, u, horizon):
        self.premium, self.q, self.horizon, self.index = premium, q, horizon, np.arange(u.size)
        self.x, self.free, self.top, self.maximum, self.minimum = np.tile(u, (5, 1))
        self.t, self.surplus, self.deficit, self.final = np.zeros((4, u.size))
        self.dividends, self.last_dividend, self.injections = np.zeros((3, u.size))
        self.time = np.full(u.size, np.inf)

    def keep(self, rows):
        vars(self).update({k: v[rows] for k, v in vars(self).items() if np.ndim(v)})

    def stop(self, where):
        self.time[where], self.left[where] = self.t[where], 0.0

    def ruin(self):
        self.stop(self.x < 0)
        self.deficit = np.maximum(-self.x, 0.0)

    def pay(self, amount, where):
        """Book `amount`, valued at the present time."""
        self.dividends[where] += amount[where] * np.exp(-self.q * self.t[where])
        self.last_dividend[where] = self.t[where]

    def drift(self, duration=np.inf, rate=0.0):
        """Pay dividends at `rate` for `duration`, or until the next claim if that is sooner."""
        dt, speed = np.clip(duration, 0.0, self.left), self.premium - rate
        if speed < 0:
            spent = (dt > 0) & (self.x <= -speed * dt)
            dt = np.where(spent, self.x / -speed, dt)
        if rate:
            self.pay(rate * (-np.expm1(-self.q * dt) / self.q if self.q else dt), dt > 0)
            self.last_dividend += dt
        self.t += dt
        self.left -= dt
        self.x += speed * dt
        self.free += self.premium * dt
        if speed < 0:
            self.x[spent] = self.surplus[spent] = 0.0
            self.stop(spent)
            self.minimum = np.minimum(self.minimum, self.x)
        self.maximum = np.maximum(self.maximum, self.x)

    def climb(self, level):
        """Keep the premium until `level`; return which paths are at or above it in time."""
        duration, target = (level - self.x) / self.premium, np.maximum(self.x, level)
        there = (duration <= self.left) & np.isinf(self.time)
        self.drift(duration)
        # Land exactly: with lattice claims, a rounding error here could decide ruin.
        self.x = np.where(there, target, self.x)
        return there

    def reflect(self, level):
        self.pay(self.x - level, self.x > level)
        self.x, self.minimum = np.minimum(self.x, level), np.minimum(self.minimum, level)
        self.climb(level)
        self.drift(rate=self.premium)


def _retain(p):
    p.ruin()
    p.drift()


def _recover(p):
    p.stop(p.climb(0.0))


def barrier(level):
    """Pay out everything above `level`."""
    return bands([level], [])


def bands(barriers, floors):
    """Apply the barrier `barriers[i]` to a surplus in [floors[i - 1], floors[i])."""
    assert len(barriers) == len(floors) + 1

    def move(p):
        p.ruin()
        p.reflect(np.asarray(barriers, float)[np.searchsorted(floors, p.x, side="right")])

    return move


def threshold(level, rate):
    """Pay dividends at `rate`, at most the premium, while at or above `level`."""

    def move(p):
        assert rate <= p.premium
        p.ruin()
        p.climb(level)
        p.drift(rate=rate)

    return move


def lump_sum(level, down_to, cost):
    """At or above `level`, pay down to `down_to`, losing `cost` from the payment."""
    assert 0 <= down_to < level

    def move(p):
        p.ruin()
        there = p.climb(level)
        p.pay(p.x - down_to - cost, there)
        p.x[there] = down_to
        p.minimum = np.minimum(p.minimum, p.x)
        # Further payments before the claim are evenly spaced, so they sum geometrically.
        period = (level - down_to) / p.premium
        count = p.left // period
        annuity = -np.expm1(-p.q * period * count) / np.expm1(p.q * period) if p.q else count
        p.pay((level - down_to - cost) * annuity, count > 0)
        p.last_dividend += count * period
        p.t += count * period
        p.left %= period
        p.drift()

    return move


def injecting(level=np.inf):
    """A barrier at `level`, with each deficit made good at once (so `minimum` is at least 0)."""

    def move(p):
        p.injections += np.maximum(-p.x, 0.0) * np.exp(-p.q * p.t)
        p.x, p.minimum, p.maximum = np.maximum([p.x, p.minimum, p.maximum], 0.0)
        p.reflect(level)

    return move


def tax(edges, rates):
    """Tax the premium at `rates[i]` while the untaxed maximum rises in [edges[i - 1], edges[i])."""
    assert len(rates) == len(edges) + 1

    def move(p):
        p.ruin()
        p.drift((p.top - p.free) / p.premium)
        for edge, rate in zip([*edges, np.inf], rates, strict=True):
            p.drift((edge - p.free) / p.premium, rate * p.premium)
        p.top = np.maximum(p.top, p.free)

    return move


def run(book, u, policy=None, *, q=0.0, horizon, paths=100_000, seed=0):
    """Follow each path to ruin or the horizon; `u` and `horizon` may be per-path arrays.

    `time` is inf without ruin; `surplus` and `deficit` are 0 unless a claim ruins (a start below
    zero is ruin at time 0, with a deficit); `final` is NaN after ruin. The extremes include `u`.
    """
    rng = np.random.default_rng(seed)
    u, horizon = (np.full(paths, a, float) for a in (u, horizon))
    assert np.isfinite(horizon).all()
    p = _Paths(float(book.premium), float(q), u, horizon)
    out = Run(*np.empty((len(Run._fields), paths)))
    while p.index.size:
        wait = rng.exponential(1 / book.intensity, p.index.size)
        p.left = np.clip(p.horizon - p.t, 0.0, wait)
        expires = p.left < wait
        (policy or _retain)(p)
        stopped = np.isfinite(p.time)
        p.surplus[~stopped], p.final = 0.0, np.where(stopped, np.nan, p.x)
        done = np.flatnonzero(stopped | expires)
        for name, column in zip(Run._fields, out, strict=True):
            column[p.index[done]] = getattr(p, name)[done]
        p.keep(np.flatnonzero(~(stopped | expires)))
        claims = book.draw(rng, p.index.size)
        p.surplus, p.x, p.free = p.x, p.x - claims, p.free - claims
        p.minimum = np.minimum(p.minimum, p.x)
    return out


def records(book, u, n, *, horizon, paths=100_000, seed=0):
    """The time of record low `n` and the depths at records `n - 1` and `n`; inf, 0, 0 if none."""
    rng = np.random.default_rng(seed)
    time, previous, depth = np.zeros((3, paths))
    for k in range(n):
        live = np.isfinite(time)
        # Measured from the last record, the next one is ruin from zero.
        left = (horizon - time)[live]
        fall = run(book, 0.0 if k else u, horizon=left, paths=left.size, seed=rng)
        previous = depth.copy()
        time[live] += fall.time
        depth[live] += fall.deficit
    return Records(time, previous * np.isfinite(time), depth * np.isfinite(time))


def red_period(book, u, policy=None, *, horizon, paths=100_000, seed=0):
    """The length of the first spell below zero, during which nothing is paid out.

    It is inf without ruin by `horizon` or recovery within another, and 0 at continuous ruin.
    """
    rng = np.random.default_rng(seed)
    fall = run(book, u, policy, horizon=horizon, paths=paths, seed=rng)
    rise = run(book, -fall.deficit, _recover, horizon=horizon, paths=paths, seed=rng)
    return np.where(np.isfinite(fall.time), rise.time, np.inf)


def parisian(book, u, grace, *, horizon, paths=100_000, seed=0):
    """Whether, by `horizon`, a spell below zero has outlasted its own `grace(rng, size)`."""
    rng = np.random.default_rng(seed)
    ruined, live, left = np.zeros(paths, bool), np.arange(paths), np.full(paths, horizon, float)
    while live.size:
        fall = run(book, u, horizon=left, paths=live.size, seed=rng)
        red = np.isfinite(fall.time)
        live, left, start = live[red], (left - fall.time)[red], -fall.deficit[red]
        allowed = grace(rng, live.size)
        limit = np.minimum(allowed, left)
        spell = run(book, start, _recover, horizon=limit, paths=live.size, seed=rng).time
        back = np.isfinite(spell)
        ruined[live] = ~back & (allowed <= left)
        u, live, left = 0.0, live[back], (left - spell)[back]
    return ruined


def assert_agrees(value, samples, errors=4.0):
    """Assert that `value` is within `errors` standard errors of a usefully precise sample mean."""
    value, samples = float(value), np.asarray(samples, float)
    mean, error = samples.mean(), samples.std(ddof=1) / np.sqrt(samples.size)
    report = f"{value:.8g} against a simulated {mean:.8g} with standard error {error:.3g}"
    assert abs(value - mean) <= errors * error, report
    assert 0 < error < 0.05 * abs(value), f"the comparison has no teeth: {report}"
