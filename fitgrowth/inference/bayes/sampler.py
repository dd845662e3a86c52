"""Running NUTS, with nutpie, until its diagnostics are clean or more effort would not help."""

import sys
from collections.abc import Callable
from functools import partial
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
from fitgrowth.runtime import on_one_core
from fitgrowth.threads import cores

Evaluate = Callable[[Floats], tuple[float, Floats]]
WORTH_FUSING = 1200
"""Fewer draws than these are done before one fused function would be compiled."""
_ATTEMPTS = (
    {"target_accept": 0.93, "maxdepth": 6},
    {"target_accept": 0.98, "maxdepth": 6},
    {"target_accept": 0.995, "maxdepth": 7},
)
_MANY_VALUES, _SHORT_TRAJECTORIES = 50, {"target_accept": 0.8, "maxdepth": 3}
"""With so many values NUTS takes 15 steps where 7 mostly do, so a run with those is tried first."""
_HOPELESS = 0.03
"""With a larger share of divergences, smaller steps would take long and not remove them."""
_AMPLE_ESS, _MOST_THINNING = 1000, 4
"""With a smaller ESS than this, chance often takes some R-hat above its limit."""
_USUAL_DRAWS = 4000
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

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())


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
    Chains that mix too slowly for their length are replaced by longer ones, which are thinned.
    """
    evaluate: Evaluate = on_one_core(transport) if chains >= cores() else transport
    sample = partial(_chains, transport, evaluate, chains, tune=tune, progress_bar=progress)
    seeds = map(int, np.random.SeedSequence(seed).generate_state(len(_ATTEMPTS) + 2))
    thinning, retries, density = 1, list[int](), transport.density
    is_usual = chains > 1 and chains * draws >= _USUAL_DRAWS
    if is_usual and density.size >= _MANY_VALUES:
        latest = sample(draws=draws, seed=next(seeds), **_SHORT_TRAJECTORIES)
        if not latest.divergences and _mixing(latest, density).is_good:
            return latest
        retries.append(latest.divergences)
    for settings in _ATTEMPTS:
        latest = sample(draws=draws * thinning, seed=next(seeds), **settings)
        may_lengthen = is_usual and thinning == 1 and not latest.divergences
        if may_lengthen and (thinning := _mixing(latest, density).thinning) > 1:
            latest = sample(draws=draws * thinning, seed=next(seeds), **settings)
        latest = _thinned(latest, thinning)
        if settings is _ATTEMPTS[-1] or not 0 < latest.divergences < _HOPELESS * chains * draws:
            break
        retries.append(latest.divergences)
    return latest._replace(retries=tuple(retries))


class _Mixing(NamedTuple):
    """The worst R-hat and ESS of a run."""

    r_hat: float
    ess: float

    @property
    def is_good(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.ess >= LEAST_ESS

    @property
    def thinning(self) -> int:
        """How many times as long the chains should run; 1 if there is no need, or no hope."""
        if self.is_good or not self.ess * _MOST_THINNING > LEAST_ESS:
            return 1
        return int(np.clip(np.ceil(_AMPLE_ESS / self.ess), 2, _MOST_THINNING))


def _mixing(chains: Chains, density: Density) -> _Mixing:
    reported = np.ones(density.size, dtype=bool)
    for name in density.graph.offsets:
        reported[density.slices[f"{name}_z"]] = False
    r_hat, ess = arviz_versions.diagnostics(chains.straight[..., reported])
    return _Mixing(r_hat.max(), ess.min())


def _thinned(chains: Chains, step: int) -> Chains:
    """Return one of each `step` draws. It is marked as divergent if any of them was."""
    diverging = chains.statistics["diverging"].to_numpy()
    diverging = diverging.reshape(len(diverging), -1, step).any(axis=2)
    statistics = chains.statistics.isel(draw=slice(None, None, step))
    statistics = statistics.assign_coords(draw=np.arange(diverging.shape[1]))
    statistics = statistics.assign(diverging=(("chain", "draw"), diverging))
    return Chains(chains.straight[:, ::step], statistics, step)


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
