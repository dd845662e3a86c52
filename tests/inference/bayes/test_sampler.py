from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from fitgrowth.inference.bayes import sampler


def run(monkeypatch, divergences, repeats=1, draws=1000, size=1):
    """Run chains that repeat each value, and in which run i has `divergences[i]` in one chain."""
    runs = count()

    def fake(transport, evaluate, chains, draws, seed, **settings):
        values = np.random.default_rng(seed).standard_normal((chains, draws // repeats, size))
        diverging, number = np.zeros((chains, draws), dtype=bool), next(runs)
        diverging[1, 1 : 4 * divergences[number] : 4] = True
        columns = {"diverging": diverging, "run": np.full(diverging.shape, number)}
        statistics = xr.Dataset({name: (("chain", "draw"), v) for name, v in columns.items()})
        return sampler.Chains(values.repeat(repeats, axis=1), statistics)

    monkeypatch.setattr(sampler, "_chains", fake)
    monkeypatch.setattr(sampler, "on_one_core", lambda transport: transport)
    density = SimpleNamespace(size=size, graph=SimpleNamespace(offsets={}))
    return sampler.run(
        SimpleNamespace(density=density), draws=draws, tune=1, chains=4, seed=0, progress=False
    )


@pytest.mark.parametrize(
    ("divergences", "retries"), [([0], ()), ([1, 0], (1,)), ([5, 2, 1], (5, 2)), ([200], ())]
)
def test_a_divergence_replaces_every_chain_and_is_recorded(monkeypatch, divergences, retries):
    chains = run(monkeypatch, divergences)
    assert (chains.statistics["run"] == len(retries)).all()
    assert (chains.retries, chains.statistics["diverging"].sum()) == (retries, divergences[-1])


def test_slow_chains_are_lengthened_and_thinned(monkeypatch):
    chains = run(monkeypatch, [0, 0], repeats=10)
    assert chains.thinning > 1
    assert (chains.statistics["run"] == 1).all()
    assert chains.straight.shape == (4, 1000, 1)
    assert len(np.unique(chains.straight)) == 400 * chains.thinning
    assert run(monkeypatch, [0], repeats=10, draws=500).thinning == 1


@pytest.mark.parametrize(
    ("divergences", "repeats", "retries"),
    [([0], 1, ()), ([200, 0], 1, (200,)), ([0] * 3, 10, (0,))],
)
def test_short_trajectories_are_kept_only_if_all_is_well(
    monkeypatch, divergences, repeats, retries
):
    assert run(monkeypatch, divergences, repeats, size=60).retries == retries


def test_thinning_hides_no_divergence(monkeypatch):
    assert run(monkeypatch, [0, 3, 0], repeats=10).retries == (3,)
