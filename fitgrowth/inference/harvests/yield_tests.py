"""F tests of a law of yield: of given values, of a peak, and of what the groups share."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from fitgrowth.errors import FitError, counted, listing
from fitgrowth.inference.mle import hypotheses
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.linear_hypotheses import Constraint, given_values, same_coefficients
from fitgrowth.inference.mle.test_result import TestResult
from fitgrowth.models.yield_laws import Law

PEAK = "constant final yield, against a peak"


def residual_df(estimate: Estimate) -> int:
    return int(estimate.objective.likelihood.counts.sum()) - estimate.objective.design.size + 1


def _cost(estimate: Estimate, constraints: Sequence[Constraint]) -> tuple[float, int, bool]:
    """Return the likelihood ratio of them all, their number, and whether the fit under them
    converged.
    """
    if not constraints:
        return 0.0, 0, True
    rows, target = (np.concatenate([each[i] for each in constraints]) for i in (0, 1))
    null = hypotheses.null_maximum(estimate, Constraint(rows, target, [], ""))
    if not np.isfinite(null.point.value):
        raise FitError(
            f"The law gives no positive size under {constraints[-1].words}. Test a value nearer to "
            "the estimate."
        )
    return max(2 * (estimate.best.loglik - null.point.loglik), 0.0), len(rows), null.converged


def _f_test(
    estimate: Estimate, words: str, tested: Sequence[Constraint], given: Sequence[Constraint] = ()
) -> TestResult:
    """Return the extra sum of squares of what is `tested`, over that of what is `given`."""
    (before, assumed, _), (after, both, converged) = (
        _cost(estimate, given),
        _cost(estimate, [*given, *tested]),
    )
    statistic, df, spare = max(after - before, 0.0), both - assumed, residual_df(estimate) + assumed
    ratio = np.expm1(min(statistic / estimate.objective.likelihood.counts.sum(), 600)) * spare / df
    notes = [f"given {each.words}, which sets the unit" for each in given]
    notes += ["the fit under it did not converge, so p may be too small"] * (not converged)
    method = f"F = {ratio:.2f} on {df} and {spare} df"
    return TestResult(
        words,
        statistic,
        df,
        float(special.fdtrc(df, spare, ratio)),
        method,
        "; ".join(notes),
        replicate="plot",
    )


def of_values(estimate: Estimate, values: Mapping[str, float], group: object) -> TestResult:
    constraint = given_values(estimate, values, group)
    return _f_test(estimate, constraint.words, [constraint])


def of_peak(estimate: Estimate, law: Law, group: object) -> TestResult:
    """Test for a peak, one-sided.

    Of several groups it asks whether any peaks, with Bonferroni's correction.
    """
    shape, design = law.shape, estimate.objective.design
    assert shape is not None
    results = []
    for name in design.terms[shape.name].groups if group is None else [group]:
        result = of_values(estimate, {shape.name: shape.level}, name)
        value = design.quantity(shape.name, name).contrast @ estimate.best.coefficients
        peaks = shape.side * (value - shape.level) > 0
        results.append((result.p_value / 2 if peaks else 1 - result.p_value / 2, result))
    p_value, result = min(results, key=lambda pair: pair[0])
    method = f"one-sided, {result._reference}"
    if len(results) > 1:
        method += f", in the clearest of {counted(len(results), 'group')} (Bonferroni)"
    words = PEAK + ("" if group is None else f", in group {group}")
    return TestResult(
        words,
        result.statistic,
        1,
        min(p_value * len(results), 1.0),
        method,
        result.note,
        replicate="plot",
    )


def of_sharing(estimate: Estimate, law: Law, names: Sequence[str]) -> TestResult:
    """Test that the groups share some parameters.

    Where the shape differs, so do the units of a or b, and their being equal means nothing.
    """
    design, shape = estimate.objective.design, law.shape
    if len(estimate.objective.likelihood.steps) == 1:
        raise FitError("There is one group, so nothing to compare. Fit with by=.")
    tested = [same_coefficients(design, name, None) for name in dict.fromkeys(names)]
    given = []
    if shape and shape.name not in names and set(names) & set(shape.sets_units):
        given = [same_coefficients(design, shape.name, None)]
    return _f_test(
        estimate, f"the same {listing(dict.fromkeys(names))} in every group", tested, given
    )
