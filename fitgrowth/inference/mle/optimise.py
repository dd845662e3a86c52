"""Climbing to the nearest maximum, freely or under linear constraints, with SciPy."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from fitgrowth.arrays import Floats
from fitgrowth.likelihood.objective import Objective, Point

FLAT = 1e-3
"""Information that is added in every direction, so that a flat one has a large, finite variance."""
_GAIN = 1e-5
"""The search ends when one more Newton step promises less log-likelihood than this."""
_MOST_FAILURES = 25
"""Failed solves are slow, and so many of them mean that the way up leads over a cliff."""
_LEAST_RISE, _MOST_IN_VAIN = 1e-3, 25
"""A run ends when so many points in a row rise by less. Where a step's shared effect jumps between
two modes the likelihood has an edge, at which a line search would go on for hundreds."""


class _GivenUpError(Exception):
    pass


class Maximum(NamedTuple):
    point: Point
    converged: bool


def highest(maxima: list[Maximum]) -> Maximum:
    return max(maxima, key=lambda maximum: maximum.point.value)


def solve(information: Floats, right: Floats, ridge: float = FLAT) -> Floats:
    """The inverse of the information, made definite, times `right`."""
    # The relative term outweighs the rounding error in a huge information.
    definite = information + np.diag(ridge + 1e-11 * np.abs(np.diag(information)))
    try:
        return linalg.cho_solve(linalg.cho_factor(definite, check_finite=False), right)
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(definite)
        return (vectors / np.maximum(values, ridge)) @ (vectors.T @ right)


def has_ridge(point: Point) -> bool:
    """Whether some direction is nearly flat, which is where a second maximum is likely."""
    variances = np.diag(solve(point.information, np.eye(len(point.coefficients))))
    return bool(point.at_limit) or bool(variances.max(initial=0) > 4)


def _free_directions(rows: Floats) -> Any:
    """A basis of the null space. It leaves alone the coefficients that no row touches."""
    if rows.shape[1] <= 200:
        return linalg.null_space(rows)
    touched = rows.any(axis=0)
    blocks = [linalg.null_space(rows[:, touched]), sparse.eye_array(int(np.sum(~touched)))]
    return sparse.block_diag(blocks, format="csr")[np.argsort(np.argsort(~touched, kind="stable"))]


class _Climb:
    """The objective in the directions that the constraints leave free, and its best point yet."""

    def __init__(self, objective: Objective, start: Point, rows: Floats | None) -> None:
        self.objective, self.best, self.failures = objective, start, 0
        self.free = None if rows is None else _free_directions(rows)
        self.size = len(start.coefficients) if self.free is None else self.free.shape[1]

    def reduced(self, point: Point) -> tuple[Floats, Floats]:
        if self.free is None:
            return point.gradient, point.information
        return self.free.T @ point.gradient, self.free.T @ (self.free.T @ point.information).T

    def gain(self) -> float:
        gradient, information = self.reduced(self.best)
        return float(gradient @ solve(information, gradient)) / 2 if self.size else 0.0

    def finished(self) -> bool:
        return self.gain() < max(_GAIN, 1e-10 * abs(self.best.value))

    def visit(self, coefficients: Floats) -> Point:
        point = self.objective(coefficients)
        self.failures += not np.isfinite(point.value)
        if point.value > self.best.value:
            self.best = point
        return point

    def escape(self) -> None:
        """Step off a saddle, if the constraints leave that direction free."""
        if self.best.escape is None:
            return
        move = self.best.escape - self.best.coefficients
        if self.free is None or np.sum((self.free.T @ move) ** 2) > move @ move / 2:
            self.visit(self.best.escape)

    def run(self, method: str, **options: Any) -> None:
        origin = self.best
        seen = {np.zeros(self.size).tobytes(): origin}
        idle, last = 0, origin.value
        in_vain, risen_to = 0, origin.value

        def at(move: Floats) -> Point:
            nonlocal in_vain, risen_to
            if move.tobytes() not in seen:
                if self.best.value > risen_to + _LEAST_RISE:
                    in_vain, risen_to = 0, self.best.value
                in_vain += 1
                if self.failures > _MOST_FAILURES or in_vain > _MOST_IN_VAIN:
                    raise _GivenUpError
                if len(seen) > 2:
                    del seen[next(iter(seen))]
                change = move if self.free is None else self.free @ move
                seen[move.tobytes()] = self.visit(origin.coefficients + change)
            return seen[move.tobytes()]

        def cost(move: Floats) -> tuple[float, Floats]:
            point = at(move)
            return min(origin.value - point.value, 1e100), -self.reduced(point)[0]

        def curvature(move: Floats) -> Floats:
            return self.reduced(at(move))[1] + FLAT * np.eye(self.size)

        def watch(intermediate_result: Any) -> None:
            nonlocal idle, last
            idle = idle + 1 if self.best.value - last < _GAIN else 0
            last = self.best.value
            if idle >= 10 or self.finished():
                raise StopIteration

        hess = {"hess": curvature} if method == "trust-exact" else {}
        with np.errstate(all="ignore"):
            try:
                optimize.minimize(  # type: ignore[call-overload]
                    cost,
                    np.zeros(self.size),
                    jac=True,
                    method=method,
                    callback=watch,
                    options={"gtol": 0.0, **options},
                    **hess,
                )
            except _GivenUpError:
                return
            except (ValueError, UnboundLocalError, linalg.LinAlgError):
                return  # SciPy's subproblem broke down on a wild curvature; the best point stands


def maximise(
    objective: Objective, start: Point, rows: Floats | None = None, *, rounds: int = 6
) -> Maximum:
    """The maximum near `start`, with `rows @ coefficients` held as it is there.

    Fisher scoring in a trust region does nearly all of it. Where the model fits badly the Fisher
    information is not the curvature and scoring slows down, so BFGS takes turns with it.
    """
    if not np.isfinite(start.value):
        return Maximum(start, False)
    climb = _Climb(objective, start, rows)
    for _ in range(rounds):
        before = climb.best.value
        climb.escape()
        if not climb.finished():
            climb.run("trust-exact", maxiter=30, initial_trust_radius=1.0, max_trust_radius=20.0)
            climb.escape()
        if not climb.finished():
            inverse = solve(climb.reduced(climb.best)[1], np.eye(climb.size), ridge=1.0)
            climb.run("BFGS", maxiter=40, hess_inv0=(inverse + inverse.T) / 2)
            climb.escape()
        if climb.finished():
            return Maximum(climb.best, True)
        if climb.best.value - before < _LEAST_RISE:
            # No way up was found. On a ridge that runs off to infinity, that is the end.
            return Maximum(climb.best, climb.gain() < 0.5)
    return Maximum(climb.best, climb.best.value - before < 0.02)


def predict(point: Point, rows: Floats, target: Floats) -> Floats:
    """Where the maximum moves when `rows @ coefficients` is pulled to `target`, to first order."""
    norms = np.linalg.norm(rows, axis=1)
    rows, target = rows / norms[:, None], target / norms
    directions = solve(point.information, rows.T, ridge=0.1)
    move = directions @ np.linalg.lstsq(rows @ directions, target - rows @ point.coefficients)[0]
    moved = point.coefficients + move
    return moved + np.linalg.lstsq(rows, target - rows @ moved)[0]


def maximise_at(objective: Objective, point: Point, rows: Floats, target: Floats) -> Maximum:
    """The maximum under `rows @ coefficients = target`, followed from `point` in short stages."""
    longest = 2.0
    for _ in range(60):
        whole = predict(point, rows, target) - point.coefficients
        share = min(1.0, longest / max(np.abs(whole).max(), 1e-12))
        start = objective(point.coefficients + share * whole)
        if np.isfinite(start.value):
            found = maximise(objective, start, rows)
            if share == 1:
                return found
            point, longest = found.point, longest * 1.5
        else:
            longest = share * np.abs(whole).max() / 3
            if longest < 1e-3:
                break
    return Maximum(point._replace(value=-np.inf, loglik=-np.inf), False)
