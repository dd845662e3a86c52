"""A change of variables that straightens the ridges of a growth model's posterior.

The data fix how fast the plants grow, which is the leading rate times a function of all the
other parameters; so that speed is sampled in place of the rate. A final size must exceed what the
plants have reached, and may be anything beyond; so its distance from that edge is stretched.
So is that of a variance from 0, at the smallest and the largest size.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.priors import default_priors
from fitgrowth.inference.bayes.reweighting import Reweighting, reweighting, weigh
from fitgrowth.likelihood import model_checks
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.growth import GrowthLikelihood
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name

_KNEE = 0.03
"""Within this distance of its edge, a log is not stretched."""
_FAR = 3.0
"""Beyond this distance the stretching levels off, or the prior would end in a cliff."""
_KNEE_OF_FLOOR, _FAR_FROM_FLOOR = 0.3, 20.0
"""The same for a variance, in units of its floor."""


class Shear(NamedTuple):
    """What it takes to find each plot's speed from the vector. Arrays are over steps."""

    to_linked: Any
    held: Any
    logged: Any
    size: Any
    duration: Any
    stand: Stand
    in_plot: Any
    to_rate: Any
    plot_sd: Any
    plot_z: Any
    varies: Any
    reference_size: Any


class Straightening(NamedTuple):
    """The vector is `mix` times the entries, once those that have `knees` are stretched."""

    knees: Any
    edges: Any
    far: Any
    mix: Any
    shear: Shear | None
    reweighting: Reweighting | None


def straightening(density: Density, best: Floats) -> Straightening:
    """Return the change of variables.

    `best` are the coefficients of growth at the maximum of the likelihood.
    """
    graph, submodel = density.graph, density.graph.specification.growth
    terms, priors = submodel.design.terms, default_priors(submodel)
    places = {
        name: np.arange(density.size)[density.slices[graph.variables[name].name]]
        for name, term in terms.items()
        if name in graph.variables
        and density.is_on_link_scale(
            graph.variables[name], term.parameter.positive and not term.regression
        )
    }
    knees, edges, far = np.zeros(density.size), np.zeros(density.size), np.ones(density.size)
    mix = np.eye(density.size)
    for name, at in places.items():
        # Where each plot has its own final size, their mean has no edge.
        if (
            priors[name].edge is not None
            and not terms[name].regression
            and name not in graph.offsets
        ):
            group = terms[name].index[:, 0]
            highest = pd.Series(np.broadcast_to(priors[name].edge, len(group))).groupby(group).max()
            knees[at], edges[at], far[at] = _KNEE, highest, _FAR
    for at, conditions in _floors(density, places):
        knees[at], edges[at], far[at] = _KNEE_OF_FLOOR, 1.0, _FAR_FROM_FLOOR
        mix[np.ix_(at, at)] = np.linalg.inv(conditions)
    likelihood, weights = submodel.likelihood, None
    if isinstance(likelihood, GrowthLikelihood):
        weights = reweighting(likelihood, submodel.design.step_params(best), places)
    return Straightening(knees, edges, far, mix, _shear(density, places), weights)


def _floors(density: Density, places: dict[str, Any]) -> Iterator[tuple[Any, Any]]:
    """Yield the places of each set of a variance's coefficients, and as many conditions."""
    submodel = density.graph.specification.growth
    model, steps = submodel.likelihood.model, submodel.likelihood.steps
    if (floors := dynamics(model).floors(steps)) is None:
        return
    used = np.flatnonzero(floors.any(axis=(0, 1)))
    names = [model.parameters[i].name for i in used.tolist()]
    if any(
        n not in places or n in density.graph.offsets or submodel.design.terms[n].regression
        for n in names
    ):
        return
    index = submodel.design.terms[names[0]].index[:, 0]
    for i in np.unique(index):
        rows = floors[index == i][:, :, used].reshape(-1, len(used))
        by_size = rows[np.argsort(rows[:, -1] / rows[:, 0])]
        chosen = np.linspace(0, len(rows) - 1, len(used)).round().astype(int)
        yield np.array([places[name][i] for name in names]), by_size[chosen]


def _shear(density: Density, places: dict[str, Any]) -> Shear | None:
    specification = density.graph.specification
    model, design, steps = specification.model, specification.growth.design, specification.steps
    names = [parameter.name for parameter in model.parameters]
    leading = model.parameters[0]
    if (
        specification.likelihood.frozen is None
        or not leading.positive
        or leading.name not in places
        or any(name not in places and name not in design.held for name in names)
        or any(parameter.per_step for parameter in model.parameters)
        or not model.smooth
        or model_checks.needs_ranks(model)
    ):
        return None
    to_linked = np.zeros((len(names), len(steps), density.size))
    for matrix, name in zip(to_linked, names, strict=True):
        if (term := design.terms.get(name)) is not None:
            np.put_along_axis(
                matrix, places[name][term.index], term.weights if term.regression else 1.0, 1
            )
    to_rate = np.linalg.pinv(to_linked[0])
    to_linked[0] = 0
    plot = pd.factorize(steps.frame["plot"])[0]
    number = np.diff(steps.offsets).astype(float)
    halfway = np.sqrt(steps.size * np.where(steps.measured, steps.end, steps.size))
    first_number, area = steps.plot_constants.T
    varies = np.array([name in density.graph.offsets and name != leading.name for name in names])
    plot_sd, plot_z = np.zeros(len(names), dtype=int), np.zeros((len(steps), len(names)), dtype=int)
    plots = pd.Index(specification.all_steps.frame["plot"].unique()).get_indexer(
        pd.Index(steps.frame["plot"])
    )
    for i in np.flatnonzero(varies):
        plot_sd[i] = density.slices[f"{names[i]}_sd"].start
        plot_z[:, i] = density.slices[f"{names[i]}_z"].start + plots
    shear = Shear(
        to_linked,
        held=np.array([design.held.get(name, 0.0) for name in names]),
        logged=np.array([p.positive and p.name in design.terms for p in model.parameters]),
        size=(steps.total(halfway) / number)[:, None],
        duration=steps.frame["duration"].to_numpy(),
        stand=Stand(number[:, None], first_number, area, None, np.zeros(len(steps))),
        in_plot=plot,
        to_rate=to_rate,
        plot_sd=plot_sd,
        plot_z=plot_z,
        varies=varies,
        reference_size=specification.plan.reference_size,
    )
    return (
        shear
        if _is_a_factor(specification.likelihood.frozen, shear, model.starts(steps)[0])
        else None
    )


def _growth(frozen: Frozen, values: Array, shear: Shear) -> Array:
    """Return the rough log growth of the mean plant in each step."""

    def of_step(theta: Array, size: Array, stand: Stand) -> Array:
        named = by_name(frozen.model.parameters, theta)
        params = to_published(frozen.model, named, shear.reference_size, jnp)
        return (frozen.model.rate(size, params, stand) / size)[0]

    return shear.duration * jax.vmap(of_step)(values, shear.size, shear.stand)


def _is_a_factor(frozen: Frozen, shear: Shear, start: Any) -> bool:
    values = np.array([np.median(start.get(p.name, p.start)) for p in frozen.model.parameters])
    values = np.tile(values, (len(shear.size), 1))
    growth = partial(jax.jit(_growth, static_argnums=0), frozen, shear=shear)
    return bool(
        np.allclose(2 * growth(values), growth(values * (1 + np.eye(1, values.shape[1]))), atol=0)
    )


def _shift(frozen: Frozen, shear: Shear | None, x: Array) -> Any:
    """Return the log speed that is added to the leading rate.

    It is not a function of the leading rate, so moving that by it has a Jacobian of 1.
    """
    if shear is None:
        return 0.0
    sds = jnp.exp(jnp.where(shear.varies, x[shear.plot_sd], -jnp.inf))
    linked = (shear.to_linked @ x).T + sds * x[shear.plot_z]
    values = jnp.where(
        shear.logged, jnp.exp(jnp.where(shear.logged, linked, 0)), linked + shear.held
    )
    totals = jnp.zeros(len(values)).at[shear.in_plot].add(_growth(frozen, values, shear))
    return shear.to_rate @ jnp.log(jnp.abs(totals[shear.in_plot]))


def bend(frozen: Frozen, plan: Straightening, straight: Array) -> tuple[Array, Array]:
    """Return PyMC's vector, and the log Jacobian."""
    stretched = plan.knees > 0
    within = jnp.where(stretched, straight, 0.0)
    beyond = plan.knees * jnp.sinh(within) / plan.far
    x = plan.mix @ jnp.where(stretched, plan.edges + plan.far * jnp.arcsinh(beyond), straight)
    log_slopes = jnp.log(jnp.cosh(within)) - jnp.log1p(beyond**2) / 2
    x, weighing = (x, 0.0) if plan.reweighting is None else weigh(plan.reweighting, x)
    return x - _shift(frozen, plan.shear, x), log_slopes.sum() + weighing


def straighten(frozen: Frozen, plan: Straightening, x: Floats) -> Floats:
    """Return a start for the search for the mode: the reverse of `bend`, but for its
    reweighting.
    """
    stretched, mixed = np.asarray(plan.knees) > 0, np.linalg.solve(plan.mix, x)
    knees, edges, far = (np.asarray(part)[stretched] for part in (plan.knees, plan.edges, plan.far))
    mixed[stretched] = np.arcsinh(far * np.sinh((mixed[stretched] - edges) / far) / knees)
    return mixed + np.asarray(_shift_alone(frozen, plan.shear, x))


_shift_alone = jax.jit(_shift, static_argnums=0)
