"""A map from a standard normal to something close to the posterior, for NUTS to work through.

The map is exact, with its Jacobian, so it changes the speed of sampling and never the result.
In straightened variables it is the normal approximation at the mode, given the scales: shared_sd,
which sets the width of the time course, and each sd between plots. Following those removes the
funnels that they would make.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from scipy import linalg, optimize

from fitgrowth.arrays import Floats
from fitgrowth.compiling.cache import compile_now
from fitgrowth.errors import FitError
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.straighten import Straightening, bend, straighten, straightening
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.runtime import double_precision

_SCALE_SD = 0.5
_LEAST_CURVATURE = 0.3


class Shape(NamedTuple):
    """The normal approximation. For the scales themselves it is only a guess at their spread.

    Attributes:
        turn: Takes independent normals to deviations from the mode; with plots, to whitened ones.
        share: For each of those, the share of its variance that grows with shared_sd^2.
        shared: Picks log shared_sd from the vector.
        pooled: For a plot's standardised deviation, picks its log sd. None without such plots.
        curvature: That of the log density, less the deviations' own prior.
    """

    mode: Any
    turn: Any
    share: Any
    shared: Any
    pooled: Any = None
    curvature: Any = None


def _to_vector(frozen: Frozen, plan: Straightening, shape: Shape, z: Array) -> tuple[Array, Array]:
    ratio = jnp.exp(_SCALE_SD * shape.shared @ z)
    width = jnp.sqrt(1 + shape.share * (ratio**2 - 1))
    change, log_jacobian = shape.turn @ (width * z), jnp.log(width).sum()
    if shape.pooled is None:
        straight = shape.mode + change
    else:
        ratios, effect_prior = (
            jnp.exp(_SCALE_SD * shape.pooled @ z),
            jnp.diag(shape.pooled.sum(axis=1)),
        )
        root = jnp.linalg.cholesky(ratios[:, None] * shape.curvature * ratios + effect_prior)
        mean = cho_solve((root, True), ratios * ((shape.curvature + effect_prior) @ shape.mode))
        straight = mean + solve_triangular(root.T, change)
        log_jacobian -= jnp.log(jnp.diag(root)).sum()
    x, bending = bend(frozen, plan, straight)
    return x, log_jacobian + bending


_forward = jax.jit(_to_vector, static_argnums=0)


@partial(jax.jit, static_argnums=0)
def _backward(frozen: Frozen, plan: Straightening, shape: Shape, z: Array, pull: Array) -> Array:
    return jax.vjp(partial(_to_vector, frozen, plan, shape), z)[1]((pull, jnp.ones(())))[0]


class Transport:
    """The posterior as a density over z, found from the best of some candidate vectors."""

    @double_precision
    def __init__(self, density: Density, candidates: list[Floats], best: Floats) -> None:
        self.density, self._frozen = density, density.graph.specification.likelihood.frozen
        self._plan = jax.device_put(straightening(density, best))
        size, graph = density.size, density.graph
        self._shared, self._pooled = np.zeros(size), np.zeros((size, size))
        if "shared_sd" in density.slices:
            self._shared[density.slices["shared_sd"]] = 1
        for name in graph.offsets:
            self._pooled[density.slices[f"{name}_z"], density.slices[f"{name}_sd"]] = 1
        self._settle(candidates)
        if self._pooled.any():
            # Along the sds alone, the density over z is Laplace's approximation to their marginal.
            self._settle([self.vector(self._maximise(self._pooled.any(axis=0)))])

    @double_precision
    def vector(self, z: Floats) -> Floats:
        return np.asarray(_forward(self._frozen, self._plan, self._shape, z)[0])

    @double_precision
    def __call__(self, z: Floats) -> tuple[float, Floats]:
        arguments = self._frozen, self._plan, self._shape, z
        x, log_jacobian = _forward(*arguments)
        value, pull = self.density(np.array(x))
        return _if_sound(value + float(log_jacobian), _backward(*arguments, pull))

    @double_precision
    def fused(self) -> Callable[[Floats], tuple[float, Floats]]:
        """Return the density as one compiled function, which takes seconds to make.

        Chains that make five small calls for each gradient spend most of their time in waiting.
        """

        def whole(z: Array) -> Array:
            arguments = self._frozen, self._plan, self._shape, z
            x, log_jacobian = _to_vector(*arguments)
            value, pull = self.density.traced(x)
            return jnp.append(value + log_jacobian, _backward(*arguments, pull))

        in_one = double_precision(compile_now(whole, [np.zeros(self.density.size)]))

        def evaluate(z: Floats) -> tuple[float, Floats]:
            output = np.asarray(in_one(z))
            return _if_sound(float(output[0]), output[1:])

        return evaluate

    def _centre(self, mode: Floats, turn: Floats) -> None:
        self._shape = jax.device_put(Shape(mode, turn, 0 * mode, 0 * mode))

    def _curvature(self, free: Any, at: Floats) -> Floats:
        """Return the curvature by differences, on the side where the model can be solved."""
        middle, columns = self(at)[1], []
        for step in 1e-4 * np.eye(len(at))[free]:
            value, gradient = self(at + step)
            columns.append(middle - gradient if np.isfinite(value) else self(at - step)[1] - middle)
        curvature = np.array(columns)[:, free] / 1e-4
        return (curvature + curvature.T) / 2

    def _maximise(self, free: Any) -> Floats:
        """Return the mode over the free entries of z."""

        def cost(z: Floats) -> tuple[float, Floats]:
            value, gradient = self(z)
            return min(-value, 1e100), -gradient * free

        with np.errstate(all="ignore"):
            options = {"gtol": 0.02, "maxiter": 150}
            return optimize.minimize(
                cost, np.zeros(len(free)), jac=True, method="BFGS", options=options
            ).x

    def _settle(self, candidates: list[Floats]) -> None:
        size = self.density.size
        starts = [np.asarray(straighten(self._frozen, self._plan, x)) for x in candidates]
        self._centre(np.zeros(size), np.eye(size))
        mode = max(starts, key=lambda start: self(start)[0])
        if not np.isfinite(self(mode)[0]):
            raise FitError(
                "No values were found that both the priors and the data allow. Widen priors=."
            )

        # The joint mode in an sd between plots is no typical value, so those stay where they are.
        free = ~self._pooled.any(axis=0)
        turn = np.diag(np.where(np.asarray(self._plan.knees) > 0, 1.0, self.density.units))
        for _ in range(3):
            self._centre(mode, turn)
            turn[np.ix_(free, free)] = turn[np.ix_(free, free)] @ _inverse_root(
                self._curvature(free, 0 * mode)
            )
            self._centre(mode, turn)
            move = self._maximise(free)
            mode = mode + turn @ move
            if np.linalg.norm(move) < 1:
                break
        self._shape = jax.device_put(self._approximation(mode, turn, free & (self._shared == 0)))

    def _approximation(self, mode: Floats, rough: Floats, rest: Any) -> Shape:
        size, block = len(mode), np.ix_(rest, rest)
        frame = _SCALE_SD * np.eye(size)
        frame[block] = np.linalg.cholesky((rough @ rough.T)[block])
        self._centre(mode, frame)
        frame[block] = frame[block] @ _inverse_root(self._curvature(rest, 0 * mode))
        share = np.zeros(size)
        if self._shared.any():
            self._centre(mode, frame)
            # With shared_sd doubled, a variance grows by three times its share.
            values, vectors = linalg.eigh(
                self._curvature(rest, self._shared * np.log(2) / _SCALE_SD)
            )
            share[rest] = np.clip((1 / np.clip(values, 0.25, 1) - 1) / 3, 0, 0.995)
            frame[block] = frame[block] @ vectors
        if not self._pooled.any():
            return Shape(mode, frame, share, self._shared)
        effect_prior, curvature = np.diag(self._pooled.sum(axis=1)), np.linalg.inv(frame @ frame.T)
        values, vectors = linalg.eigh(curvature - effect_prior)
        curvature = (vectors * np.maximum(values, 1e-6)) @ vectors.T
        whitened = np.linalg.cholesky(np.linalg.inv(frame @ frame.T)).T @ frame
        return Shape(mode, whitened, share, self._shared, self._pooled, curvature)


def _if_sound(value: float, gradient: Any) -> tuple[float, Floats]:
    gradient = np.array(gradient)
    sound = np.isfinite(value) and np.isfinite(gradient).all()
    return (value, gradient) if sound else (-np.inf, np.zeros(len(gradient)))


def _inverse_root(curvature: Floats) -> Floats:
    values, vectors = linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))
