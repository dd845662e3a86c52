"""`sample`, and the PyMC model behind it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from fitgrowth.census.census import Census
from fitgrowth.errors import FitError, FitgrowthWarning, check_count, check_level
from fitgrowth.inference.bayes import sampler
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.draws import Draws
from fitgrowth.inference.bayes.likelihood_op import settled
from fitgrowth.inference.bayes.narrowness import too_narrow
from fitgrowth.inference.bayes.posterior import Posterior, Settings
from fitgrowth.inference.bayes.pymc_graph import Graph
from fitgrowth.inference.bayes.transport import Transport
from fitgrowth.inference.checks import failures
from fitgrowth.inference.design_warnings import all_warnings
from fitgrowth.inference.mle import few_steps
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.search import from_starts
from fitgrowth.inference.plan import Choice, Topic
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.standing_sizes import specify
from fitgrowth.inference.submodel import Submodel
from fitgrowth.inference.workers import chosen_seed
from fitgrowth.likelihood.observation_model import ObservationModel
from fitgrowth.models.base import Model
from fitgrowth.models.individual import Noise
from fitgrowth.progress import stage
from fitgrowth.runtime import meanwhile


def sample(
    census: Census,
    model: Model,
    *,
    by: str | Sequence[str] | None = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    noise: str | Noise = "shared",
    level: float = 0.95,
    varying: str | Sequence[str] = (),
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    tune: int = 200,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the joint posterior of a growth model, by NUTS.

    The first arguments are those of `fit`.

    Args:
        varying: Parameters that differ between replicate plots, by partial pooling. A difference
            between groups is then weighed against the spread between plots.
        priors: PyMC distributions, such as `{"a": pm.LogNormal.dist(0, 0.3)}`, to take the place
            of those in `default_priors`.
        draws: The number of draws to keep from each chain.
        tune: The number of draws before those, in which the sampler adapts.
        chains: The number of chains. They run in parallel, on threads.
        seed: Makes the draws repeatable. Without one, the result records the seed that it used.
        progress: Whether to show a progress bar.
    """
    check_level(level)
    for option, count in {"draws": draws, "tune": tune, "chains": chains}.items():
        check_count(option, count, least=1)
    seed = chosen_seed(seed)
    specification = specify(census, model, by, formulas, fixed, noise, varying=varying)
    specification = _for_priors(specification, priors)
    if (deaths := specification.model.mortality) and deaths.crowding:
        specification = settled(specification)
    graph = _graph(specification, priors)
    if not graph.model.free_RVs:
        raise FitError("Every parameter is fixed, so there is nothing to sample. Free one.")
    submodels = specification.submodels
    with (
        stage("Preparing the sampler", progress),
        meanwhile(lambda: list(map(from_starts, submodels))) as search,
    ):
        density, estimates = Density(graph), search.result()
    likelihood: Any = estimates[0].submodel.likelihood
    while True:
        if likelihood is not specification.likelihood:
            specification = specification.planned(
                [replace(specification.growth, likelihood=likelihood)]
            )
            density = Density(graph := _graph(specification, priors))
        with stage("Finding the posterior's mode", progress):
            candidates = sampler.candidates(density, estimates)
            transport = Transport(density, candidates, estimates[0].coefficients)
        run = sampler.run(
            transport, draws=draws, tune=tune, chains=chains, seed=int(seed), progress=progress
        )
        named = _named(density, run)
        likelihood = _refined(specification, named)
        if likelihood is None or likelihood is specification.likelihood:
            break
    messages = all_warnings(specification) + _too_few_steps(estimates[0])
    messages += too_narrow(specification, estimates, level)
    specification = specification.planned(
        [s.choosing(_increments(s)) for s in specification.submodels]
    )
    if likelihood is None:
        messages.append(
            "The likelihood changes with the solver's tolerance in part of the posterior."
        )
    settings = Settings(int(seed), int(tune), list(priors or {}))
    result = Posterior(specification, named, graph.priors, level, settings, graph.model)
    result.warnings = messages + result.warnings + failures(result._checks)
    for message in result.warnings:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return result


def pymc_model(
    census: Census,
    model: Model,
    *,
    varying: str | Sequence[str] = (),
    priors: Mapping[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Return the `pm.Model` that `sample` draws from.

    `options` are `by`, `formulas`, `fixed`, `noise`.
    """
    specification = specify(census, model, varying=varying, **options)
    specification = settled(_for_priors(specification, priors))
    return _graph(specification, priors).model


def default_priors(
    census: Census, model: Model, *, varying: str | Sequence[str] = (), **options: Any
) -> pd.Series:
    """Return the priors that `sample` would use, in words, by the names that `priors=` takes."""
    specification = specify(census, model, varying=varying, **options)
    return pd.Series(_graph(specification, None).priors, name="prior")


def _for_priors(specification: Specification, priors: Any) -> Specification:
    """Return the specification with the paper's rate, if priors are given for its formula."""
    unit = specification.model.rate_unit()
    if unit and isinstance(priors, Mapping) and f"{unit.rate}_coefficients" in priors:
        return replace(specification, reference_size=None)
    return specification


def _graph(specification: Specification, priors: Mapping[str, Any] | None) -> Graph:
    if priors is not None and not isinstance(priors, Mapping):
        raise FitError("priors must be a mapping, as in priors={'a': pm.LogNormal.dist(0, 1)}.")
    return Graph(specification, priors or {})


def _named(density: Density, run: sampler.Chains) -> Draws:
    model = density.graph.model
    variables, coefficients, log_prior = density.expand(run.vectors)
    posterior = xr.Dataset(
        {
            name: (("chain", "draw", *(model.named_vars_to_dims.get(name) or ())), values)
            for name, values in variables.items()
        },
        coords={
            **run.statistics.coords,
            **{dim: list(labels) for dim, labels in model.coords.items()},
        },
    )
    return Draws(posterior, run.statistics, coefficients, log_prior)


def _refined(specification: Specification, draws: Draws) -> ObservationModel | None:
    """Check the fast solver at a few draws, and return as `ObservationModel.refined` does."""
    likelihood = specification.likelihood
    for step_params in draws.typical(specification)[0]:
        if (checked := likelihood.refined(step_params, slack=10)) is not likelihood:
            return checked
    return likelihood


def _increments(submodel: Submodel) -> Choice:
    reason = "A posterior is that of the likelihood as it stands."
    return Choice(Topic.REPLICATE, submodel.name, "increment", reason)


def _too_few_steps(estimate: Estimate) -> list[str]:
    objective = estimate.objective
    if "shared_sd" not in objective.design.terms or not few_steps.may_be_few(objective):
        return []
    if few_steps.time_course(objective, estimate.starts[0])[1] >= few_steps.SPARE_STEPS:
        return []
    return [
        f"Too few steps ({len(objective.likelihood.steps)}) to separate the random effect of each "
        "interval from the mean curve, so the time course rests on the priors. "
        f"{objective.likelihood.model.remedy()}"
    ]
