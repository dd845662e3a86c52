"""Single plants grown through a stretch of time, under the nonlinear model and all its noise.

Arrays are over (draw, plant). A value may also be one for all draws, or for all plants.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.compiling.kept import kept
from fitgrowth.likelihood import flow, model_checks, runge_kutta
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.neighbours import sums
from fitgrowth.likelihood.neighbours.pairs import Pairs
from fitgrowth.likelihood.packing import padded_width
from fitgrowth.models.growth import DiffusionModel, GrowthModel
from fitgrowth.models.noise import NOISE, end_size, with_noise
from fitgrowth.models.spatial import CROWDING, GROWING
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name
from fitgrowth.runtime import double_precision, on_cores

Values = Mapping[str, Any]
_AT_ONCE = 2**13
_TOLERANCE = 1e-5
"""Of the many solves behind a forecast, whose own luck is far larger."""
_SLOWEST = 1e-6
"""A vigour below -1 stops a plant, and does not shrink it."""


class Grown(NamedTuple):
    """The median size, and the sd of its noise on the Box-Cox scale, relative to it."""

    median: Floats
    cv: Floats


class Grower:
    """A model in one plot. `exact` takes adaptive diffrax in place of the quick solver."""

    def __init__(self, model: GrowthModel, number: float, area: float, *, exact: bool) -> None:
        self._frozen, self._constants = Frozen(model), np.array([number, area], dtype=float)
        self._exact, self._ranks = exact, model_checks.needs_ranks(model)

    def surroundings(
        self, pairs: Pairs, values: Values, size: Floats, weight: Any = 1.0
    ) -> dict[str, Floats]:
        """A spatial model's, which must be among the `values` that the plants then grow by."""
        return sums.drawn(self._frozen, pairs, values, size, weight + 0 * size)

    @double_precision
    def __call__(
        self,
        values: Values,
        size: Floats,
        duration: float,
        *,
        pace: Any = 1.0,
        vigour: Any = 0.0,
        weight: Any = 1.0,
        share: float = 1.0,
        growth_cv: Any = 0.0,
        pairs: Pairs | None = None,
    ) -> Grown:
        """Through a `share` of a step of that `duration`, at `pace` times the model's rate."""
        (draws, plants), own = size.shape, self._frozen.model.parameters
        width = int(padded_width(max(self._constants[0] * self._exact, plants)))
        length = min(max(_AT_ONCE // width, 1), draws)
        factor = np.maximum(1 + vigour, _SLOWEST) + 0 * size
        named = [values[p.name] for p in (*own, *NOISE)]
        named += [values[name] for name in self._frozen.signature.gives]
        each = any(np.ndim(value) == 2 and np.shape(value)[1] > 1 for value in named)
        rows = [np.broadcast_to(value, size.shape if each else (draws, 1)) for value in named]
        arrays = np.log(size), pace * factor * share, weight + 0 * size
        responses = bool(np.any(growth_cv))
        columns = np.minimum(np.arange(width), plants - 1)
        growing = pairs.growing if pairs and pairs.stems.founders else None
        growing = jax.tree.map(lambda part: part[columns], growing)

        def batch(first: int) -> Array:
            at = np.minimum(first + np.arange(length), draws - 1)
            start, paces, weights = (array[at][:, columns] for array in arrays)
            weights[:, plants:] = 0
            theta = np.stack([row[at][:, columns] if each else row[at, 0] for row in rows], axis=-1)
            options = self._frozen, self._exact, self._ranks, responses
            return _grow(
                *options, theta, start, paces, weights, np.log(duration), self._constants, growing
            )

        found = np.concatenate(on_cores(batch, range(0, draws, length)))[:draws, :, :plants]
        log_median, log_cv, h = found.swapaxes(0, 1)
        own_variance = isinstance(self._frozen.model, DiffusionModel)
        variance = np.exp(2 * log_cv) * (1 if own_variance else share)
        variance += (growth_cv * h / factor) ** 2 / share
        return Grown(np.exp(log_median), np.sqrt(variance))


@kept(static=4, seldom=True)
def _grow(
    frozen: Frozen,
    exact: bool,
    ranks: bool,
    responses: bool,
    values: Array,
    start: Array,
    pace: Array,
    weight: Array,
    log_duration: Array,
    constants: Array,
    growing: Any,
) -> Array:
    """Over (draw, 3, plant): the two of `end_size`, and with `responses` the h of the log size."""
    model = frozen.model

    def one(values: Array, start: Array, pace: Array, weight: Array) -> Array:
        order: Any = slice(None)
        stand = Stand(weight, *constants)
        if ranks:
            order = jnp.argsort(start)
            start, pace, weight = start[order], pace[order], weight[order]
            values = values[order] if values.ndim == 2 else values
            ties = jnp.stack([jnp.searchsorted(start, start, side) for side in ("left", "right")])
            stand = stand._replace(weight=weight, ties=ties, own=weight)
        params, span = by_name(model.parameters, values), jnp.exp(log_duration) * pace
        for i, name in enumerate(frozen.signature.gives, len(model.parameters) + len(NOISE)):
            params |= {name: values[..., i], GROWING: growing}
        state = flow.first_state(model, start)
        field = flow.field(model, params, start, span, stand)
        if responses:
            field = flow.with_responses(model, params, span, stand)
            state = jnp.pad(state, [(0, 2), (0, 0)])
        state = flow.integrate(field, state) if exact else _quickly(field, state)
        noise = by_name(NOISE, values[..., len(model.parameters) :])
        logs = end_size(model, noise, log_duration, state)
        found = jnp.stack([*logs, state[-1] * responses])
        return found.at[:, order].set(found)

    return jax.vmap(one)(values, start, pace, weight)


def _quickly(field: flow.Field, state: Array) -> Array:
    def of_rows(rows: Array) -> Array:
        return field(rows[0])[None]

    start = runge_kutta.Reached(state[None], of_rows(state[None]))
    options: Any = {"first": jnp.ones(()), "most": runge_kutta.MOST_STRIDES}
    end = runge_kutta.advance(of_rows, start, jnp.ones(()), tolerance=_TOLERANCE, **options)[0]
    return end.state[0]


def noisy(values: Values, grown: Grown, rng: Any) -> Floats:
    return with_noise(*grown, values["boxcox"], rng, values.get("tail_df", np.inf))


def error_cv(values: Values, size: Floats) -> Floats:
    return values.get("error_sd", 0) * size ** (values.get("error_power", 0.5) - 1)


def measured(values: Values, size: Floats, rng: Any) -> Floats:
    """With errors of measurement, if there are any."""
    cv = error_cv(values, size)
    return noisy(values, Grown(size, cv), rng) if np.any(values.get("error_sd", 0)) else size


def later_vigour(values: Values, vigour: Floats, lag: Any, rng: Any) -> Floats:
    """After that time. After an infinite one it is a new plant's."""
    if not np.any(sd := values.get("vigour_sd", 0)):
        return vigour
    with np.errstate(invalid="ignore"):
        kept = np.where(np.isinf(lag), 0.0, np.exp(-lag / values["vigour_time"]))
    return kept * vigour + sd * np.sqrt(1 - kept**2) * rng.standard_normal(vigour.shape)


def hazard(model: GrowthModel, values: Values, start: Floats, end: Floats) -> Floats:
    """The mean rate of death on the way."""
    if model.mortality is None:
        return 0 * start
    growth = np.log(end / start) * (model.mortality.rates == "instantaneous")
    sizes = (start * np.exp(growth * share) for share in np.arange(1, 16, 2) / 16)
    level = values["a_m"]
    if model.mortality.crowding:
        level = level + values["crowding_m"] * (values[CROWDING] - 1)
    rates = (np.exp(np.minimum(level + values["b_m"] * size, 50)) for size in sizes)
    return sum(rates, 0 * start) / 8
