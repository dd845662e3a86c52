"""A change of variables for a model whose steps each have a mean and a variance of their own.

Where the variance nears 0, the few plants there pin the mean, and the posterior is a funnel. Given
the variance, the mean's coefficients are nearly those of a weighted regression, so they are sampled
as deviations from that regression, in units of its standard errors.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from fitgrowth.arrays import Floats
from fitgrowth.inference.bayes.cells import Cells
from fitgrowth.likelihood.growth import GrowthLikelihood
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.values import by_name


class Reweighting(NamedTuple):
    """The regression of each step, about the maximum of the likelihood.

    Attributes:
        of_mean, of_variance: The places of those coefficients in the vector, a row for each step.
        step: That of each plant.
        mean_basis, variance_basis: What each coefficient adds to a plant's increment or variance.
        residual: Of each plant's increment, at the maximum.
        least: A variance that keeps each weight finite.
        centre, root: The mean's coefficients at the maximum, and the root of their precision.
    """

    of_mean: Any
    of_variance: Any
    step: Any
    mean_basis: Any
    variance_basis: Any
    residual: Any
    least: Any
    centre: Any
    root: Any


def reweighting(
    likelihood: GrowthLikelihood, step_params: Floats, cells: Cells
) -> Reweighting | None:
    """Return the change of variables, or None if the model needs none."""
    model, steps = likelihood.model, likelihood.steps
    parameters = model.parameters
    equations = dynamics(model)
    if not equations.own_variance or not all(p.per_step for p in parameters):
        return None
    places = [each.places[: len(steps)] for p in parameters if (each := cells.linear(p.name))]
    if len(places) < len(parameters):
        return None
    seen = steps.measured
    size = np.sqrt(steps.size * steps.end)[seen] if equations.continuous else steps.size[seen]
    step, values = steps.step[seen], step_params[:, : len(parameters)]

    def rates(size: Array, values: Array) -> Array:
        params: Any = by_name(parameters, values)
        return jnp.stack(equations.rates(size, params, None))  # type: ignore[arg-type]

    slopes = np.asarray(jax.jit(jax.vmap(jax.jacfwd(rates, 1)))(size, values[step]))
    mean, variance = (slopes * steps.duration[seen, None, None]).swapaxes(0, 1)
    at, in_mean = np.transpose(places), mean.any(axis=0)
    forecast = likelihood.forecast(step_params)
    plan = Reweighting(
        of_mean=at[:, in_mean],
        of_variance=at[:, ~in_mean],
        step=step,
        mean_basis=mean[:, in_mean],
        variance_basis=variance[:, ~in_mean],
        residual=(steps.end - forecast.median)[seen],
        least=0.1 * (forecast.median * forecast.cv)[seen] ** 2,
        centre=values[:, in_mean],
        root=None,
    )
    shift, root = jax.jit(_regression)(plan, values[:, ~in_mean])
    return plan._replace(centre=plan.centre - shift, root=root)


def _regression(plan: Reweighting, of_variance: Array) -> tuple[Array, Array]:
    variance = jnp.sum(plan.variance_basis * of_variance[plan.step], axis=1)
    weighted = plan.mean_basis / jnp.hypot(variance, plan.least)[:, None]
    precision, score = (
        jax.ops.segment_sum(terms, plan.step, len(of_variance), indices_are_sorted=True)
        for terms in (
            weighted[:, :, None] * plan.mean_basis[:, None],
            weighted * plan.residual[:, None],
        )
    )
    root = jnp.linalg.cholesky(precision)
    return cho_solve((root, True), score[..., None])[..., 0], root


def weigh(plan: Reweighting, x: Array) -> tuple[Array, Array]:
    """Return PyMC's vector and the log Jacobian.

    At the maximum it only shifts the mean a little.
    """
    shift, root = _regression(plan, x[plan.of_variance])
    standard = plan.root.mT @ (x[plan.of_mean] - plan.centre)[..., None]
    mean = plan.centre + shift + solve_triangular(root.mT, standard)[..., 0]
    return x.at[plan.of_mean].set(mean), -jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()
