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
from fitgrowth.inference.mle.replicates.matrices import mean_ratio
from fitgrowth.inference.mle.replicates.spread import Spread
from fitgrowth.likelihood.information import Inverse
from fitgrowth.likelihood.objective import Objective, Point


class Buffered(NamedTuple):
    """How far the coefficients move, and their covariances with and without the buffer."""

    move: Floats
    within: Inverse
    whole: Inverse

    def applied(self, spread: Spread, rows: Floats) -> Spread:
        widening = max(mean_ratio(self.within.between(rows), self.whole.between(rows)), 1.0)
        return spread._replace(
            covariance=widening * spread.covariance, shift=spread.shift + rows @ self.move
        )


def buffered(objective: Objective, best: Point) -> Buffered | None:
    """None unless the model is spatial, and the plots have room for a buffer."""
    edge = objective.likelihood.at_the_edge(objective.design.local(best.coefficients))
    if edge is None or (likelihood := objective.likelihood.without(edge)) is None:
        return None
    inner = replace(objective, likelihood=likelihood)
    found = maximise(inner, inner(best.coefficients), strides=40, within=1e-3).point
    if not found.value > -float("inf"):
        return None
    within = inner.informed(inner(best.coefficients)).information.inverse()
    return Buffered(found.coefficients - best.coefficients, within, best.information.inverse())
