"""The two compiled functions of a growth model: the fast solver, and the exact solver that checks
it.

The argument `step_params` holds each step's parameter values on the natural scale: the model's,
those of `NOISE`, and any within-plot coefficients. Groups, formulas and fixed values are applied
outside, so one compiled function serves a fit and all its profiles and tests. `effect` is a first
guess at each step's u, or NaN. Where shared_sd is 0, u is held at it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.compiling.cache import cached_jit
from fitgrowth.likelihood import residuals, shared_effect
from fitgrowth.likelihood.batch_maps import in_groups, in_turn, side_by_side
from fitgrowth.likelihood.exact_solver import integrate
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.neighbours import sums
from fitgrowth.likelihood.observation_model import Scores, StepInformation
from fitgrowth.likelihood.packing import Nodes, Packed
from fitgrowth.likelihood.path import Path, Solver
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.likelihood.residuals import Terms
from fitgrowth.likelihood.within_plot import of_plants
from fitgrowth.models.base import Parameter, Params
from fitgrowth.models.dynamics import Field, dynamics
from fitgrowth.models.equations import Equations
from fitgrowth.models.noise import NOISE, SHARED_SD, SIGMA
from fitgrowth.models.values import by_name

TIGHTEST_TOLERANCE = 1e-7
"""The least error in log size that the fast solver is asked for."""
_BY_TANGENT = 5e-6
"""A move in u that is smaller takes no solve of the exact solver, but follows the tangent."""


class Solved(NamedTuple):
    """A batch's scores, and the log median and log relative sd over (step, 2, node), given u.

    `slopes` are their derivatives in the parameters and then in u, along one more axis.
    """

    scores: Scores
    logs: Any
    slopes: Any


class Checked(NamedTuple):
    loglik: Any
    effect: Any
    logs: Any


@cached_jit(static=1)
def fast(
    frozen: Frozen, tolerance: float, step_params: Array, effect: Array, packed: Packed
) -> Solved:
    """Solve a batch of steps, with derivatives. `tolerance` is the error allowed in log size."""

    def solve(step_params: Array, effect: Array, packed: Packed) -> Solved:
        search, count = partial(_mode, frozen, tolerance), packed.is_real.sum()
        path, u = in_turn(search, step_params, effect, packed, count=count)
        return side_by_side(partial(_at_mode, frozen, tolerance), step_params, path, u, packed)

    return in_groups(solve, step_params, effect, packed, count=packed.is_real.sum())


@cached_jit(static=2, seldom=True)
def full(
    frozen: Frozen, smooth: bool, step_params: Array, effect: Array, packed: Packed
) -> Checked:
    """Solve a batch of steps by the exact solver, with no derivatives."""
    solve = partial(_full, frozen, smooth)
    return in_turn(solve, step_params, effect, packed, count=packed.is_real.sum())


def _moving(frozen: Frozen) -> list[Parameter]:
    """Return the parameters that the rates depend on."""
    of_model = frozen.model.parameters
    return [
        *of_model,
        *(coefficient for coefficient in frozen.within_plot if coefficient.of in of_model),
    ]


def theta(frozen: Frozen, step_params: Any, xp: Any = jnp) -> Any:
    """Return the values that the rates depend on.

    The within-plot coefficients of the model's parameters come before those of sigma.
    """
    size, moving = len(frozen.model.parameters), len(_moving(frozen))
    return xp.concatenate(
        [step_params[..., :size], step_params[..., size + len(NOISE) : moving + len(NOISE)]],
        axis=-1,
    )


def params(frozen: Frozen, step: Packed | Nodes, values: Array) -> Params:
    """Return all that each plant or node grows by, from the values of `theta`."""
    return sums.with_surroundings(frozen, step.near, _plant_params(frozen, step, values))


def _plant_params(frozen: Frozen, step: Packed | Nodes, values: Array) -> Params:
    moving = _moving(frozen)
    within_plot = frozen.within_plot[: len(moving) - len(frozen.model.parameters)]
    named = of_plants(by_name(moving, values), within_plot, step.design_rows, jnp)
    return to_published(frozen.model, named, step.reference_size, jnp)


def _noise(frozen: Frozen, step: Packed, step_params: Array) -> Params:
    """Return the noise, with each node's sigma and in `log_sigma` the coefficients of that."""
    values = by_name((*NOISE, *frozen.within_plot), step_params[len(frozen.model.parameters) :])
    shifts = [values[d.name] * (d.of == SIGMA) for d in frozen.within_plot]
    log_sigma = jnp.stack([jnp.log(values["sigma"]), *shifts])
    if any(coefficient.of == SIGMA for coefficient in frozen.within_plot):
        values["sigma"] *= jnp.exp(step.design_rows @ log_sigma[1:])
    return values | {"log_sigma": log_sigma}


def _field(frozen: Frozen, step: Packed | Nodes, values: Array) -> Field:
    """Return the change in the state over a step with no shared effect. exp(u) is then a time."""
    return dynamics(frozen.model).field(
        params(frozen, step, values), step.start, jnp.exp(step.duration), step.stand
    )


def _solver(
    frozen: Frozen, tolerance: float, step_params: Array, step: Packed
) -> tuple[Solver, Callable[[Array], list[Array]]]:
    """Return a step's solver, and the map from a change in `step_params` to its derivative rows.

    Plants that grow alone need a row for each of their own values, and none for the within-plot
    coefficients.
    """
    values, names = theta(frozen, step_params), [p.name for p in frozen.model.parameters]

    def equations(plant_params: Params) -> Equations:
        plant_params = sums.with_surroundings(frozen, step.near, plant_params)
        return frozen.equations(plant_params, step.start, jnp.exp(step.duration), step.stand)

    if not (frozen.alone and frozen.within_plot):
        solver = Solver(
            lambda at: equations(_plant_params(frozen, step, at)), values, step.growth, tolerance
        )
        return solver, lambda change: list(theta(frozen, change))
    plant_params = _plant_params(frozen, step, values)

    def changed(change: Array) -> Equations:
        return equations({name: plant_params[name] + change[i] for i, name in enumerate(names)})

    def moves(change: Array) -> list[Array]:
        moved = _plant_params(frozen, step, values + theta(frozen, change))
        return [sums.change(moved[name], plant_params[name]) for name in names]

    return Solver(changed, jnp.zeros(len(names)), step.growth, tolerance), moves


def matching(frozen: Frozen, step_params: Array, step: Packed | Nodes) -> Array:
    return shared_effect.matching(
        frozen.model, _field(frozen, step, theta(frozen, step_params)), step
    )


def _first_effect(frozen: Frozen, step_params: Array, guess: Array, step: Packed) -> Array:
    sd = step_params[len(frozen.model.parameters) + NOISE.index(SHARED_SD)]
    matched = shared_effect.first_guess(matching(frozen, step_params, step), sd**2)
    return jnp.where(jnp.isnan(guess), jnp.where(sd == 0, 0.0, matched), guess)


def _full(frozen: Frozen, smooth: bool, step_params: Array, guess: Array, step: Packed) -> Checked:
    model, noise = frozen.model, _noise(frozen, step, step_params)
    field, start = (
        _field(frozen, step, theta(frozen, step_params)),
        dynamics(model).first_state(step.start),
    )

    def reach(path: Any, u: Array) -> tuple[Any, Terms]:
        last, state, slope, _ = path
        move = jnp.where(jnp.isfinite(state).all(), u - last, jnp.inf)

        def solved() -> tuple[Array, Array]:
            near = jnp.abs(move) < shared_effect.NEAR
            span = jnp.exp(u) - jnp.where(near, jnp.exp(last), 0.0)
            origin = jnp.where(near, state, start)
            end = integrate(lambda y: span * field(y), origin, first=1.0, smooth=smooth)
            return end, jnp.exp(u) * field(end)

        along = partial(tuple, [state + move * slope, slope])
        state, slope = jax.lax.cond(jnp.abs(move) < _BY_TANGENT, along, solved)
        terms = residuals.terms(model, step, noise, state, slope)
        return (u, state, slope, shared_effect.laplace(terms, u, variance)), terms

    variance, zero = noise["shared_sd"] ** 2, jnp.zeros(())
    nowhere, first = (
        (zero - jnp.inf, start, start, zero),
        _first_effect(frozen, step_params, guess, step),
    )
    effect, state, _, loglik = shared_effect.find(reach, nowhere, variance, first).path
    logs = jnp.stack(dynamics(model).end_size(noise, step.duration, state))
    return Checked(jnp.where(jnp.isfinite(loglik), loglik, -jnp.inf), effect, logs)


def _mode(
    frozen: Frozen, tolerance: float, step_params: Array, guess: Array, step: Packed
) -> tuple[Path, Array]:
    """Return a path that ends near a step's likeliest u, and that u."""
    noise, (solver, _) = (
        _noise(frozen, step, step_params),
        _solver(frozen, tolerance, step_params, step),
    )
    origin, first = solver.origin(), _first_effect(frozen, step_params, guess, step)

    def reach(path: Path, u: Array) -> tuple[Path, Terms]:
        path = solver.reach(origin, path, u)
        return path, residuals.terms(frozen.model, step, noise, *solver.plants(path, u))

    mode = shared_effect.find(reach, origin, noise["shared_sd"] ** 2, first)
    return mode.path, mode.proposal


def _at_mode(
    frozen: Frozen, tolerance: float, step_params: Array, path: Path, u: Array, step: Packed
) -> Solved:
    model = frozen.model
    size, sd = len(model.parameters), _noise(frozen, step, step_params)["shared_sd"]
    solver, moves_of = _solver(frozen, tolerance, step_params, step)
    state, slope = solver.plant_rows(path, u)

    def near(change: Array) -> Any:
        noise = _noise(frozen, step, step_params + change[: len(step_params)])
        moves = [*moves_of(change[: len(step_params)]), change[len(step_params)]]
        moved, pace = (sum(map(jnp.multiply, moves, rows[1:]), rows[0]) for rows in (state, slope))
        logs = jnp.stack(dynamics(model).end_size(noise, step.duration, moved))
        return [(residuals.terms(model, step, noise, moved, pace), logs)] * 2

    (d, slopes), (terms, logs) = jax.jacfwd(near, has_aux=True)(jnp.zeros(len(step_params) + 1))
    information = residuals.information(step, state.shape[1] > 1, d)
    gradient, by_variance = shared_effect.derivatives(terms, d, u, sd**2)
    is_shared_sd = jnp.arange(len(step_params)) == size + NOISE.index(SHARED_SD)
    gradient = jnp.where(is_shared_sd, 2 * sd * by_variance, gradient)

    loglik = shared_effect.laplace(terms, u, sd**2)
    sound = jnp.isfinite(loglik + gradient.sum() + information.sum())
    scores = Scores(
        jnp.where(sound, loglik, -jnp.inf),
        jnp.where(sound, gradient, 0.0),
        StepInformation.from_joint(jnp.where(sound, information, 0.0)),
        jnp.sum(terms.residual**2),
        u,
        jnp.where(sound, by_variance, 0.0),
    )
    return Solved(scores, logs, slopes)
