"""Running NUTS, with nutpie, until its diagnostics are clean or more effort would not help."""

from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from fitgrowth.arrays import Floats
from fitgrowth.inference.bayes import arviz_versions
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.transport import Transport
from fitgrowth.inference.mle.search import Search
from fitgrowth.likelihood.design import unlink
from fitgrowth.runtime import cores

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
    vectors: Floats
    statistics: xr.Dataset


def candidates(density: Density, searches: list[Search]) -> list[Floats]:
    """Vectors to look for the mode from: each maximum of the likelihood, and each start."""
    graph, growth = density.graph, searches[0]
    found = []
    for coefficients in [
        growth.best.coefficients,
        *(at for at, _ in growth.visited),
        *growth.starts,
    ]:
        values: dict[str, Any] = {}
        others = [
            s.best.coefficients if coefficients is growth.best.coefficients else s.starts[0]
            for s in searches[1:]
        ]
        for search, own in zip(searches, [coefficients, *others], strict=True):
            design = search.objective.design
            for name, term in design.terms.items():
                mine = own[design.slices[name]]
                if term.regression is None:
                    values[name] = unlink(
                        term.parameter, mine * term.weights[list(term.groups.values()), 0]
                    )
                else:
                    values[f"{name}_basis"] = mine
                    values[f"{name}_coefficients"] = term.regression.to_named @ mine
                if search.objective.is_even(name):
                    values[name] = np.maximum(np.abs(values[name]), 0.01)
                if name in graph.offsets:
                    values[f"{name}_sd"] = 0.2 * term.unit
        found.append(density.vector(values))
    return found


def run(
    transport: Transport, *, draws: int, tune: int, chains: int, seed: int, progress: bool
) -> Chains:
    size = transport.density.size
    model = from_pyfunc(
        size,
        lambda: transport,
        lambda *seeds: lambda z: {"x": np.array(transport.vector(z))},
        [np.dtype("float64")],
        [(size,)],
        ["x"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
    )
    for settings in _ATTEMPTS:
        trace = nutpie.sample(
            model,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=min(chains, cores()),
            seed=seed,
            save_warmup=False,
            progress_bar=progress,
            **settings,
        )
        vectors = arviz_versions.dataset(trace, "posterior")["x"].to_numpy()
        if vectors.shape[1] < draws or np.isnan(vectors).any():
            raise KeyboardInterrupt  # nutpie takes Ctrl-C as a request for the draws so far
        statistics = arviz_versions.dataset(trace, "sample_stats")[list(_STATISTICS)].rename(
            _STATISTICS
        )
        if not 0 < statistics["diverging"].mean() < _HOPELESS:
            break
    return Chains(vectors, statistics.drop_attrs())
