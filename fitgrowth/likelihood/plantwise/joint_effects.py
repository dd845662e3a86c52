"""The shared effects u of a plot's steps, integrated out together by Laplace's method.

It is `likelihood/shared_effect.py` with a vector u and a matrix A:

    G(u) - |u|^2 / (2 v) - log det(I + v A) / 2      at the u for which u = v dG/du.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_SETTLED = 1e-5
"""What is left of the way to the mode is taken to first order, in `corrected`."""
_LONGEST, _MOST_MOVES = 0.5, 60
_EXACT = 1e-3


class Mode(NamedTuple):
    """The state of the search for the mode.

    `inverse` is that of I + v times the curvature, as the moves so far have shown it.
    """

    effect: Array
    path: Any
    value: Array
    excess: Array
    inverse: Array
    move: Array
    moves: Array


def _inverse(matrix: Array) -> Array:
    """Invert a small definite matrix by Gauss-Jordan. A call to LAPACK would cost more."""
    size = len(matrix)

    def eliminate(i: Array, both: Array) -> Array:
        row = both[i] / both[i, i]
        return jnp.where((jnp.arange(size) == i)[:, None], row, both - both[:, i, None] * row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


def log_determinant(variance: Array, curvature: Array) -> Array:
    root = jnp.linalg.cholesky(jnp.eye(len(curvature)) + variance * curvature)
    return -jnp.log(jnp.diag(root)).sum()


def penalty(variance: Array, effect: Array) -> Array:
    return jnp.where(variance > 0, effect**2 / (2 * jnp.where(variance > 0, variance, 1.0)), 0.0)


def find(
    reach: Callable[[Any, Array], tuple[Any, Callable[[Array], tuple[Array, Array]]]],
    path: Any,
    variance: Array,
    first: Array,
) -> Mode:
    """Find the mode by BFGS, from the Gauss-Newton curvature. Where v is 0, u is held at `first`.

    `reach` takes a path on to a given u, and gives each step's G and A as a function near it.
    """
    eye = jnp.eye(len(first))

    def advance(last: Mode) -> Mode:
        u = last.effect + last.move
        path, terms = reach(last.path, u)
        loglik, score = jax.value_and_grad(lambda at: terms(at)[0].sum())(u)
        value = loglik - penalty(variance, u).sum()
        excess = jnp.where(variance > 0, variance * score - u, 0.0)
        fall = last.excess - excess
        along = fall @ last.move
        turn = eye - jnp.outer(last.move, fall) / along
        learnt = turn @ last.inverse @ turn.T + jnp.outer(last.move, last.move) / along
        inverse = jax.lax.cond(
            last.value == -jnp.inf,
            lambda: _inverse(eye + variance * terms(u)[1]),
            lambda: jnp.where(along > 0, learnt, last.inverse),
        )
        move = inverse @ excess
        move = move / jnp.maximum(jnp.abs(move).max() / _LONGEST, 1)
        proposed = Mode(u, path, value, excess, inverse, move, last.moves + 1)
        # A solve fails when growth is too fast, so from a first failure the way is down.
        lost = last.value == -jnp.inf
        down = jnp.where((variance > 0) & (last.moves < 3), last.move - 1, 0.0)
        back = last._replace(
            path=path, move=jnp.where(lost, down, last.move / 3), moves=last.moves + 1
        )
        better = jnp.isfinite(value + move.sum()) & (value > last.value - 1e-4)
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), proposed, back)

    def unfinished(mode: Mode) -> Array:
        moving = jnp.abs(mode.move).max() > _SETTLED
        return (mode.moves == 0) | (moving & (mode.moves < _MOST_MOVES))

    start = Mode(first, path, jnp.zeros(()) - jnp.inf, 0 * first, eye, 0 * first, jnp.int32(0))
    return jax.lax.while_loop(unfinished, advance, start)


def corrected(
    terms: Callable[[Array], tuple[Array, Array]], at: Array, mode: Mode, variance: Array
) -> tuple[Array, Array, Array]:
    """Return each step's share of the integral, of the gradient and of the derivative in v.

    `terms` gives each step's G and the matrix A, from values like `at`, whose last column is u.
    The mode moves with the parameters, and A with it. That takes one solve with the true
    curvature, by conjugate gradients.
    """

    def whole(values: Array) -> tuple[Array, Any]:
        loglik, curvature = terms(values)
        return loglik.sum() + (narrowing := log_determinant(variance, curvature)), (
            loglik,
            curvature,
            narrowing,
        )

    total, (loglik, curvature, narrowing) = jax.grad(whole, has_aux=True)(at)
    plain, bend = jax.linearize(jax.grad(lambda values: terms(values)[0].sum()), at)
    u, by_volume = mode.effect, (total - plain)[:, -1]
    wanted = jnp.where(variance > 0, variance * total[:, -1] - u, 0.0)

    def advance(state: Any) -> Any:
        turns, shift, gradient, rest, direction, size = state
        change = bend(jnp.zeros_like(at).at[:, -1].set(direction))
        pushed = direction - variance * change[:, -1]
        length = size / jnp.maximum(direction @ pushed, 1e-3 * size)
        rest = rest - length * pushed
        new = rest @ (guess := mode.inverse @ rest)
        moved = shift + length * direction, gradient + length * change
        return turns + 1, *moved, rest, guess + new / size * direction, new

    size = wanted @ mode.inverse @ wanted
    _, shift, gradient, *_ = jax.lax.while_loop(
        lambda state: (state[0] < len(u) + 2) & (state[-1] > _EXACT**2 * size + 1e-30),
        advance,
        (0, 0 * u, total, wanted, mode.inverse @ wanted, size),
    )
    inverse = _inverse(jnp.eye(len(u)) + variance * curvature)
    tiny = variance < 1e-12
    score = jnp.where(tiny, plain[:, -1], (u + shift) / jnp.where(tiny, 1.0, variance))
    by_variance = (score**2 - (inverse @ by_volume) ** 2 - jnp.diag(inverse @ curvature)) / 2
    left = mode.move * (by_volume + mode.excess / (2 * jnp.where(tiny, 1.0, variance)))
    shares = loglik - penalty(variance, u) + left
    return shares.at[0].add(narrowing), gradient[:, :-1], by_variance
