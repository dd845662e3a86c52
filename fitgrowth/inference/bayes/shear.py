"""A change of variables that samples how fast the plants grow, in place of the model's rate.

The data fix that speed, which is the rate times a function of all the other parameters. The rate
itself then lies on a narrow, curved ridge. The shift does not depend on the entries that it moves,
so its Jacobian is 1.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.inference.bayes.cells import Cells, Linear
from fitgrowth.inference.bayes.density import Density
from fitgrowth.likelihood import model_checks
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.likelihood.within_plot import of_plants
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.models.stand import Stand

_LONG = 0.5
"""In a step with more log growth than this, the rate halfway is too rough a guide."""
_POINTS, _ITERATIONS, _LEAST_SHARE = 6, 3, 0.02
Shift = Callable[[Array], Array]


def log_speed(density: Density, cells: Cells, step_params: Any) -> Shift | None:
    """Return what is added to the log rates in a vector to give log speeds, if there is a rate.

    `step_params` are any at which the plants grow.
    """
    likelihood: Any = density.graph.specification.likelihood
    model, steps = likelihood.model, likelihood.steps
    names = [parameter.name for parameter in model.parameters]
    column = names.index(model.drift.pace) if model.drift and model.drift.pace in names else 0
    rate = model.parameters[column]
    if (
        likelihood.frozen is None
        or not rate.positive
        or (linear := cells.linear(rate.name)) is None
        or not model.smooth
        or spatial_terms(model).uses_map
        or model_checks.needs_ranks(model)
    ):
        return None
    growth = partial(_growth, likelihood, cells)
    doubled = step_params * (1 + np.eye(step_params.shape[1])[column])
    if not np.allclose(2 * (at := jax.jit(growth))(step_params), at(doubled), atol=0):
        return None
    unit = np.arange(len(steps)) if rate.per_step else steps.plot
    return partial(_shift, density, growth, linear, unit, cells.number > 0)


def _growth(likelihood: Any, cells: Cells, step_params: Array) -> Array:
    """Return the rough log growth of the mean plant of each cell, which is linear in the rate."""
    model, steps = likelihood.frozen.model, likelihood.steps
    is_long = np.median(np.log(cells.end / cells.start)[cells.number > 0]) > _LONG

    def of_step(values: Array, start: Array, end: Array, design_rows: Any, stand: Stand) -> Array:
        named = of_plants(likelihood.named(values), likelihood.within_plot, design_rows, jnp)
        params = to_published(model, named, steps.reference_size, jnp)
        # Each cell is there twice: as part of the stand, and as a probe with no weight.
        params = {name: jnp.tile(v, 2) if jnp.ndim(v) else v for name, v in params.items()}
        probed = stand._replace(weight=jnp.append(stand.weight, 0 * stand.weight))

        def relative(own: Any, of_stand: Any) -> Array:
            size = jnp.append(*(start * (end / start) ** share for share in (of_stand, own)))
            return (model.rate(size, params, probed) / size)[len(start) :]

        return _over_a_long_step(relative, start, end, stand) if is_long else relative(0.5, 0.5)

    first_number, area = steps.plot_constants.T
    stand = Stand(cells.number, first_number, area, None, np.zeros(len(steps)))
    relative = jax.vmap(of_step)(step_params, cells.start, cells.end, cells.design_rows, stand)
    return steps.frame[["duration"]].to_numpy() * relative


def _over_a_long_step(
    relative: Callable[[Any, Any], Array], start: Array, end: Array, stand: Stand
) -> Array:
    """Return each cell's mean relative growth, where the stand changes much within the step.

    `relative(own, of_stand)` is that of plants which have made one share of their observed growth,
    in a stand that has made another. The rate is taken as a product of those two effects. The time
    that the stand spends at each share follows from all the cells' rates, and so is iterated.
    """
    shares, weights = np.polynomial.legendre.leggauss(_POINTS)
    shares, weights, half = (shares + 1) / 2, weights / 2, np.full(_POINTS, 0.5)
    by_stand, by_size = jax.vmap(relative)(half, shares), jax.vmap(relative)(shares, half)
    by_size /= relative(0.5, 0.5)
    by_stand /= weights @ (1 / by_size)
    mass = stand.weight * jnp.abs(jnp.log(end / start)) * start * (end / start) ** shares[:, None]
    mean = _above_zero(weights @ by_stand, by_stand)
    for _ in range(_ITERATIONS):
        speed = jnp.sum(mass * by_size * by_stand / mean, axis=1) / (mass.sum(axis=1) + 1e-300)
        time = weights / _above_zero(speed, speed)
        mean = _above_zero(time @ by_stand / time.sum(), by_stand)
    return mean


def _above_zero(values: Any, usual: Array) -> Array:
    """Return values that are smoothly kept above a small share of what is usual."""
    least = _LEAST_SHARE * jnp.sqrt(jnp.mean(usual**2, axis=0) + 1e-300)
    return (values + jnp.hypot(values, least)) / 2


def _shift(
    density: Density, growth: Shift, linear: Linear, unit: Any, present: Any, x: Array
) -> Array:
    squares = present * growth(density.step_params(x.at[linear.places].set(0.0))[0]) ** 2
    # The root mean square stays smooth where the last steps pass the final size, and so shrink.
    totals = jnp.zeros_like(squares).at[unit].add(squares)[unit]
    shift = np.linalg.pinv(linear.rows[present]) @ jnp.log(totals[np.nonzero(present)]) / 2
    return jnp.zeros_like(x).at[linear.places].set(shift)
