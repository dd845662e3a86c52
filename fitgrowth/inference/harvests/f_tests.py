"""F tests of the extra sum of squares: of given values, and of what treatments share."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from fitgrowth.errors import FitError
from fitgrowth.inference.mle import hypotheses
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.linear_hypotheses import Constraint, given_values
from fitgrowth.inference.mle.test_result import TestResult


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
            f"The curve has no positive size under {constraints[-1].words}. Test a value nearer to "
            "the estimate."
        )
    return max(2 * (estimate.best.loglik - null.point.loglik), 0.0), len(rows), null.converged


def f_test(
    estimate: Estimate, words: str, tested: Sequence[Constraint], given: Sequence[Constraint] = ()
) -> TestResult:
    """Return the extra sum of squares of what is `tested`, over that of what is `given`."""
    (before, assumed, _), (after, both, converged) = (
        _cost(estimate, given),
        _cost(estimate, [*given, *tested]),
    )
    notes = [f"given {each.words}, which sets the unit" for each in given]
    if not converged:
        notes.append("the fit under it did not converge, so p may be too small")
    return from_ratio(estimate, words, after - before, both - assumed, assumed, notes)


def from_ratio(
    estimate: Estimate,
    words: str,
    statistic: float,
    df: int,
    assumed: int = 0,
    notes: Sequence[str] = (),
) -> TestResult:
    """Return the F test of a likelihood ratio, where so many other constraints are `assumed`."""
    statistic, error_df = max(statistic, 0.0), residual_df(estimate) + assumed
    ratio = (
        np.expm1(min(statistic / estimate.objective.likelihood.counts.sum(), 600)) * error_df / df
    )
    p_value, method = (
        float(special.fdtrc(df, error_df, ratio)),
        f"F = {ratio:.2f} on {df} and {error_df} df",
    )
    return TestResult(words, statistic, df, p_value, method, "; ".join(notes), replicate="plot")


def of_values(estimate: Estimate, values: Mapping[str, float], group: object) -> TestResult:
    constraint = given_values(estimate, values, group)
    return f_test(estimate, constraint.words, [constraint])
