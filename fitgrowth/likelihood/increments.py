"""The first and second derivatives of each single increment's log-likelihood.

With m the log of the predicted size, s the log of the relative sd and d = log y - m, that is

    boxcox * d - s - r^2 / 2        r = B(exp(d)) * exp(-s)

but for a constant. The derivatives of m and s are found on the nodes, and the chain rule does the
rest. Second differences of the log-likelihood itself would lose the time course in their errors,
since its parameters act in nearly the same direction.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood import kernel, packing
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.kernel import TIGHTEST_TOLERANCE
from fitgrowth.likelihood.observation_model import EFFECT, Increments, Scores
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.noise import NOISE
from fitgrowth.runtime import double_precision

_AT_ONCE = 20_000


class Ends(NamedTuple):
    """m and s in some `steps`, with derivatives. The arrays begin with (step, node, 2)."""

    steps: Ints
    values: Floats
    first: Floats
    second: Floats
    own_variance: bool


@double_precision
def node_derivatives(
    frozen: Frozen,
    batch: packing.Batch,
    filler: Callable[[Floats], Callable[[Any, Ints], Any]],
    step_params: Floats,
    scores: Scores,
    columns: Ints,
) -> Ends:
    """Return m and s on the nodes, with their derivatives.

    The first derivatives are exact, and the second their differences. shared_sd must be 0.
    `filler` is as for `Surroundings`.
    """
    model, point, k = frozen.model, np.c_[step_params, scores.effect], batch.steps
    information = np.c_[
        np.einsum("kii->ki", scores.information.given_effect), scores.information.effect
    ]
    parameters = (*model.parameters, *NOISE, *frozen.within_plot, EFFECT)
    positive, u = np.array([p.positive for p in parameters]), parameters.index(EFFECT)

    def at(move: Floats) -> tuple[Floats, Floats]:
        moved = np.where(positive, point * np.exp(move), point + move)
        packed, moved = filler(moved[:, :u])(batch.packed, k), moved[k]
        _, logs, jacobian = kernel.fast(
            frozen, TIGHTEST_TOLERANCE, moved[:, :u], moved[:, u], packed
        )
        jacobian = (
            np.asarray(jacobian) * np.where(positive & (moved < np.inf), moved, 1)[:, None, None]
        )
        return np.array(logs).swapaxes(1, 2), jacobian.swapaxes(1, 2)

    values, jacobian = at(np.zeros(point.shape))
    errors = (information * np.where(positive & (point < np.inf), point, 1) ** 2 + 1e-300) ** -0.5
    moves, second = np.minimum(0.05 * errors, 1e-3), np.empty((*values.shape, *[len(columns)] * 2))
    for i, column in enumerate(columns):
        move = np.where(np.arange(len(parameters)) == column, moves, 0)
        change = np.nan_to_num(at(move)[1] - at(-move)[1])[..., columns]
        second[..., i] = change / (2 * moves[k, column, None, None, None])
    if not any(parameter.per_step for parameter in model.parameters):
        for kind in _kinds(batch.packed.design_rows):
            second -= _of_the_pace(jacobian[..., u] * kind, second)
    parts = values, jacobian[..., columns], (second + second.mT) / 2
    values, first, second = (part[: batch.real] for part in parts)
    return Ends(batch.steps[: batch.real], values, first, second, dynamics(model).own_variance)


def _kinds(design_rows: Any) -> list[Any]:
    """Return which nodes are of each kind of plant, over (step, node, 1).

    If they are few, each has its pace.
    """
    if design_rows is None:
        return [True]
    kind = np.array(
        [np.unique(step, axis=0, return_inverse=True)[1].ravel() for step in design_rows]
    )
    return [kind[..., None] == i for i in range(kind.max() + 1)] if kind.max() < 32 else [True]


def _of_the_pace(by_effect: Floats, second: Floats) -> Floats:
    """Return the part of the second derivatives that acts as u does, and is left out.

    It only says that the time course is not linear in its parameters. Along a curved ridge it would
    pass for information, or the lack of it, where a real refit just follows the ridge.
    """
    pace = by_effect[:, :, 0]
    weights = pace / (np.sum(pace**2, axis=1, keepdims=True) + 1e-300)
    return (
        by_effect[..., None, None]
        * np.einsum("kn,knij->kij", weights, second[:, :, 0])[:, None, None]
    )


def of_plants(
    steps: Steps, nodes: int | None, ends: Ends, boxcox: float, is_boxcox: Floats
) -> Iterator[Increments]:
    """Yield the derivatives of each increment.

    `is_boxcox` is 1 for that among the parameters of `ends`, and 0 for the others.
    """
    pending: list[tuple[np.ndarray, ...]] = []
    for i, k in sorted(enumerate(ends.steps.tolist()), key=lambda pair: pair[1]):
        rows = np.arange(steps.offsets[k], steps.offsets[k + 1])
        seen, on_nodes = steps.measured[rows], [part[i] for part in ends[1:4]]
        if nodes is None:
            at_plants = [part[: len(rows)][seen] for part in on_nodes]
        else:
            basis = packing.step_basis(steps, k, nodes)[seen]
            at_plants = _interpolated(basis, on_nodes, ends.own_variance)
        pending.append((rows[seen], *at_plants))
        if k == ends.steps.max() or sum(len(piece[0]) for piece in pending) > _AT_ONCE:
            at, *parts = map(np.concatenate, zip(*pending, strict=True))
            pending.clear()
            yield Increments(at, *_chain(np.log(steps.end[at]), boxcox, is_boxcox, *parts))


def _interpolated(basis: Floats, on_nodes: list[Floats], own_variance: bool) -> list[Floats]:
    """Return values and derivatives at the plants, from those on the nodes.

    Where the model has a variance of its own, that is interpolated, as in the likelihood.
    """
    if own_variance:
        s, first, second = (part[:, 1] for part in on_nodes)
        variance = np.exp(2 * s)
        second[:] = 2 * variance[:, None, None] * (second + 2 * _outer(first))
        first[:], s[:] = 2 * variance[:, None] * first, variance
    at_plants = [np.tensordot(basis, part, 1) for part in on_nodes]
    if own_variance:
        variance, first, second = (part[:, 1] for part in at_plants)
        first[:] = first / (2 * variance[:, None])
        second[:] = second / (2 * variance[:, None, None]) - 2 * _outer(first)
        variance[:] = np.log(variance) / 2
    return at_plants


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]


def _chain(
    log_end: Floats, boxcox: float, is_boxcox: Floats, values: Floats, first: Floats, second: Floats
) -> tuple[Floats, Floats]:
    d, scale = log_end - values[:, 0], np.exp(-values[:, 1])
    # B and its derivatives in boxcox are the integrals of t^n exp(boxcox t) from 0 to d.
    r, r_b, r_bb = (scale * d**n / n * special.hyp1f1(n, n + 1, boxcox * d) for n in (1, 2, 3))
    r_m = -scale * np.exp(boxcox * d)

    # In the order (m, s, boxcox).
    r_first = np.column_stack([r_m, -r, r_b])
    r_second = np.array([[-boxcox * r_m, -r_m, d * r_m], [-r_m, r, -r_b], [d * r_m, -r_b, r_bb]])
    slope = np.column_stack([0 * d - boxcox, 0 * d - 1, d]) - r[:, None] * r_first
    bend = _outer(r_first) + (r * r_second).T + np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])

    jacobian = np.concatenate([first, np.tile(is_boxcox, (len(d), 1, 1))], axis=1)
    curvature = jacobian.swapaxes(1, 2) @ bend @ jacobian
    curvature -= np.einsum("ia,iajk->ijk", slope[:, :2], second)
    return np.einsum("ia,iaj->ij", slope, jacobian), curvature
