"""The JAX likelihood as an operation in a PyMC graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from fitgrowth.census.census import Census
from fitgrowth.census.steps import Floats
from fitgrowth.errors import FitError, listing
from fitgrowth.inference.question import Question
from fitgrowth.inference.search import from_starts
from fitgrowth.likelihood.noise import NOISE
from fitgrowth.likelihood.part import StepLikelihood
from fitgrowth.likelihood.survival import Survival
from fitgrowth.models.base import GrowthModel
from fitgrowth.models.values import check_names, noise_defaults


class StepLoglik(Op):
    """From each step's parameter values to the log-likelihood and its gradient."""

    def __init__(self, likelihood: StepLikelihood, *, shared: bool) -> None:
        self.likelihood, self.shared = likelihood, shared

    def evaluate(self, local: Floats) -> tuple[float, Floats]:
        """A failed solve is -inf with a gradient of 0."""
        if np.isnan(local).any():
            return -np.inf, np.zeros_like(local)
        scores = self.likelihood.scores(local, shared=self.shared)
        value, gradient = float(scores.loglik.sum()), np.array(scores.gradient)
        gradient[:, -1] *= 2 * local[:, -1]  # from the variance to shared_sd
        if (wall := self.likelihood.wall(local)) is not None:
            value, gradient = value + wall.value, gradient + wall.gradient
        return (value, gradient) if np.isfinite(value) else (-np.inf, np.zeros_like(local))

    def make_node(self, local: Any) -> Apply:
        return Apply(self, [pt.as_tensor(local).astype("float64")], [pt.dscalar(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        value, output_storage[1][0] = self.evaluate(inputs[0])
        output_storage[0][0] = np.asarray(value)

    def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        return [output_grads[0] * outputs[1]]

    pullback = L_op  # its name from PyTensor 3 on


def pymc_loglik(census: Census, model: GrowthModel, params: Mapping[str, Any]) -> Any:
    """`loglik` as a PyTensor scalar, to give to `pm.Potential` in a PyMC model of your own.

    Sample with `nuts_sampler="nutpie"`: PyMC's own sampler forks, which JAX does not survive.

    Args:
        census: From `read_census` or `simulate`.
        model: A growth model.
        params: As for `loglik`, but any value may be a PyMC variable: a scalar, or a vector with
            one entry for each row of `census.steps()`.
    """
    shared = "shared_sd" in params
    question = Question(
        census, model := model.having(params), noise="shared" if shared else "independent"
    )
    from_starts(question.growth, question.growth.objective())  # makes the fast path fine enough
    steps = question.all_steps
    deaths = model.mortality.parameters if model.mortality else ()
    parameters = (*model.parameters, *NOISE, *deaths)
    given = {**noise_defaults(model), **params}
    check_names(given, parameters)
    if lacking := [parameter.name for parameter in parameters if parameter.name not in given]:
        raise FitError(f"No value is given for {listing(lacking)}. Add it to the parameters.")

    def local(likelihood: StepLikelihood) -> Any:
        columns = [
            given[parameter.name] * pt.ones(len(steps)) for parameter in likelihood.parameters
        ]
        return pt.stack(columns, axis=1)

    growth = local(question.likelihood)[np.flatnonzero(steps.residuals)]
    total = StepLoglik(question.likelihood, shared=shared)(growth)[0]
    if model.mortality:
        survival = Survival(steps, model.mortality)
        total += StepLoglik(survival, shared=False)(local(survival))[0]
    return total
