"""A map from a standard normal to something close to the posterior, for NUTS to work through.

The map is exact, with its Jacobian, so it changes the speed of sampling and never the result.
In straightened variables it is the normal approximation at the mode, given the scales: shared_sd,
which sets the width of the time course, and each sd between plots. Following those removes the
funnels that they would make.
"""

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
from fitgrowth.inference.bayes.pymc_graph import AT_REFERENCE_SIZE
from fitgrowth.inference.bayes.straighten import Straightening
from fitgrowth.runtime import double_precision, on_cores, on_one_core

_SCALE_SD = 0.5
_LEAST_CURVATURE = 0.3


class Shape(NamedTuple):
    """The normal approximation. For the scales themselves it is only a guess at their spread.

    Attributes:
        turn: Takes independent normals to deviations from the mode; with plots, to whitened ones.
        skewed: Marks the logs that may have much of their mass near a value of 0.
        share: For each normal, the share of its variance that grows with shared_sd^2.
        shared: Picks log shared_sd from the vector.
        pooled: For a plot's standardised deviation, picks its log sd. None without such plots.
        curvature: That of the log density, less the deviations' own prior.
    """

    mode: Any
    turn: Any
    skewed: Any
    share: Any
    shared: Any
    pooled: Any = None
    curvature: Any = None


def _skewed(deviation: Array) -> Array:
    """Return a change in a log, by which the value itself is linear above its mode."""
    return jnp.log(jax.nn.softplus(np.log(np.expm1(1)) - deviation / np.expm1(-1)))


def _from_normal(shape: Shape, z: Array) -> tuple[Array, Array]:
    """Return the straightened variables and the log Jacobian."""
    log_ratios = jnp.where(shape.skewed, _skewed(shape.skewed * _SCALE_SD * z), _SCALE_SD * z)
    width = jnp.sqrt(1 + shape.share * jnp.expm1(2 * shape.shared @ log_ratios))
    change, log_jacobian = shape.turn @ (width * z), jnp.log(width).sum()
    if shape.pooled is not None:
        ratios, effect_prior = (
            jnp.exp(shape.pooled @ log_ratios),
            jnp.diag(shape.pooled.sum(axis=1)),
        )
        root = jnp.linalg.cholesky(ratios[:, None] * shape.curvature * ratios + effect_prior)
        mean = cho_solve((root, True), ratios * ((shape.curvature + effect_prior) @ shape.mode))
        change = mean - shape.mode + solve_triangular(root.T, change)
        log_jacobian -= jnp.log(jnp.diag(root)).sum()
    skewed, slopes = jax.jvp(_skewed, (shape.skewed * change,), (jnp.ones_like(z),))
    straight = shape.mode + jnp.where(shape.skewed, skewed, change)
    return straight, log_jacobian + jnp.log(slopes).sum()


class Transport:
    """The posterior as a density over z, found from the best of some straightened starts.

    Args:
        fuse: Whether to compile the density as one function, which takes seconds. Chains that
            make three small calls for each gradient spend much of their time in waiting.
    """

    @double_precision
    def __init__(self, straightening: Straightening, starts: list[Floats], *, fuse: bool) -> None:
        density = self.density = straightening.density
        self._straightening, self._straight = straightening, jax.jit(_from_normal)
        size, graph = density.size, density.graph
        self._shared, self._pooled = np.zeros(size), np.zeros((size, size))
        if "shared_sd" in density.slices:
            self._shared[density.slices["shared_sd"]] = 1
        for name in graph.offsets:
            self._pooled[density.slices[f"{name}_z"], density.slices[f"{name}_sd"]] = 1
        self._centre(np.zeros(size), np.eye(size))
        self._forward, self._backward = jax.jit(self._to_steps), jax.jit(self._pulled_back)
        self._fused = compile_now(self._whole, [self._shape, np.zeros(size)]) if fuse else None
        self._settle(starts)
        if self._pooled.any():
            # Along the sds alone, the density over z is Laplace's approximation to their marginal.
            self._settle([self.straight(self._maximise(self._pooled.any(axis=0)))])

    def _to_steps(self, shape: Shape, z: Array) -> tuple[Array, Any, Array]:
        """Return PyMC's vector, each submodel's step parameters, and the log prior over z."""
        straight, log_jacobian = _from_normal(shape, z)
        x, bending = self._straightening.bend(straight)
        prior = self.density.log_prior(x) if self.density.log_prior else 0.0
        return x, list(self.density.step_params(x)), log_jacobian + bending + prior

    def _pulled_back(self, shape: Shape, z: Array, *pulls: Any) -> Array:
        return jax.vjp(lambda at: self._to_steps(shape, at), z)[1]((*pulls, jnp.ones(())))[0]

    def _whole(self, shape: Shape, z: Array) -> Array:
        def log_density(z: Array) -> Array:
            _, step_param_sets, total = self._to_steps(shape, z)
            for op, step_params in zip(self.density.graph.ops, step_param_sets, strict=True):
                total += op.in_jax()(step_params)[0]
            return total

        return jnp.append(*jax.value_and_grad(log_density)(z))

    @double_precision
    def straight(self, z: Floats) -> Floats:
        """Return the straightened variables."""
        return np.asarray(self._straight(self._shape, z)[0])

    @double_precision
    def __call__(self, z: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient, which are -inf and 0 where they fail."""
        if self._fused:
            output = np.asarray(self._fused(self._shape, z))
            return _if_sound(float(output[0]), output[1:])
        x, step_param_sets, total = jax.device_get(self._forward(self._shape, z))
        (prior, pull), ops = self.density.untraced_prior(x), self.density.graph.ops
        logliks, pulls = zip(
            *map(lambda op, at: op.evaluate(at), ops, step_param_sets), strict=True
        )
        gradient = self._backward(self._shape, z, pull, list(pulls))
        return _if_sound(float(total + prior + sum(logliks)), gradient)

    def _centre(self, mode: Floats, turn: Floats) -> None:
        """Make z a linear function of the straightened variables."""
        plots = (0 * turn, np.eye(len(mode))) if self._pooled.any() else ()
        self._shape = jax.device_put(Shape(mode, turn, 0 * mode, 0 * mode, 0 * mode, *plots))

    def _skewed_entries(self) -> Floats:
        """Mark the logs of the sds, and of the rates of single steps, which may not have grown."""
        density, marks = self.density, np.zeros(self.density.size)
        terms = density.graph.specification.growth.design.terms
        rates = [name for name, term in terms.items() if term.parameter.per_step]
        for name in (*density.graph.sds, *rates, *(name + AT_REFERENCE_SIZE for name in rates)):
            if (places := density.places(name, logged=True)) is not None:
                marks[places] = 1
        return marks

    def _curvature(self, free: Any, at: Floats) -> Floats:
        """Return the curvature by differences, on the side where the model can be solved."""
        middle = self(at)[1]

        def column(step: Floats) -> Floats:
            value, gradient = self(at + step)
            return middle - gradient if np.isfinite(value) else self(at - step)[1] - middle

        columns = on_cores(on_one_core(column), list(1e-4 * np.eye(len(at))[free]))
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

    def _settle(self, starts: list[Floats]) -> None:
        size = self.density.size
        self._centre(np.zeros(size), np.eye(size))
        mode = max(starts, key=lambda start: self(start)[0])
        if not np.isfinite(self(mode)[0]):
            raise FitError(
                "No values were found that both the priors and the data allow. Widen priors=."
            )

        # The joint mode in an sd between plots is no typical value, so those stay where they are.
        free = ~self._pooled.any(axis=0)
        turn = np.diag(self._straightening.units)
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
        share, skewed = np.zeros(size), self._skewed_entries()
        if self._shared.any():
            self._centre(mode, frame)
            # With shared_sd doubled, a variance grows by three times its share.
            values, vectors = linalg.eigh(
                self._curvature(rest, self._shared * np.log(2) / _SCALE_SD)
            )
            share[rest] = np.clip((1 / np.clip(values, 0.25, 1) - 1) / 3, 0, 0.995)
            frame[block] = frame[block] @ vectors
        if not self._pooled.any():
            return Shape(mode, frame, skewed, share, self._shared)
        effect_prior, curvature = np.diag(self._pooled.sum(axis=1)), np.linalg.inv(frame @ frame.T)
        values, vectors = linalg.eigh(curvature - effect_prior)
        curvature = (vectors * np.maximum(values, 1e-6)) @ vectors.T
        whitened = np.linalg.cholesky(np.linalg.inv(frame @ frame.T)).T @ frame
        return Shape(mode, whitened, skewed, share, self._shared, self._pooled, curvature)


def _if_sound(value: float, gradient: Any) -> tuple[float, Floats]:
    gradient = np.array(gradient)
    sound = np.isfinite(value) and np.isfinite(gradient).all()
    return (value, gradient) if sound else (-np.inf, np.zeros(len(gradient)))


def _inverse_root(curvature: Floats) -> Floats:
    values, vectors = linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))
