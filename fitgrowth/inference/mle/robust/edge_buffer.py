"""The plot's edge, beyond which the neighbours are not known.

Correcting for it scales up the neighbours that are seen. That puts errors in the crowding of the
plants near it, and so biases its effect towards 0. The bias shrinks with the plot's width no faster
than the standard error does. So the fit is repeated with those plants as a buffer, in which they
only compete, and the replicates' interval is moved and widened to be that of the plants within it.
"""

from dataclasses import replace
from typing import NamedTuple

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.optimise import maximise
from fitgrowth.inference.mle.robust.variance import ContrastVariance
from fitgrowth.likelihood.information import Inverse
from fitgrowth.likelihood.matrices import mean_ratio
from fitgrowth.likelihood.objective import Objective, Point


class EdgeBuffer(NamedTuple):
    """How far the coefficients move, and their covariances with and without the buffer."""

    move: Floats
    within: Inverse
    whole: Inverse

    def applied(self, variance: ContrastVariance, rows: Floats) -> ContrastVariance:
        widening = max(mean_ratio(self.within.between(rows), self.whole.between(rows)), 1.0)
        return variance._replace(
            covariance=widening * variance.covariance, shift=variance.shift + rows @ self.move
        )


def edge_buffer(objective: Objective, best: Point) -> EdgeBuffer | None:
    """Return the effect of a buffer, or None unless a spatial model's plots can have one."""
    edge = objective.likelihood.at_the_edge(objective.design.step_params(best.coefficients))
    if edge is None or (likelihood := objective.likelihood.without(edge)) is None:
        return None
    inner = replace(objective, likelihood=likelihood)
    maximum = maximise(inner, inner(best.coefficients), iterations=40, within=1e-3).point
    if not maximum.value > -float("inf"):
        return None
    within = inner.informed(inner(best.coefficients)).information.inverse()
    return EdgeBuffer(maximum.coefficients - best.coefficients, within, best.information.inverse())
