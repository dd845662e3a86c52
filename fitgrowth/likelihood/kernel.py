"""The two compiled functions of a growth model: the fast path, and the full system that checks it.

The argument `local` holds each step's parameter values on the natural scale: the model's, those of
`NOISE`, and any departures. Groups, formulas and fixed values are applied outside, so one compiled
function serves a fit and all its profiles and tests. `effect` is a first guess at each step's u, or
NaN. Where shared_sd is 0, u is held at it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fitgrowth.compiling.kept import kept
from fitgrowth.likelihood import flow, residuals, shared_effect
from fitgrowth.likelihood.departures import of_plants
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.neighbours import sums
from fitgrowth.likelihood.packing import Nodes, Packed
from fitgrowth.likelihood.path import Path, Solver
from fitgrowth.likelihood.residuals import Terms
from fitgrowth.likelihood.step_likelihood import Scores, StepInformation
from fitgrowth.models.base import Parameter, Params
from fitgrowth.models.noise import NOISE, SHARED_SD, SIGMA, end_size
from fitgrowth.models.values import by_name

_BY_TANGENT = 5e-6
"""A move in u that is smaller takes no solve of the full system, but follows the tangent."""


class Solved(NamedTuple):
    """`logs` are the two of `end_size` over (step, 2, node), given u.

    `slopes` are their derivatives in the parameters and then in u, along one more axis.
    """

    scores: Scores
    logs: Any
    slopes: Any


class Checked(NamedTuple):
    loglik: Any
    effect: Any
    logs: Any


@kept(static=1)
def fast(frozen: Frozen, tolerance: float, local: Array, effect: Array, packed: Packed) -> Solved:
    """A batch of steps, with derivatives. `tolerance` is the error allowed in log size."""
    return _each_step(partial(_fast, frozen, tolerance), local, effect, packed)


@kept(static=2, seldom=True)
def full(frozen: Frozen, smooth: bool, local: Array, effect: Array, packed: Packed) -> Checked:
    """The same by adaptive diffrax at a tight tolerance, with no derivatives."""
    return _each_step(partial(_full, frozen, smooth), local, effect, packed)


def _each_step(function: Callable[..., Any], *batch: Any) -> Any:
    if len(batch[0]) > 1:
        return jax.vmap(function)(*batch)
    # A mapped loop copies its whole state at each turn, which one large step is spared.
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda b: b[0], batch)))


def _moving(frozen: Frozen) -> list[Parameter]:
    """The parameters that the rates depend on."""
    own = frozen.model.parameters
    return [*own, *(departure for departure in frozen.departures if departure.of in own)]


def theta(frozen: Frozen, local: Any, xp: Any = jnp) -> Any:
    """Their values. The departures of the model's parameters come before those of sigma."""
    size, moving = len(frozen.model.parameters), len(_moving(frozen))
    return xp.concatenate(
        [local[..., :size], local[..., size + len(NOISE) : moving + len(NOISE)]], axis=-1
    )


def params(frozen: Frozen, step: Packed | Nodes, values: Array) -> Params:
    """From `theta`, all that each plant or node grows by."""
    return sums.with_surroundings(frozen, step.near, _own(frozen, step, values))


def _own(frozen: Frozen, step: Packed | Nodes, values: Array) -> Params:
    moving = _moving(frozen)
    departures = frozen.departures[: len(moving) - len(frozen.model.parameters)]
    return of_plants(by_name(moving, values), departures, step.traits, jnp)


def _noise(frozen: Frozen, step: Packed, local: Array) -> Params:
    """With each node's sigma, and in `log_sigma` its coefficients on 1 and the traits."""
    values = by_name((*NOISE, *frozen.departures), local[len(frozen.model.parameters) :])
    shifts = [values[d.name] * (d.of == SIGMA) for d in frozen.departures]
    log_sigma = jnp.stack([jnp.log(values["sigma"]), *shifts])
    if any(departure.of == SIGMA for departure in frozen.departures):
        values["sigma"] *= jnp.exp(step.traits @ log_sigma[1:])
    return values | {"log_sigma": log_sigma}


def _field(frozen: Frozen, step: Packed | Nodes, values: Array) -> flow.Field:
    """The change in the state over a step with no shared effect. exp(u) is then a time."""
    return _field_of(frozen, step, _own(frozen, step, values))


def _field_of(frozen: Frozen, step: Packed | Nodes, own: Params) -> flow.Field:
    own = sums.with_surroundings(frozen, step.near, own)
    return flow.field(frozen.model, own, step.start, jnp.exp(step.duration), step.stand)


def _solver(
    frozen: Frozen, tolerance: float, local: Array, step: Packed
) -> tuple[Solver, Callable[[Array], list[Array]]]:
    """With the function from a change in `local` to that in each row of its derivatives.

    Plants that grow alone need a row for each of their own values, and none for the departures.
    """
    values, names = theta(frozen, local), [p.name for p in frozen.model.parameters]
    if not (frozen.alone and frozen.departures):
        solver = Solver(partial(_field, frozen, step), values, step.growth, tolerance)
        return solver, lambda change: list(theta(frozen, change))
    own = _own(frozen, step, values)

    def field(change: Array) -> flow.Field:
        return _field_of(
            frozen, step, {name: own[name] + change[i] for i, name in enumerate(names)}
        )

    def moves(change: Array) -> list[Array]:
        moved = _own(frozen, step, values + theta(frozen, change))
        return [sums.change(moved[name], own[name]) for name in names]

    return Solver(field, jnp.zeros(len(names)), step.growth, tolerance), moves


def matching(frozen: Frozen, local: Array, step: Packed | Nodes) -> Array:
    return shared_effect.matching(frozen.model, _field(frozen, step, theta(frozen, local)), step)


def _first_effect(frozen: Frozen, local: Array, guess: Array, step: Packed) -> Array:
    sd = local[len(frozen.model.parameters) + NOISE.index(SHARED_SD)]
    own = shared_effect.first_guess(matching(frozen, local, step), sd**2)
    return jnp.where(jnp.isnan(guess), jnp.where(sd == 0, 0.0, own), guess)


def _full(frozen: Frozen, smooth: bool, local: Array, guess: Array, step: Packed) -> Checked:
    model, noise = frozen.model, _noise(frozen, step, local)
    field, start = _field(frozen, step, theta(frozen, local)), flow.first_state(model, step.start)

    def reach(path: Any, u: Array) -> tuple[Any, Terms]:
        last, state, slope, _ = path
        move = jnp.where(jnp.isfinite(state).all(), u - last, jnp.inf)

        def solved() -> tuple[Array, Array]:
            near = jnp.abs(move) < shared_effect.NEAR
            span = jnp.exp(u) - jnp.where(near, jnp.exp(last), 0.0)
            origin = jnp.where(near, state, start)
            end = flow.integrate(lambda y: span * field(y), origin, first=1.0, smooth=smooth)
            return end, jnp.exp(u) * field(end)

        along = partial(tuple, [state + move * slope, slope])
        state, slope = jax.lax.cond(jnp.abs(move) < _BY_TANGENT, along, solved)
        terms = residuals.terms(model, step, noise, state, slope)
        return (u, state, slope, shared_effect.laplace(terms, u, variance)), terms

    variance, zero = noise["shared_sd"] ** 2, jnp.zeros(())
    nowhere, first = (zero - jnp.inf, start, start, zero), _first_effect(frozen, local, guess, step)
    effect, state, _, loglik = shared_effect.find(reach, nowhere, variance, first).path
    logs = jnp.stack(end_size(model, noise, step.duration, state))
    return Checked(jnp.where(jnp.isfinite(loglik), loglik, -jnp.inf), effect, logs)


def _fast(frozen: Frozen, tolerance: float, local: Array, guess: Array, step: Packed) -> Solved:
    model, noise = frozen.model, _noise(frozen, step, local)
    size, sd = len(model.parameters), noise["shared_sd"]
    solver, moves_of = _solver(frozen, tolerance, local, step)
    origin = solver.origin(flow.first_state(model, step.start))

    def reach(path: Path, u: Array) -> tuple[Path, Terms]:
        state, slope = (path := solver.reach(origin, path, u)).at(u)
        return path, residuals.terms(model, step, noise, state[0], slope[0])

    mode = shared_effect.find(reach, origin, sd**2, _first_effect(frozen, local, guess, step))
    state, slope = mode.path.at(mode.proposal)

    def near(change: Array) -> Any:
        noise = _noise(frozen, step, local + change[: len(local)])
        moves = [*moves_of(change[: len(local)]), change[len(local)]]
        moved, pace = (sum(map(jnp.multiply, moves, rows[1:]), rows[0]) for rows in (state, slope))
        logs = jnp.stack(end_size(model, noise, step.duration, moved))
        return [(residuals.terms(model, step, noise, moved, pace), logs)] * 2

    (d, slopes), (terms, logs) = jax.jacfwd(near, has_aux=True)(jnp.zeros(len(local) + 1))
    information = residuals.information(step, state.shape[1] > 1, d)
    gradient, by_variance = shared_effect.derivatives(terms, d, mode.proposal, sd**2)
    is_sd = jnp.arange(len(local)) == size + NOISE.index(SHARED_SD)
    gradient = jnp.where(is_sd, 2 * sd * by_variance, gradient)

    loglik = shared_effect.laplace(terms, mode.proposal, sd**2)
    sound = jnp.isfinite(loglik + gradient.sum() + information.sum())
    scores = Scores(
        jnp.where(sound, loglik, -jnp.inf),
        jnp.where(sound, gradient, 0.0),
        StepInformation.from_joint(jnp.where(sound, information, 0.0)),
        jnp.sum(terms.residual**2),
        mode.proposal,
        jnp.where(sound, by_variance, 0.0),
    )
    return Solved(scores, logs, slopes)
