"""The few calls in which ArviZ 0.23 and ArviZ 1 differ."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fitgrowth.arrays import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 at every import
    import arviz as az

MOST_R_HAT, LEAST_ESS = 1.01, 400
"""The bounds that Vehtari and others (2021) advise."""
_OLD = az.__version__.startswith("0.")


class Loo(NamedTuple):
    pointwise: Floats
    effective_parameters: float
    pareto_k: Floats


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return an InferenceData, or in ArviZ 1 a DataTree."""
    return az.InferenceData(**groups) if _OLD else xr.DataTree.from_dict(dict(groups))


def dataset(idata: Any, group: str) -> xr.Dataset:
    return idata[group] if _OLD else idata[group].to_dataset()


def diagnostics(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised R-hat and bulk ESS of an array (chain, draw, quantity)."""
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # too few draws give NaN, which the caller reports
        ess = az.ess(data, method="bulk")["x"].to_numpy()
        return az.rhat(data)["x"].to_numpy() if len(draws) > 1 else ess * np.nan, ess


def hdi(draws: Floats, level: float) -> Floats:
    """Return the lower and upper ends, for an array (chain, draw, quantity)."""
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    bounds = az.hdi(data, hdi_prob=level) if _OLD else az.hdi(data, prob=level)
    return bounds["x"].transpose(..., "quantity").to_numpy()


def loo(posterior: xr.Dataset, pointwise: Floats) -> Loo:
    """Return PSIS-LOO from log-likelihoods over (chain, draw, unit)."""
    likelihood = xr.Dataset({"size": (("chain", "draw", "unit"), pointwise)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller words the warning about Pareto k
        result = az.loo(
            container({"posterior": posterior, "log_likelihood": likelihood}), pointwise=True
        )
    each, effective = (result.loo_i, result.p_loo) if _OLD else (result.elpd_i, result.p)
    return Loo(np.asarray(each), float(effective), np.asarray(result.pareto_k))
