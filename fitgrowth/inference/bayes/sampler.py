"""Running NUTS, with nutpie, until its diagnostics are clean or more effort would not help."""

import sys
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from fitgrowth.arrays import Floats
from fitgrowth.inference.bayes import arviz_versions
from fitgrowth.inference.bayes.arviz_versions import LEAST_ESS, MOST_R_HAT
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
_USUAL_DRAWS, _MOST_THINNING = 4000, 3
"""Whoever asks for fewer draws wants speed, and gets a warning in place of a longer run."""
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
        thinning: The draws that were made for each one that is kept.
        retries: The number of divergences in each earlier run, which this one replaced.
    """

    straight: Floats
    statistics: xr.Dataset
    thinning: int = 1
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
    Chains that mix too slowly for their length are run for longer, and thinned.
    """
    evaluate: Evaluate = on_one_core(transport) if chains >= cores() else transport
    options, seeds = {"draws": draws, "tune": tune, "progress_bar": progress}, count(seed)
    retries: list[int] = []
    for settings in _ATTEMPTS:
        more = partial(_chains, transport, evaluate, chains, **options, **settings)
        runs = [latest := more(seed=next(seeds))]
        while len(runs) < _MOST_THINNING and _needs_more(latest, transport.density):
            runs.append(more(seed=next(seeds)))
            latest = _thinned(runs)
        diverging = latest.statistics["diverging"].to_numpy()
        if settings is _ATTEMPTS[-1] or not 0 < diverging.mean() < _HOPELESS:
            break
        retries.append(int(diverging.sum()))
    return latest._replace(retries=tuple(retries))


def _needs_more(chains: Chains, density: Density) -> bool:
    """Return whether sound chains of the usual length fall a little short of R-hat or ESS."""
    diverging = chains.statistics["diverging"].to_numpy()
    if diverging.any() or len(diverging) < 2 or diverging.size < _USUAL_DRAWS:
        return False
    reported = np.ones(density.size, dtype=bool)
    for name in density.graph.offsets:
        reported[density.slices[f"{name}_z"]] = False
    r_hat, ess = arviz_versions.diagnostics(chains.straight[..., reported])
    is_short = r_hat.max() > MOST_R_HAT or ess.min() < LEAST_ESS
    return bool(is_short and ess.min() * _MOST_THINNING > LEAST_ESS * chains.thinning)


def _thinned(runs: list[Chains]) -> Chains:
    """Return the runs one after another, thinned to the length of one. No divergence is lost."""
    step, joined = len(runs), xr.concat([each.statistics for each in runs], "draw")
    statistics = joined.isel(draw=slice(None, None, step))
    diverging = joined["diverging"].to_numpy().reshape(joined.sizes["chain"], -1, step).any(axis=2)
    statistics = statistics.assign_coords(draw=runs[0].statistics["draw"])
    straight = np.concatenate([each.straight for each in runs], axis=1)[:, ::step]
    return Chains(straight, statistics.assign(diverging=(("chain", "draw"), diverging)), step)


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
