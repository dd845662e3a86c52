"""Finding the nearest maximum, freely or under linear constraints.

It is Fisher scoring in a trust region, with three additions that SciPy's has no room for:

- Each step's own coefficients are eliminated, and have a region of their own.
- An iteration that leaves a curved ridge is brought back onto it before it is accepted.
- Where scoring is slow, as when the model fits badly, the observed curvature takes over.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.constraints import Constraints
from fitgrowth.likelihood.information import FLAT, Information
from fitgrowth.likelihood.objective import Objective, Point

ITERATIONS = 120
"""The most that a maximisation takes. Each costs at most four evaluations, and one for
each parameter.
"""
_GAIN = 1e-5
"""The search ends when one more Newton step promises less log-likelihood than this."""
_OF_A_TEST, ROUGHLY = 1e-3, 0.05
_OF_THE_SHORTFALL = 0.01
"""A search is given up once it promises or gains less than this share of what it lags by."""
_NOT_WORTH_A_RETRY = 0.02
"""A search also ends when a move fails that promised less than this, and than ten tolerances. The
likelihood is then less smooth than its gradient says, as where a step's effect has two modes."""
_MOST_FAILURES = 25
"""Failed solves are slow, and so many of them mean that the way up leads over a cliff."""
_LEAST_RISE, _MOST_IN_VAIN = 1e-3, 10
"""It also ends when so many iterations in a row rise by less: on a ridge that runs off to infinity,
or at the edge where a step's shared effect jumps between two modes."""
_STEPS_TO_SCALE = 20
"""Those amounts hold for each so many steps that have coefficients of their own."""
_WIDEST = 20.0
_SLOW_ITERATIONS = 3


Tolerance = float | Callable[[float], float]
"""How far below a maximum a search may end: a number, or a function of the value reached."""


class Maximum(NamedTuple):
    point: Point
    converged: bool


def highest(maxima: list[Maximum]) -> Maximum:
    return max(maxima, key=lambda maximum: maximum.point.value)


def to_rival(maxima: Sequence[Maximum], within: float = _GAIN) -> Tolerance:
    """Return the tolerance of a further search, which matters only if it beats these maxima."""
    top = max((point.value for point, converged in maxima if converged), default=-np.inf)
    return lambda value: max(within, _OF_THE_SHORTFALL * (top - value))


def has_ridge(point: Point) -> bool:
    """Return whether some direction is nearly flat, which is where a second maximum is likely."""
    return bool(point.at_limit) or bool(point.information.inverse().diagonal().max(initial=0) > 4)


class _TrustRegion:
    """The best point yet, with the Newton step from it and what that promises."""

    def __init__(
        self, objective: Objective, start: Point, rows: Floats | None, within: Tolerance
    ) -> None:
        self.objective, self.constraints = objective, Constraints(len(start.coefficients), rows)
        self.failures, self._slow, self._tolerance = 0, 0, within
        self._correction: Information | None = None
        per_step, self._region = (
            start.information.per_step,
            np.zeros(len(start.coefficients), dtype=int),
        )
        self._region[per_step] = 1 + np.arange(len(per_step))[:, None]
        self.radii = np.ones(1 + len(per_step) * bool(per_step.size))
        self.scale = max(1.0, len(self.radii) / _STEPS_TO_SCALE)
        self._move_to(start)

    def _move_to(self, point: Point) -> None:
        self.best, self._curvature = point, point.information
        self._newton = self.constraints.newton(point.information)(point.gradient)
        self.gain = float(point.gradient @ self._newton) / 2
        if self.finished:
            return
        if self._slow >= _SLOW_ITERATIONS:
            self._correction = self.objective.curvature(point).plus(point.information, -1)
            self._slow = 0
        if self._correction is not None:
            self._curvature = point.information.plus(self._correction).definite()
            self._newton = self.constraints.newton(self._curvature)(point.gradient)

    @property
    def tolerance(self) -> float:
        return self._tolerance(self.best.value) if callable(self._tolerance) else self._tolerance

    @property
    def finished(self) -> bool:
        return self.gain < max(self.tolerance * self.scale, 1e-10 * abs(self.best.value))

    def escape(self) -> None:
        """Step off a saddle, in whichever directions the constraints leave free."""
        if (here := self.best).escape is not None:
            whole = here.escape - here.coefficients
            move = np.where(np.isclose(self.constraints.allowed(whole), whole), whole, 0)
            if move.any() and np.allclose(self.constraints.allowed(move), move):
                trial = self.objective(here.coefficients + move)
                self._move_to(trial if trial.value > here.value else here._replace(escape=None))

    def iterate(self) -> None:
        here, gain = self.best, self.gain
        move = self._newton
        if (self._lengths(move) > self.radii).any():
            move = self._within(self.radii, here.gradient, self._curvature, self.constraints)
        if not (self._lengths(move) <= 2 * self.radii).all():
            raise np.linalg.LinAlgError("The move is not finite.")
        move = self.constraints.allowed(self.objective.short_of_walls(here.coefficients, move))
        trial, radii = self.objective(here.coefficients + move), self.radii.copy()
        if len(radii) > 1:
            move, trial = self._without_the_steps_that_fell(move, trial)
        promised = float(here.gradient @ move) - self._curvature.quadratic(move) / 2
        trial = self._back_to_the_ridge(trial, move, promised)
        self.failures += not np.isfinite(trial.value)
        achieved, lengths = (trial.value - here.value) / abs(promised), self._lengths(move)
        # Unless a few steps have taken the blame, the fault lies with the whole move.
        if not achieved > 0.25 and not 0 < np.mean(self.radii < radii) < 0.5:
            self.radii = np.minimum(self.radii, lengths.max() / (2 if achieved > 0 else 4))
        elif achieved > 0.6:
            self.radii[0] = min(max(self.radii[0], 2.5 * lengths[0]), _WIDEST)
        if trial.value > here.value:
            self._move_to(trial)
        # Near a maximum, a true curvature keeps its promise and leaves next to nothing to gain.
        self._slow += not (self.gain < gain / 4 or 0.75 < achieved < 1.25) and lengths[0] < 0.3

    def _without_the_steps_that_fell(self, move: Floats, trial: Point) -> tuple[Floats, Point]:
        """Return the move and its point, without the steps that it made worse.

        Each step's region follows its own success, so that a hard one holds back no other.
        """
        here, lengths, radii = self.best, self._lengths(move)[1:], self.radii[1:]
        step_moves = move[here.information.per_step]
        stake = np.vecdot(
            step_moves, np.matvec(here.information.blocks, step_moves)
        ) / 2 + _GAIN / len(step_moves)
        stake = np.maximum(
            stake, np.vecdot(step_moves, here.gradient[here.information.per_step]) / 2
        )
        lost = self.objective.shortfalls(here, trial) / stake
        radii[:] = np.where(lost < 0.4, np.maximum(radii, 2.5 * lengths), radii).clip(max=_WIDEST)
        # A step's only coefficient is its rate, which must be free to follow the common ones.
        following = self._lengths(move)[0] * (step_moves.shape[1] == 1)
        least = np.maximum(radii / 30, np.minimum(radii, following))
        radii[:] = np.where(lost > 1, np.maximum(lengths / 3, least), radii)
        fell = (lost > 1) & ~(trial.by_step.value > here.by_step.value)
        if not fell.any() or trial.value - here.value > here.gradient @ move / 4:
            return move, trial
        shorter = self.constraints.allowed(move * ~np.r_[False, fell][self._region])
        other = self.objective(here.coefficients + shorter)
        return (shorter, other) if other.value > trial.value else (move, trial)

    def _back_to_the_ridge(self, trial: Point, move: Floats, promised: float) -> Point:
        across = None
        for _ in range(2):
            lacking = self.best.value + 0.6 * promised - trial.value
            if not 0 < lacking < np.inf or len(move) < 2:
                break
            across = across or self.constraints.across(move)
            reach = np.minimum(self.radii, self._lengths(move).max() / 2)
            back = self._within(reach, trial.gradient, trial.information, across)
            if trial.gradient @ back - trial.information.quadratic(back) / 2 < lacking / 2:
                break
            other = self.objective(trial.coefficients + back)
            if other.value <= trial.value:
                break
            trial = other
        return trial

    def _lengths(self, move: Floats) -> Floats:
        return np.sqrt(np.bincount(self._region, move**2))

    def _within(
        self, radii: Floats, gradient: Floats, curvature: Information, constraints: Constraints
    ) -> Floats:
        """Return the best move of about that length, by Newton's method on the damping (More,
        1978).
        """
        damping = np.zeros(len(radii))
        for _ in range(10):
            newton = constraints.newton(curvature, FLAT + damping[self._region])
            lengths = self._lengths(move := newton(gradient))
            if (lengths <= 1.2 * radii).all():
                return move
            falls = np.abs(np.bincount(self._region, move * newton(move))) + 1e-300
            damping += lengths**2 / falls * (lengths / radii - 1).clip(0)
        return move / (lengths / radii).max()


def maximise(
    objective: Objective,
    start: Point,
    rows: Floats | None = None,
    *,
    iterations: int = ITERATIONS,
    within: Tolerance = _GAIN,
) -> Maximum:
    """Return the maximum near `start`, with `rows @ coefficients` held as it is there.

    It is found to `within` so much log-likelihood.
    """
    if not np.isfinite(start.value):
        return Maximum(start, False)
    values, region = [start.value], None
    # Where a curvature is too wild to be factored, the best point stands.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        region = _TrustRegion(objective, start, rows, within)
        for _ in range(iterations):
            region.escape()
            if region.finished:
                return Maximum(region.best, True)
            region.iterate()
            values.append(region.best.value)
            failed = values[-1] == values[-2]
            if failed and region.gain < min(10 * region.tolerance, _NOT_WORTH_A_RETRY):
                return Maximum(region.best, True)
            least_rise = max(_LEAST_RISE, region.tolerance)
            patience = _MOST_IN_VAIN // 2 if least_rise > _LEAST_RISE else _MOST_IN_VAIN
            stalled = (
                len(values) > patience
                and values[-1] - values[-1 - patience] < least_rise * region.scale
            )
            if stalled or region.failures > _MOST_FAILURES:
                return Maximum(region.best, region.gain < 0.5 * region.scale)
        return Maximum(region.best, values[-1] - values[-iterations // 3] < 0.02 * region.scale)
    return Maximum(start if region is None else region.best, False)


def predict(point: Point, rows: Floats, target: Floats) -> Floats:
    """Return where the maximum moves when `rows @ coefficients` is pulled to `target`, to first
    order.
    """
    norms = np.linalg.norm(rows, axis=1)
    rows, target = rows / norms[:, None], target / norms
    directions = point.information.inverse(0.1).times(rows.T)
    move = directions @ np.linalg.lstsq(rows @ directions, target - rows @ point.coefficients)[0]
    moved = point.coefficients + move
    return moved + np.linalg.lstsq(rows, target - rows @ moved)[0]


def maximise_at(
    objective: Objective, point: Point, rows: Floats, target: Floats, rivals: Sequence[Maximum] = ()
) -> Maximum:
    """Return the maximum under `rows @ coefficients = target`, by continuation from `point`.

    It is found only roughly if it has `rivals`, and more so if it stays well below one of them.
    """
    longest = 2.0
    for _ in range(60):
        whole = predict(point, rows, target) - point.coefficients
        share = min(1.0, longest / max(np.abs(whole).max(), 1e-12))
        start = objective(point.coefficients + share * whole)
        if np.isfinite(start.value):
            within = to_rival(rivals, _OF_A_TEST if share == 1 and not rivals else ROUGHLY)
            maximum = maximise(objective, start, rows, within=within)
            if share == 1:
                return maximum
            point, longest = maximum.point, longest * 1.5
        else:
            longest = share * np.abs(whole).max() / 3
            if longest < 1e-3:
                break
    return Maximum(point._replace(value=-np.inf, loglik=-np.inf), False)
