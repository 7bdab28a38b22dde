"""Optimise any scalar objective over chosen leaves of a pytree, and check the answer."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float

from ..numerics.parameters import Scalar, between, is_traced, is_valid
from ..numerics.precision import as_float, by_precision, epsilon, float_type
from .coordinates import Chart, Matrix, Selection, Vector

# One instance, so that its compiled update serves every call.
_LBFGS = optax.lbfgs()
_MAX_TRIALS = 32

_CONVERGED = "Converged: no nearby point is better."
_ON_EDGE = "Converged, with {} at the edge of the allowed range."
_OUT_OF_STEPS = "Not converged after max_steps steps. Raise max_steps or change the optimizer."
_RUNAWAY = "No optimum: the objective improves or levels off as {} runs to {:g}. Bound its range."
_FLAT = "The objective is flat around this point. Start where it depends on the chosen leaves."
_BLOCKED = (
    "Stopped where the objective still improves but turns NaN or infinite. "
    "Exclude that region with domains or constraints."
)
_STALLED = (
    "Stalled at a point that is not stationary: a kink, a jump, noise or a wrong gradient. "
    "Smooth the objective, move kinks into constraints, or raise tolerance."
)
_INFEASIBLE = "Infeasible: no point found meets the constraints. Relax them or try other starts."
_TRACED = (
    "optimize cannot run under jax.jit, jax.vmap or jax.grad, because it decides in Python when "
    "to stop. Call it outside them, in a loop for a batch of problems."
)


class ConvergenceWarning(UserWarning):
    """An optimisation stopped without reaching an optimum."""


class History(NamedTuple):
    """The objective and the largest constraint violation, at the start and after each step."""

    value: Float[Array, " steps+1"]
    violation: Float[Array, " steps+1"]


class Optimum(NamedTuple):
    """What `optimize` found.

    Attributes:
        solution: A tree like `start`. After a failure, the best point found.
        value: The objective at `solution`.
        converged: Whether `solution` is a feasible local optimum that no other run beat.
        status: Why the search stopped and, for a failure, the remedy.
        constraints: The value of each constraint at `solution`.
        steps: The number of steps in the winning run.
        history: The course of the winning run.
        final_values: The objective where each run ended, feasible or not; `start`'s is first.
    """

    solution: Any
    value: Scalar
    converged: bool
    status: str
    constraints: tuple[Float[Array, "..."], ...]
    steps: int
    history: History
    final_values: Float[Array, " starts"]


class _Problem:
    """The objective to minimise and then the constraints, as rows of one compiled function."""

    def __init__(
        self, functions: Sequence[Callable[[Any], Any]], selection: Selection, sign: float
    ) -> None:
        self.selection, self.shapes = selection, []

        def rows(x: Float[Array, " n"]) -> tuple[Array, Array]:
            tree = selection.tree(x)
            objective, *constraints = (function(tree) for function in functions)
            if not eqx.is_array_like(objective) or jnp.shape(objective):
                raise ValueError(
                    "optimize: the objective must return a single number, got "
                    f"{jax.tree.map(jnp.shape, objective)} in shape. Sum it or pick one element."
                )
            parts = [jnp.asarray(part) for part in (objective, *constraints)]
            if any(part.dtype == bool or jnp.iscomplexobj(part) for part in parts):
                raise TypeError(
                    "optimize: the objective and the constraints must return real numbers. "
                    "Write the constraint a <= b as a - b."
                )
            self.shapes = [part.shape for part in parts[1:]]
            values = jnp.concatenate([as_float(part).ravel() for part in parts])
            values = jnp.where(is_valid(tree), values.at[0].multiply(sign), jnp.nan)
            return values, values

        self._compiled = jax.jit(jax.jacrev(rows, has_aux=True))

    def __call__(self, x: Vector) -> tuple[Vector, Matrix]:
        jacobian, values = self._compiled(x.astype(float_type()))
        if is_traced((jacobian, values)):
            raise TypeError(_TRACED)
        return np.array(values, float), np.array(jacobian, float)

    def lengths(self, x: Vector) -> Vector:
        """The size of each element; for a zero, the distance over which its slopes change."""
        lengths = np.where(x == 0, 1.0, np.abs(x))
        values, jacobian = self(x)
        for i in np.flatnonzero(x == 0).tolist():
            # Bisect the power of ten at which some slope has changed by half.
            slopes, near, far = jacobian[:, i], -13, 13
            telling = np.isfinite(slopes) & (slopes != 0)
            inwards = np.eye(1, len(x), i)[0] * (1 if self.selection.high[i] > 0 else -1)
            width = self.selection.high[i] - self.selection.low[i]
            while far - near > 1 and telling.any():
                middle = (near + far) // 2
                moved = self(x + min(10.0**middle, width) * inwards)[1][telling, i]
                alike = np.all(np.abs(moved / slopes[telling] - 1) < 0.5)
                near, far = (middle, far) if alike else (near, middle)
            if near > -13 and far < 13:
                lengths[i] = 10.0**far
            elif far == 13 and np.any(telling := telling & (values != 0)):
                lengths[i] = np.min(np.abs(values / slopes)[telling])
        return np.where(
            x == 0, np.minimum(lengths, self.selection.high - self.selection.low), lengths
        )


class _Point(NamedTuple):
    free: Vector
    x: Vector
    values: Vector
    jacobian: Matrix

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.values).all() and np.isfinite(self.jacobian).all())

    @property
    def violation(self) -> float:
        return np.max(self.values[1:], initial=0.0)


class _Merit(NamedTuple):
    """The augmented Lagrangian of the rows, each divided by its scale."""

    scales: Vector
    multipliers: Vector
    penalty: float

    def weights(self, point: _Point) -> Vector:
        """The derivative in each row."""
        pull = self.multipliers + self.penalty * point.values[1:] / self.scales[1:]
        return np.append(1.0, np.maximum(pull, 0)) / self.scales

    def excess(self, point: _Point) -> Vector:
        """Zero where a constraint holds and is either tight or without a multiplier."""
        return np.maximum(point.values[1:] / self.scales[1:], -self.multipliers / self.penalty)

    def value(self, point: _Point) -> float:
        excess = self.excess(point)
        value = point.values[0] / self.scales[0]
        value += excess @ (self.multipliers + self.penalty * excess / 2)
        return value if point.finite else np.inf

    def gradient(self, point: _Point) -> Vector:
        return self.weights(point) @ point.jacobian


@functools.partial(jax.jit, static_argnums=0)
def _propose(
    optimizer: optax.GradientTransformation, state: Any, points: Array, values: Array, slopes: Array
) -> tuple[Any, Any, Array]:
    """Update from `points[0]`: the next point, the state, and its row in the table or -1.

    A line search sees the objective only as this table, so the objective is not compiled into
    it. A point missing from the table looks perfect, which ends the search there; the caller
    adds that point and asks again.
    """

    def row_of(point: Array) -> Array:
        rounding = 4 * epsilon() * (jnp.abs(point) + jnp.abs(points[0]))
        same = jnp.all(jnp.abs(points - point) <= rounding, axis=1)
        return jnp.where(same.any(), jnp.argmax(same), -1)

    def look_up(point: Array) -> Scalar:
        frozen = jax.lax.stop_gradient(point)
        row = row_of(frozen)
        return jnp.where(row < 0, -1e30, values[row] + slopes[row] @ (point - frozen))

    updates, state = optax.with_extra_args_support(optimizer).update(
        slopes[0], state, points[0], value=values[0], grad=slopes[0], value_fn=look_up
    )
    proposal = points[0] + jnp.asarray(updates)
    return proposal, state, row_of(proposal)


class _Walk(NamedTuple):
    """A search along a line: the best point, the one that ended it, and how far away that is."""

    best: _Point
    last: _Point
    distance: float
    rose: bool

    @property
    def levels_off(self) -> bool:
        # NaN far away is overflow rather than an obstacle.
        return not self.rose and (self.last.finite or self.distance > 1)


class _Run:
    """The search from one start."""

    def __init__(
        self,
        problem: _Problem,
        chart: Chart,
        optimizer: optax.GradientTransformation,
        max_steps: int,
        tolerance: float,
    ) -> None:
        self.problem, self.chart, self.optimizer = problem, chart, optimizer
        self.max_steps, self.tolerance = max_steps, tolerance
        self.path: list[Vector] = []
        self.point = self.first = self.at(np.zeros_like(chart.least))
        self.best_feasible: _Point | None = None
        self.status, self.converged, self.feasible = _OUT_OF_STEPS, False, False
        # By how much another run's value must be lower to count as better.
        self.margin = 0.0

    def at(self, free: Vector) -> _Point:
        x = self.chart.constrain(free)
        values, jacobian = self.problem(x)
        free = np.clip(free, self.chart.least, self.chart.most)
        return _Point(free, x, values, self.chart.pull_back(x, jacobian))

    def record(self, point: _Point) -> None:
        self.point = point
        self.path.append(np.array([point.values[0], point.violation]))
        best = self.best_feasible
        if point.violation == 0 and (best is None or point.values[0] < best.values[0]):
            self.best_feasible = point

    @property
    def has_steps(self) -> bool:
        return len(self.path) <= self.max_steps

    def scales(self, point: _Point) -> Vector:
        """How much each row changes over a unit step, which removes its units."""
        scales = np.abs(point.jacobian).max(axis=1)
        # The objective's slope vanishes at an optimum, where its curvature takes over.
        nearby = self.at(point.free - 0.01 * np.where(point.jacobian[0] > 0, 1, -1))
        if nearby.finite:
            scales[0] = max(scales[0], 100 * np.abs(nearby.jacobian[0] - point.jacobian[0]).max())
        scales[1:] = np.maximum(scales[1:], np.abs(point.values[1:]))
        return np.where(scales > 1e-300, scales, 1.0)

    def noise(self, point: _Point) -> Vector:
        """A bound on each row's noise, from changes over tiny steps that slopes do not explain."""
        found = np.zeros_like(point.values)
        for shift in np.random.default_rng(0).normal(size=(6, len(point.x))):
            other = self.at(point.free + by_precision(1e-8, 1e-5) * shift)
            explained = (point.jacobian + other.jacobian) @ (other.free - point.free) / 2
            found = np.fmax(found, np.abs(other.values - point.values - explained))
        # Anything larger is a jump, which must not excuse a poor answer.
        size = np.abs([point.values, self.first.values, *point.jacobian.T]).max(axis=0)
        limit = by_precision(1e-6, 1e-4) * size
        return np.minimum(4 * found, limit) + 4 * epsilon() * np.abs(point.values)

    def step(self, merit: _Merit, state: Any) -> tuple[_Point, Any, int]:
        """One update of the optimiser: the new point, its state, and the evaluations spent."""
        tried, size = [self.point], len(self.point.x)
        points = np.full((_MAX_TRIALS + 1, size), np.nan, float_type())
        values, slopes = np.zeros(len(points), points.dtype), np.zeros_like(points)
        points[0] = free = self.point.free
        while True:
            point, last = tried[-1], len(tried) - 1
            gradient = merit.gradient(point) if point.finite else np.zeros(size)
            outwards = np.where(gradient > 0, self.chart.least, self.chart.most)
            values[last] = merit.value(point)
            slopes[last] = np.where(point.free == outwards, 0, gradient)
            free, next_state, row = _propose(self.optimizer, state, points, values, slopes)
            free, row = np.array(free, float), int(row)
            if row >= 0 or len(tried) == _MAX_TRIALS or not np.isfinite(free).all():
                break
            points[len(tried)] = free
            tried.append(self.at(free))
        point = tried[row] if row >= 0 else min(tried, key=merit.value)
        while not point.finite:
            shift = (point.free - self.point.free) / 2
            point = self.at(self.point.free + shift) if abs(shift).max() > 1e-12 else self.point
        return point, next_state, len(tried) - 1

    def descend(self, merit: _Merit, reduction: float) -> None:
        """Step until the gradient has fallen by `reduction`, or progress ends."""
        state = self.optimizer.init(as_float(self.point.free))
        # Weak types in a fresh state would compile the update a second time.
        state = jax.tree.map(lambda x: x.astype(x.dtype) if eqx.is_array(x) else x, state)
        best, idle, short = self.point, 0, 0
        target = reduction * np.abs(merit.gradient(best)).max()
        while self.has_steps and idle < 40 and short < 2:
            if np.abs(merit.gradient(self.point)).max() <= target:
                break
            point, state, evaluations = self.step(merit, state)
            short = short + 1 if abs(point.free - self.point.free).max() < self.tolerance else 0
            self.record(point)
            improved = merit.value(point) < merit.value(best)
            best, idle = (point, 0) if improved else (best, idle + evaluations)
        # Close to an optimum slopes still guide the steps when values no longer can.
        lost = merit.value(self.point) - merit.value(best)
        steeper = np.abs(merit.gradient(self.point)).max() > np.abs(merit.gradient(best)).max()
        if lost > 0 and (steeper or lost > by_precision(1e-7, 1e-5) * abs(merit.value(best))):
            self.point = best

    def walk(self, merit: _Merit, origin: _Point, direction: Vector, noise: float) -> _Walk:
        """Take ever longer strides until the merit rises, turns NaN or the coordinates end."""
        room = np.where(direction > 0, self.chart.most, self.chart.least) - origin.free
        end = np.max(room[direction != 0] / direction[direction != 0])
        best, near, far, stop = origin, 0.0, np.inf, origin
        # A long stride may leap from a plateau over a valley, so the last one is bisected.
        while near < end and far - near > max(1.0, end / 200):
            longer = min(max(10 * near, self.tolerance), max(2 * near, 1.0), end)
            distance = longer if far == np.inf else (near + far) / 2
            trial = self.at(origin.free + distance * direction)
            if merit.value(trial) > merit.value(best) + noise:
                far, stop = distance, trial
            else:
                near, stop = distance, trial if far == np.inf else stop
                best = trial if merit.value(trial) < merit.value(best) - noise else best
        return _Walk(best, stop, min(far, end), far < np.inf and stop.finite)

    def curved_moves(
        self, merit: _Merit, point: _Point, inner: list[int]
    ) -> tuple[Vector, Vector, bool]:
        """Within `inner`: Newton's step, the least curved direction, and whether that is flat."""
        weights, width = merit.weights(point), by_precision(1e-5, 3e-3)
        basis, columns = np.eye(len(point.x))[inner], []
        for axis in basis:
            sides = (self.at(point.free + shift * axis) for shift in (width, -width))
            above, below = (side if side.finite else point for side in sides)
            columns.append(weights @ (above.jacobian - below.jacobian)[:, inner] / (2 * width))
        normals = (point.jacobian / merit.scales[:, None])[1:, inner][weights[1:] > 0]
        hessian = (np.array(columns) + np.array(columns).T) / 2
        hessian += merit.penalty * normals.T @ normals
        size = np.sqrt(np.abs(hessian).max(axis=1)) + 1e-150
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian / size / size[:, None]))
        axes = (axes.T / size) @ basis
        newton = -(axes @ merit.gradient(point) / np.maximum(abs(curvatures), 1e-10)) @ axes
        singular = abs(curvatures[0]) < by_precision(1e-8, 1e-4)
        return newton / max(1.0, np.abs(newton).max()), axes[0] / np.abs(axes[0]).max(), singular

    def inspect(self, merit: _Merit, noises: Vector) -> tuple[_Point, str, dict[int, float]]:
        """Look for a better point; failing that, say what is amiss and which ends are reached.

        Values decide, because a gradient also vanishes near an end and on a plateau.
        """
        point = origin = self.point
        selection, gradient = self.problem.selection, merit.gradient(origin)
        noise = float(merit.weights(origin) @ noises) + 4 * epsilon() * abs(merit.value(origin))
        noise += merit.penalty * float(np.sum((noises / merit.scales)[1:] ** 2))
        # At an edge, a slope still comparable with this means that the objective has no bound.
        gained = abs(origin.values[0] - self.first.values[0]) + np.abs(self.first.jacobian[0]).max()
        fault, edges, inner, varies = "", {}, [], len(noises) > 1
        for i, axis in enumerate(np.eye(len(origin.x))):
            down = self.walk(merit, point, -axis, noise)
            up = self.walk(merit, down.best, axis, noise)
            point, varies = up.best, varies or up.rose or down.rose
            ways = (-1, down, up, selection.low[i]), (1, up, down, selection.high[i])
            for sign, walk, back, end in ways:
                slope = sign * gradient[i]
                if walk.levels_off and abs(back.last.values[0] - origin.values[0]) > noises[0]:
                    steep = abs(origin.jacobian[0, i]) > 1e-3 * gained and slope < -1e3 * noise
                    if np.isinf(end) or steep:
                        fault = _RUNAWAY.format(selection.names[i], end)
                    edges[i] = end
                elif not walk.levels_off and slope < -1e3 * noise and walk.distance < 0.05:
                    if not walk.last.finite:
                        fault = fault or _BLOCKED
                    elif sign * merit.gradient(walk.last)[i] < slope / 2:
                        fault = fault or _STALLED
            inner += [i] if up.rose and down.rose else []
        if len(inner) > 1:
            point, joint_fault = self.inspect_jointly(merit, point, inner, noise)
            fault = fault or joint_fault
        return point, fault or ("" if varies else _FLAT), edges

    def inspect_jointly(
        self, merit: _Merit, origin: _Point, inner: list[int], noise: float
    ) -> tuple[_Point, str]:
        """Valleys, ridges and saddles, which no single coordinate reveals."""
        newton, flattest, singular = self.curved_moves(merit, origin, inner)
        point, length, fault = origin, np.abs(newton).max(), ""
        if length > self.tolerance:
            point = self.walk(merit, point, newton / length, noise).best
        if length > 10 * self.tolerance and -merit.gradient(origin) @ newton > 100 * noise:
            fault = _STALLED
        down = self.walk(merit, point, -flattest, noise)
        up = self.walk(merit, down.best, flattest, noise)
        selection = self.problem.selection
        for direction, walk, back in (-flattest, down, up), (flattest, up, down):
            ends = np.where(direction > 0, selection.high, selection.low)
            # Once a flat valley has led a millionfold outwards, rounding hides its floor.
            lost = singular & (np.sign(direction) * origin.free > 14)
            lost &= np.abs(origin.x) > 1e6 * np.abs(self.first.x)
            escapes = lost | (walk.levels_off and back.rose)
            for i in np.flatnonzero(escapes & np.isinf(ends) & (np.abs(direction) > 0.1)):
                fault = _RUNAWAY.format(selection.names[i], ends[i])
        return up.best, fault

    def allowance(self, point: _Point, noises: Vector) -> Vector:
        """How far above zero each constraint may end."""
        return self.tolerance * np.abs(point.jacobian[1:]).max(axis=1) + noises[1:]

    def reach_feasible(self) -> bool:
        """Minimise the violation alone, which tells an infeasible problem from a hard one."""
        while self.point.violation > 0:
            scales = np.append(np.inf, self.scales(self.point)[1:])
            merit = _Merit(scales, np.zeros(len(scales) - 1), 1.0)
            self.descend(merit, 1e-4)
            noises = self.noise(self.point)
            if np.all(self.point.values[1:] <= self.allowance(self.point, noises)):
                break
            better = self.inspect(merit, noises)[0]
            if better is self.point:
                self.status = _INFEASIBLE
            if better is self.point or not self.has_steps:
                return False
            self.record(better)
        return True

    def retreat(self, inside: _Point) -> None:
        """Return along the line to `inside`, as far as the boundary of the feasible set."""
        outside, limit = self.point, np.maximum(inside.values[1:], 0)
        while np.abs(outside.free - inside.free).max() > 0.01:
            middle = self.at((inside.free + outside.free) / 2)
            holds = middle.finite and np.all(middle.values[1:] <= limit)
            inside, outside = (middle, outside) if holds else (inside, middle)
        self.record(inside)

    def strayed(self, merit: _Merit, noises: Vector) -> bool:
        """Whether a weak penalty has let the point go far outside the feasible set."""
        values, slopes = self.point.values, np.abs(self.point.jacobian).max(axis=1)
        return bool(np.any((values > noises + 0.3 * np.minimum(slopes, merit.scales))[1:]))

    def minimise(self) -> None:
        """Descend, update the multipliers and inspect, until nothing better is found."""
        scales = self.scales(self.point)
        merit, previous = _Merit(scales, np.zeros(len(scales) - 1), 10.0), np.inf
        while merit.penalty < 1e12:
            anchor, steps = self.point, len(self.path)
            self.descend(merit, 1e-3 if len(scales) > 1 else self.tolerance)
            point, noises, excess = (
                self.point,
                self.noise(self.point),
                abs(merit.excess(self.point)),
            )
            settled = np.all(excess * merit.scales[1:] <= self.allowance(point, noises))
            residual = np.inf if settled else excess.max()
            growth = 10 if previous / 10 < residual < np.inf else 1
            # From here on the multipliers are in the user's units, to survive new scales.
            multipliers = merit.weights(point)[1:] * merit.scales[0]
            unchanged = merit.multipliers * merit.scales[0] / merit.scales[1:]
            if settled or residual > previous / 2:
                better, fault, edges = self.inspect(merit, noises)
                if settled and better is point:
                    return self.finish(fault, edges, noises)
                if better is not point and self.has_steps:
                    self.record(better)
                    multipliers, growth = unchanged, 1
            if not self.has_steps:
                return None
            if self.strayed(merit, noises):
                self.retreat(anchor)
                multipliers, growth, residual = unchanged, 3, np.inf
            if len(self.path) == steps:
                self.record(self.point)
            scales, previous = self.scales(self.point), residual
            scales[0] = np.max(multipliers * scales[1:], initial=scales[0])
            merit = _Merit(scales, multipliers * scales[1:] / scales[0], merit.penalty * growth)
        self.status = _STALLED

    def finish(self, fault: str, edges: dict[int, float], noises: Vector) -> None:
        """Give the verdict, and put elements exactly on the ends that their ranges include."""
        point, selection = self.point, self.problem.selection
        self.converged, self.feasible, self.status = not fault, True, fault or _CONVERGED
        self.margin = 100 * self.tolerance * self.scales(point)[0] + noises[0]
        if fault or not edges:
            return
        self.status = _ON_EDGE.format(", ".join(selection.names[i] for i in edges))
        x = point.x.copy()
        for i, end in edges.items():
            included = (
                selection.includes_low if end == selection.low[i] else selection.includes_high
            )
            x[i] = end if included[i] else x[i]
        for simplex in selection.simplices:
            x[simplex] /= x[simplex].sum()
        values = self.problem(x)[0]
        limit = np.append(point.values[0] + 2 * noises[0], self.allowance(point, noises))
        if np.all(np.isfinite(values) & (values <= limit)):
            self.point = point._replace(x=x, values=values)

    def solve(self, shift: Vector) -> "_Run":
        # A random start may break a joint condition, so it is drawn in until it does not.
        while shift.any() and not self.at(shift).finite:
            shift = shift / 2 * (np.abs(shift).max() > 1e-6)
        self.first = self.at(shift)
        self.record(self.first)
        if self.reach_feasible():
            self.minimise()
        best = self.best_feasible
        if not self.converged and best is not None:
            if not self.feasible or best.values[0] < self.point.values[0]:
                self.point = best
            self.feasible = True
        self.path[-1] = np.array([self.point.values[0], self.point.violation])
        return self


def _winner(runs: list[_Run]) -> tuple[_Run, str]:
    def rank(run: _Run) -> tuple[bool, float]:
        return not run.feasible, run.point.values[0] if run.feasible else run.point.violation

    best = min(runs, key=rank)
    settled = min((run for run in runs if run.converged), key=rank, default=None)
    if settled is None:
        return best, best.status
    if best.point.values[0] >= settled.point.values[0] - settled.margin:
        return settled, settled.status
    return best, f"One start converged, but another found a better value and did not. {best.status}"


def optimize(
    objective: Callable[[Any], ArrayLike],
    start: Any,
    *,
    over: Callable[[Any], Any] | None = None,
    maximize: bool = False,
    constraints: Sequence[Callable[[Any], ArrayLike]] | Callable[[Any], ArrayLike] = (),
    domains: Any = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: Sequence[Any] | int = (),
    max_steps: int = 200,
    tolerance: float | None = None,
) -> Optimum:
    """Minimise or maximise `objective` over chosen float leaves of a pytree.

    The optimiser works on a scaled objective in coordinates without units (log, logit, softmax
    or asinh), so a learning rate is a relative step. Constraints enter through an augmented
    Lagrangian, and a step to NaN is rejected. The objective is compiled once.

    A run has converged when the constraints hold and no move longer than `tolerance`, along any
    coordinate, Newton's direction or the direction of least curvature, improves the objective by
    more than its measured noise. Otherwise `converged` is False, `status` says why, and a
    `ConvergenceWarning` is emitted. The optimum is local. `optimize` cannot be traced.

    Args:
        objective: A differentiable scalar function of a tree like `start`.
        start: Any pytree. A leaf on the edge of its range starts a little inside it.
        over: Selects leaves or subtrees, as in `eqx.tree_at`. By default, every float leaf.
        maximize: Whether to maximise.
        constraints: Functions of the tree, each a number or an array that must be at most 0.
            They may end above 0 by as much as a move of `tolerance`, or noise, changes them.
        domains: A pytree prefix of `start` holding None, "positive", "simplex" (along the last
            axis) or a closed range `(low, high)`. The ranges of jaxruin's classes always apply.
        optimizer: Any optax optimiser; by default `optax.lbfgs()`.
        starts: A list of further trees like `start`, of which only the chosen leaves are read,
            or a number of reproducible random starts around `start`. The best converged run
            wins, unless a failed run found a clearly better feasible value: then that run is
            returned, as a failure.
        max_steps: The most steps from each start.
        tolerance: The relative change in a leaf that is negligible; by default 1e-8, or 1e-5 in
            float32. An unbounded leaf's size counts as at least its starting size.

    Example:
        >>> def ruin(premium):
        ...     claims = jxr.claims.Exponential(rate=1.0)
        ...     model = jxr.CramerLundberg(premium=premium, intensity=1.0, claims=claims)
        ...     return jxr.ruin_probability(model, 10.0)
        >>> best = jxr.optimize(lambda c: c, 2.0, constraints=[lambda c: ruin(c) - 0.01])
        >>> print(best.converged, f"{best.solution:.4f} {ruin(best.solution):.6f}")
        True 1.6894 0.010000
    """
    if is_traced((start, starts, domains, tolerance, jnp.zeros(()))):
        raise TypeError(_TRACED)
    tolerance = by_precision(1e-8, 1e-5) if tolerance is None else tolerance
    between(0, 1).condition("tolerance", tolerance).enforce("optimize")
    if not isinstance(max_steps, int | np.integer) or max_steps < 1:
        raise ValueError(f"optimize: max_steps must be a positive integer, got {max_steps!r}.")
    functions = [objective, *([constraints] if callable(constraints) else constraints)]
    if not all(map(callable, functions)):
        raise TypeError("optimize: the objective and each constraint must be a function of a tree.")
    optimizer = _LBFGS if optimizer is None else optimizer
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError("optimize: optimizer must be an optax optimiser, such as optax.adam(0.1).")
    count, trees = (starts, ()) if isinstance(starts, int | np.integer) else (0, starts)
    if count < 0 or not isinstance(trees, Sequence):
        raise ValueError("optimize: starts must be a list of trees like start, or a count.")

    selection = Selection(start, over, domains)
    named = {"start": start} | {f"starts[{i}]": tree for i, tree in enumerate(trees)}
    vectors = {name: selection.vector(tree, name) for name, tree in named.items()}
    sign = -1.0 if maximize else 1.0
    problem = _Problem(functions, selection, sign)
    # Trial points may overflow, which only rejects them.
    with np.errstate(all="ignore"):
        charts = [Chart(selection, x, problem.lengths(x)) for x in vectors.values()]
        charts += [charts[0]] * count
        runs = [_Run(problem, chart, optimizer, max_steps, tolerance) for chart in charts]
        for name, run in zip(named, runs, strict=False):
            if not run.first.finite:
                culprit = "the gradient of " if np.isfinite(run.first.values).all() else ""
                faulty = run.first.jacobian[0] if culprit else run.first.values[0]
                culprit += "a constraint" if np.isfinite(faulty).all() else "the objective"
                raise ValueError(
                    f"optimize: {culprit} is NaN or infinite at {name}. Start where it is finite."
                )
        shifts = np.zeros((len(runs), len(selection.names)))
        shifts[len(named) :] = np.random.default_rng(0).normal(size=shifts[len(named) :].shape)
        run, status = _winner([run.solve(shift) for run, shift in zip(runs, shifts, strict=True)])
    if not run.converged:
        warnings.warn(f"optimize: {status}", ConvergenceWarning, stacklevel=2)
    ends = np.cumsum([1, *(np.prod(shape, dtype=int) for shape in problem.shapes)])
    value, *parts = np.split(run.point.values, ends[:-1])
    path = np.array(run.path)
    return Optimum(
        solution=selection.tree(run.point.x),
        value=as_float(sign * value[0]),
        converged=run.converged,
        status=status,
        constraints=tuple(map(as_float, map(np.reshape, parts, problem.shapes))),
        steps=len(path) - 1,
        history=History(as_float(sign * path[:, 0]), as_float(path[:, 1])),
        final_values=as_float(np.array([sign * run.point.values[0] for run in runs])),
    )
