"""The test that neighbours do not matter.

Under that hypothesis the reach vanishes from the model, so the likelihood ratio is not chi-squared.
The test takes the largest score for an effect of Z over several reaches, and bootstraps its law by
flipping the sign of what each plant, or each block of ground, adds to it (Hansen's method).

With dominance, Z falls with a plant's size wherever it stands, and would take up any fault in the
effect of size. So only the part of Z that size and the covariates do not explain is tested.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.errors import counted
from fitgrowth.inference.mle.choose_noise import search
from fitgrowth.inference.mle.hypotheses import TestResult
from fitgrowth.inference.mle.plot_effects import vary
from fitgrowth.inference.mle.replicates.units import units_of
from fitgrowth.inference.mle.search import Search
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.neighbours import cutoff
from fitgrowth.models import individual
from fitgrowth.models.base import Hypothesis
from fitgrowth.models.spatial import CROWDING, is_spatial
from fitgrowth.models.values import all_parameters

_RUNS, _MOST_FLIPPED = 9999, 300
"""The sum of more units than that is drawn from its normal law."""
_DEGREE, _NUDGE = 4, 1e-3


def hypothesis(specification: Specification) -> Hypothesis | None:
    """That of a spatial model, unless its value is held."""
    model = specification.model
    found = model.no_neighbours if is_spatial(model) else None
    return None if found is None or found.name in specification.fixed else found


def without_map(specification: Specification) -> Specification:
    """Of growth on the same increments, under a spatial model's plain form."""
    assert is_spatial(specification.model)
    plain = specification.model.without_map()
    assert plain is not None
    names = {p.name for p in all_parameters(plain, individual.terms_of(specification.kind))}
    given: Any = {
        option: {name: v for name, v in getattr(specification, option).items() if name in names}
        for option in ("formulas", "fixed", "regressions")
    }
    return replace(specification, model=plain, varying=(), **given)


def test(specification: Specification, found: Search) -> TestResult:
    tested, plain = hypothesis(specification), without_map(specification)
    assert tested is not None
    null = simple = search(plain.growth)
    if names := [n for n in found.objective.design.effects.sds if n in null.objective.design.terms]:
        null = vary(null, names)
    if part := plain.growth.simpler():
        simple = search(part)
    unit = "block" if found.replicate == "block" else "plant"
    shares, kept = _shares(simple, _crowding(specification), unit)
    design = found.objective.design
    own: Any = specification.model
    df = sum(len(design.places(p.name)) for p in own.spatial_parameters if p.name in design.terms)
    return TestResult(
        f"{tested.name} = {tested.value:g}",
        max(2 * (found.best.loglik - null.best.loglik), 0.0),
        df,
        _p_value(shares, kept),
        f"largest score over reaches, by a wild bootstrap of {counted(len(shares), unit)}",
        replicate=unit,
    )


def _crowding(specification: Specification) -> Floats:
    """Z over (plant, trial). Nothing in it depends on how the plants grew."""
    model, near, steps = specification.model, specification.likelihood.near, specification.steps
    assert is_spatial(model)
    assert near is not None
    start = {p.name: p.start for p in model.parameters}
    trials = [start | dict(trial) | specification.fixed for trial in model.trials(steps)]
    middle = float(np.median([cutoff.radius(model, trial) for trial in trials]))
    near = near.cut_at(cutoff.affordable(near.pairs.stems, middle))
    return np.column_stack([near.named(near.at(trial))[CROWDING] for trial in trials])


def _shares(null: Search, crowding: Floats, unit: str) -> tuple[Floats, float]:
    """What each unit adds to each trial's score, and the share of their variance that is left."""
    likelihood = null.objective.likelihood
    steps, local = likelihood.steps, null.objective.design.local(null.best.coefficients)
    effect, seen = likelihood.scores(local).effect, steps.measured
    residual, faster = (
        likelihood.given(local, effect + move).standardised(steps.end)[seen]  # type: ignore[attr-defined]
        for move in (0, _NUDGE)
    )
    slope = (residual - faster) / _NUDGE
    traits = np.empty((len(slope), 0)) if steps.traits is None else steps.traits[seen]
    columns = np.c_[residual, slope[:, None] * crowding[seen], slope[:, None] * traits]
    columns, used = _free_of_size(steps, slope, columns)
    columns, others = np.split(columns, [1 + crowding.shape[1]], axis=1)
    if others.size:
        columns = columns - others @ np.linalg.lstsq(others, columns, rcond=1e-9)[0]
    which = np.unique(units_of(steps, unit)[seen], return_inverse=True)[1]
    summed = sparse.csr_array((np.ones(len(which)), (which, np.arange(len(which)))))
    return summed @ (columns[:, :1] * columns[:, 1:]), 1 - (used + traits.shape[1]) / len(slope)


def _free_of_size(steps: Steps, slope: Floats, columns: Floats) -> tuple[Floats, int]:
    """Less each step's own polynomial in log size, and the number of coefficients that took."""
    size, used = np.log(steps.size[steps.measured]), 0
    for own in np.split(np.arange(len(size)), np.cumsum(steps.residuals)[:-1]):
        x = (size[own] - size[own].mean()) / (np.ptp(size[own]) or 1)
        basis = slope[own, None] * legendre.legvander(2 * x, min(_DEGREE, len(own) // 5))
        columns[own] -= basis @ np.linalg.lstsq(basis, columns[own])[0]
        used += basis.shape[1]
    return columns, used


def _p_value(shares: Floats, kept: float) -> float:
    shares = shares / (np.linalg.norm(shares, axis=0) + 1e-300)
    observed, rng = (
        np.abs(shares.sum(axis=0)).max() * np.sqrt(max(kept, 0)),
        np.random.default_rng(0),
    )
    if len(shares) <= _MOST_FLIPPED:
        drawn = rng.choice([-1.0, 1.0], (_RUNS, len(shares))) @ shares
    else:
        root = np.linalg.qr(shares, mode="r")
        drawn = rng.standard_normal((_RUNS, len(root))) @ root
    return float((1 + np.sum(np.abs(drawn).max(axis=1) >= observed - 1e-9)) / (_RUNS + 1))


def doubts(result: TestResult, level: float) -> list[str]:
    return [
        f"Neighbours are not shown to matter (p = {result.p_value:.2g} for {result.hypothesis}). "
        "Their reach then means nothing, and the intervals of the spatial parameters are no test "
        "of them."
    ] * (result.p_value >= 1 - level)
