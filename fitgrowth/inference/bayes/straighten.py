"""A change of variables that straightens the ridges of a growth model's posterior.

The data fix how fast the plants grow, which is the leading rate times a function of all the
other parameters; so that speed is sampled in place of the rate. A final size must exceed what the
plants have reached, and may be anything beyond; so its distance from that edge is stretched.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.priors import default_priors
from fitgrowth.likelihood import model_checks
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name

_KNEE = 0.03
"""Within this distance of its edge, a log is not stretched."""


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


class Straightening(NamedTuple):
    stretched: Any
    edges: Any
    shear: Shear | None


def straightening(density: Density) -> Straightening:
    graph, part = density.graph, density.graph.specification.growth
    terms, priors = part.design.terms, default_priors(part)
    places = {
        name: np.arange(density.size)[density.slices[graph.variables[name].name]]
        for name, term in terms.items()
        if name in graph.variables
        and density.is_on_link_scale(
            graph.variables[name], term.parameter.positive and not term.regression
        )
    }
    stretched, edges = np.zeros(density.size, dtype=bool), np.zeros(density.size)
    for name, at in places.items():
        if name in priors and priors[name].edge is not None and not terms[name].regression:
            group = terms[name].index[:, 0]
            highest = pd.Series(np.broadcast_to(priors[name].edge, len(group))).groupby(group).max()
            stretched[at], edges[at] = True, highest
    return Straightening(stretched, edges, _shear(density, places))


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
    shear = Shear(
        to_linked,
        held=np.array([design.held.get(name, 0.0) for name in names]),
        logged=np.array([p.positive and p.name in design.terms for p in model.parameters]),
        size=(steps.total(halfway) / number)[:, None],
        duration=steps.frame["duration"].to_numpy(),
        stand=Stand(number[:, None], first_number, area, None, np.zeros(len(steps))),
        in_plot=plot,
        to_rate=to_rate,
    )
    return (
        shear
        if _is_a_factor(specification.likelihood.frozen, shear, model.starts(steps)[0])
        else None
    )


def _growth(frozen: Frozen, values: Array, shear: Shear) -> Array:
    """The rough log growth of the mean plant in each step."""

    def of_step(theta: Array, size: Array, stand: Stand) -> Array:
        return (frozen.model.rate(size, by_name(frozen.model.parameters, theta), stand) / size)[0]

    return shear.duration * jax.vmap(of_step)(values, shear.size, shear.stand)


def _is_a_factor(frozen: Frozen, shear: Shear, start: Any) -> bool:
    values = np.array([np.median(start.get(p.name, p.start)) for p in frozen.model.parameters])
    values = np.tile(values, (len(shear.size), 1))
    growth = partial(jax.jit(_growth, static_argnums=0), frozen, shear=shear)
    return bool(
        np.allclose(2 * growth(values), growth(values * (1 + np.eye(1, values.shape[1]))), atol=0)
    )


def _shift(frozen: Frozen, shear: Shear | None, x: Array) -> Any:
    """It is not a function of the leading rate, so moving that by it has a Jacobian of 1."""
    if shear is None:
        return 0.0
    linked = (shear.to_linked @ x).T
    values = jnp.where(
        shear.logged, jnp.exp(jnp.where(shear.logged, linked, 0)), linked + shear.held
    )
    totals = jnp.zeros(len(values)).at[shear.in_plot].add(_growth(frozen, values, shear))
    return shear.to_rate @ jnp.log(jnp.abs(totals[shear.in_plot]))


def bend(frozen: Frozen, plan: Straightening, straight: Array) -> tuple[Array, Array]:
    """PyMC's vector, and the log Jacobian."""
    within = jnp.where(plan.stretched, straight, 0.0)
    x = jnp.where(plan.stretched, plan.edges + _KNEE * jnp.sinh(within), straight)
    return x - _shift(frozen, plan.shear, x), jnp.log(jnp.cosh(within)).sum()


@partial(jax.jit, static_argnums=0)
def straighten(frozen: Frozen, plan: Straightening, x: Array) -> Array:
    straight = jnp.where(plan.stretched, jnp.arcsinh((x - plan.edges) / _KNEE), x)
    return straight + _shift(frozen, plan.shear, x)
