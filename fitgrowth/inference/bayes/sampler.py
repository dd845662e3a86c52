"""Running NUTS, with nutpie, until its diagnostics are clean or more effort would not help."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from fitgrowth.arrays import Floats
from fitgrowth.inference.bayes import arviz_versions
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.pymc_graph import AT_REFERENCE_SIZE
from fitgrowth.inference.bayes.transport import Transport
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.likelihood.design import unlink
from fitgrowth.progress import stage
from fitgrowth.runtime import cores, on_one_core

Evaluate = Callable[[Floats], tuple[float, Floats]]
WORTH_FUSING = 1200
"""Fewer draws than these are done before one fused function would be compiled."""
_ATTEMPTS = (
    {"target_accept": 0.93, "maxdepth": 6},
    {"target_accept": 0.98, "maxdepth": 6},
    {"target_accept": 0.995, "maxdepth": 7},
)
_HOPELESS = 0.03
"""With a larger share of divergences, smaller steps would take long and not remove them."""
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "logp": "lp",
}


class Chains(NamedTuple):
    """One run of all the chains.

    Attributes:
        straight: The straightened variables, over (chain, draw, entry).
        retries: The number of divergences in each earlier run, which this one replaced.
    """

    straight: Floats
    statistics: xr.Dataset
    retries: tuple[int, ...] = ()


def candidates(density: Density, estimates: list[Estimate]) -> list[Floats]:
    """Return vectors to look for the mode from: each maximum of the likelihood, and each start."""
    graph, growth = density.graph, estimates[0]
    vectors = []
    for coefficients in [
        growth.best.coefficients,
        *(at for at, _ in growth.visited),
        *growth.starts,
    ]:
        values: dict[str, Any] = {"shared_sd": 0.1}
        others = [
            s.best.coefficients if coefficients is growth.best.coefficients else s.starts[0]
            for s in estimates[1:]
        ]
        for estimate, vector in zip(estimates, [coefficients, *others], strict=True):
            design = estimate.objective.design
            for name, term in design.terms.items():
                mine = vector[design.slices[name]]
                if term.regression is None or term.parameter.per_step:
                    values[name] = unlink(
                        term.parameter, mine * term.weights[list(term.groups.values()), 0]
                    )
                    if conversion := estimate.conversion_of(name):
                        exponent = conversion.exponent_rows @ vector[conversion.places]
                        values[name + AT_REFERENCE_SIZE] = values[name]
                        values[name] = values[name] * np.exp(conversion.shift(exponent))
                if term.regression is not None:
                    mine = vector[design.places(name)][-term.to_named.shape[1] :]
                    values[f"{name}_basis"] = mine
                    values[f"{name}_coefficients"] = term.to_named @ mine
                if estimate.objective.is_sd(name):
                    values[name] = np.maximum(np.abs(values[name]), 0.01 * term.unit)
                if name in graph.offsets:
                    values[f"{name}_sd"] = 0.2 * term.unit
        vectors.append(density.vector(values))
    return vectors


def run(
    transport: Transport, *, draws: int, tune: int, chains: int, seed: int, progress: bool
) -> Chains:
    """Run the chains, and if a few draws diverge, all of them again with shorter steps.

    Keeping the chains that did not diverge would keep those that missed the difficult region.
    """
    evaluate: Evaluate = on_one_core(transport) if chains >= cores() else transport
    options = {"draws": draws, "tune": tune, "progress_bar": progress}
    retries: list[int] = []
    for attempt, settings in enumerate(_ATTEMPTS):
        latest = _chains(transport, evaluate, chains, seed=seed + attempt, **options, **settings)
        diverging = latest.statistics["diverging"].to_numpy()
        if not 0 < diverging.mean() < _HOPELESS:
            break
        retries.append(int(diverging.sum()))
    return latest._replace(retries=tuple(retries[:attempt]))


def _chains(transport: Transport, evaluate: Evaluate, chains: int, **settings: Any) -> Chains:
    size = transport.density.size
    model = from_pyfunc(
        size,
        lambda: evaluate,
        lambda *seeds: lambda z: {"x": np.array(transport.straight(z))},
        [np.dtype("float64")],
        [(size,)],
        ["x"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
    )
    running = nutpie.sample(
        model,
        chains=chains,
        cores=min(chains, 2 * cores()),  # a chain often waits for Python, or for XLA's threads
        save_warmup=False,
        blocking=False,
        **settings,
    )
    try:
        # nutpie's own bar is drawn only on a terminal or in a notebook.
        with stage("Sampling", settings["progress_bar"] and not sys.stderr.isatty()):
            trace = running.wait()
    except BaseException:  # left to itself, nutpie takes Ctrl-C as a request for the draws so far
        running.cancel()
        raise
    statistics = arviz_versions.dataset(trace, "sample_stats")[list(_STATISTICS)].rename(
        _STATISTICS
    )
    straight = arviz_versions.dataset(trace, "posterior")["x"].to_numpy()
    return Chains(straight, statistics.drop_attrs())
