"""What the sampler found, and each step's parameter values in each draw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fitgrowth.arrays import Floats
from fitgrowth.census.covariates import ALL
from fitgrowth.inference.mle.derived import derived_values
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.design import unlink
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.likelihood.terms import reported_cells

UNADJUSTED = "unadjusted_"
"""Begins the name of a group that has the draws from before any widening."""


class Draws(NamedTuple):
    """The draws of a posterior. Arrays begin with the axes (chain, draw).

    Attributes:
        unadjusted: If these were widened to a robust covariance, the draws before that.
    """

    variables: xr.Dataset
    statistics: xr.Dataset
    coefficients: list[Floats]
    log_prior: Floats
    unadjusted: Any = None

    @property
    def sampled(self) -> "Draws":
        """The draws of the likelihood as it stands, which residuals and LOO must use."""
        return self.unadjusted or self

    @property
    def varying(self) -> list[str]:
        of_plots = [str(name) for name, values in self.variables.items() if "plot" in values.dims]
        return [name.removesuffix("_offset") for name in of_plots if name.endswith("_offset")]

    def as_groups(self, prefix: str = "") -> dict[str, Any]:
        """Return the groups of a saved file."""
        axes = "chain", "draw"
        coefficients = {
            f"part_{i}": ((*axes, f"coefficient_{i}"), values)
            for i, values in enumerate(self.coefficients)
        }
        return {
            f"{prefix}posterior": self.variables,
            "sample_stats": self.statistics,
            f"{prefix}coefficients": coefficients | {"log_prior": (axes, self.log_prior)},
        } | (self.unadjusted.as_groups(UNADJUSTED) if self.unadjusted else {})

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset], prefix: str = "") -> "Draws":
        saved = groups[f"{prefix}coefficients"]
        is_adjusted = not prefix and f"{UNADJUSTED}posterior" in groups
        return cls(
            groups[f"{prefix}posterior"],
            groups["sample_stats"],
            [saved[f"part_{i}"].to_numpy() for i in range(len(saved) - 1)],
            saved["log_prior"].to_numpy(),
            cls.from_groups(groups, UNADJUSTED) if is_adjusted else None,
        )

    def typical(self, specification: Specification) -> list[Floats]:
        """Return `step_params` for a dozen draws from all over the posterior."""
        spread = np.linspace(0, self.log_prior.size - 1, 12).astype(int)
        return self.sampled.step_params(specification, np.unique(spread))

    def step_params(self, specification: Specification, chosen: Any = slice(None)) -> list[Floats]:
        """Return for each submodel each step's parameter values in the chosen draws."""
        by_submodel = []
        for submodel, coefficients in zip(specification.submodels, self.coefficients, strict=True):
            design, plots = submodel.design, submodel.likelihood.steps.frame["plot"].to_numpy()
            flat = coefficients.reshape(self.log_prior.size, -1)[chosen]
            linked = np.array([design.linked(row) for row in flat])
            for column, name in enumerate(design.terms):
                if name in self.varying:
                    offsets = self.variables[f"{name}_offset"].sel(plot=plots).to_numpy()
                    linked[:, :, column] += offsets.reshape(-1, len(plots))[chosen]
            by_submodel.append(np.array([design.natural(rows)[0] for rows in linked]))
        return by_submodel


def quantities(specification: Specification, draws: Draws) -> tuple[pd.DataFrame, Floats, Floats]:
    """Return the summary's `parameter, group`, and their draws on the link and natural scales."""
    model, keys, linked, natural = specification.model, [], [], []
    for submodel, coefficients in zip(specification.submodels, draws.coefficients, strict=True):
        conversion = submodel.rate_conversion
        for parameter, group, contrast, *_ in submodel.design.quantities():
            keys.append((parameter.name, group))
            linked.append(coefficients @ contrast)
            if conversion and parameter.name == conversion.unit.rate:
                exponent = coefficients[..., conversion.places] @ conversion.exponent_row(group)
                linked[-1] = linked[-1] + conversion.shift(exponent)
            natural.append(unlink(parameter, linked[-1]))
    if model.derived(dict.fromkeys((p.name for p in model.parameters), 1.0)):
        step_param_sets = draws.step_params(specification)[0]
        derived = derived_values(model, specification.growth.design, step_param_sets)
        keys += derived
        natural += [values.reshape(draws.log_prior.shape) for values in derived.values()]
        linked += map(np.log, natural[-len(derived) :])
    for name in draws.varying:
        keys.append((f"{name}_sd", ALL))
        natural.append(draws.variables[f"{name}_sd"].to_numpy())
        linked.append(natural[-1])
    rows = pd.DataFrame(keys, columns=["parameter", "group"])
    return rows, np.stack(linked, axis=-1), np.stack(natural, axis=-1)


def values_of_plots(specification: Specification, draws: Draws) -> tuple[pd.DataFrame, Floats]:
    """Return `plot, parameter` of what varies, and the draws of those in each plot's first step."""
    keys, parts = [], [np.zeros((draws.log_prior.size, 0))]
    step_param_sets = draws.step_params(specification) if draws.varying else []
    for submodel, step_params in zip(specification.submodels, step_param_sets, strict=False):
        steps, conversion = submodel.likelihood.steps, submodel.rate_conversion
        names = [parameter.name for parameter in submodel.design.parameters]
        named = dict(zip(names, np.moveaxis(step_params[:, steps.first_steps], -1, 0), strict=True))
        if conversion:
            named = dict(to_published(specification.model, named, steps.reference_size, np))
        for name in (name for name in draws.varying if name in names):
            keys += [(plot, name) for plot in steps.frame["plot"].unique()]
            parts.append(named[name])
    return pd.DataFrame(keys, columns=["plot", "parameter"]), np.hstack(parts)


def in_an_average_step(specification: Specification, draws: Draws, name: str) -> dict[str, Floats]:
    """Return a parameter of each step in an average step, for each kind of plant in its formula.

    The result is empty for any other parameter. A rate is that at the reference size, if there is
    one.
    """
    for submodel, coefficients in zip(specification.submodels, draws.coefficients, strict=True):
        design, term = submodel.design, submodel.design.terms.get(name)
        if term and term.parameter.per_step and term.regression:
            level = np.mean(coefficients[..., design.slices[name]] * term.weights[:, 0], axis=-1)
            within, rows = coefficients[..., design.within_plot(name)], term.regression.design_rows
            return {
                kind: unlink(term.parameter, level + within @ rows[cell] * term.unit)
                for kind, cell in reported_cells(term.regression).items()
            }
    return {}
