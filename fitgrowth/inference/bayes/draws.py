"""What the sampler found, and each step's parameter values in each draw."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fitgrowth.arrays import Floats
from fitgrowth.inference.specification import Specification


class Draws(NamedTuple):
    """What the sampler found. Arrays begin with the axes (chain, draw)."""

    variables: xr.Dataset
    statistics: xr.Dataset
    coefficients: list[Floats]
    log_prior: Floats

    @property
    def varying(self) -> list[str]:
        of_plots = [str(name) for name, values in self.variables.items() if "plot" in values.dims]
        return [name.removesuffix("_offset") for name in of_plots if name.endswith("_offset")]

    def typical(self, specification: Specification) -> list[Floats]:
        """Return `step_params` for a dozen draws from all over the posterior."""
        spread = np.linspace(0, self.log_prior.size - 1, 12).astype(int)
        return self.step_params(specification, np.unique(spread))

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
