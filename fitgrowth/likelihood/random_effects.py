"""Random effects of plots, integrated out by Laplace's method.

Plot p departs from its group by T z_p, with T the diagonal of the sds and z_p standard normal. With
W_p the plot's information about its own values, the log of the integral over z_p is

    loglik(z_p) - |z_p|^2 / 2 - log det(I + T W_p T) / 2        at the best z_p.

The last term is the Laplace log-determinant. As in Lindstrom and Bates's method, which R's nlme
uses, it follows the noise, but is held as the model's own parameters move.
"""

from dataclasses import dataclass

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.design import Design
from fitgrowth.likelihood.observation_model import StepInformation


def given_step_terms(
    design: Design, gradient: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """Return each step's score and information, less what its own parameters can take up."""
    per_step = [i for i, term in enumerate(design.terms.values()) if term.parameter.per_step]
    if not per_step:
        return gradient, information
    block = information[:, per_step][:, :, per_step]
    size = np.sqrt(np.diagonal(block, axis1=1, axis2=2) + 1e-300)
    size = size[:, :, None] * size[:, None, :]  # Hara's coefficients differ by many powers of ten
    share = information[:, :, per_step] @ (np.linalg.pinv(block / size, hermitian=True) / size)
    return gradient - np.matvec(share, gradient[:, per_step]), information - share @ information[
        :, per_step
    ]


def sd_vector(design: Design) -> Floats:
    """Return each free parameter's sd between plots, which is 0 unless it varies."""
    return np.array([design.effects.sds.get(name, 0.0) for name in design.terms])


def conditional(sds: Floats, information: Floats) -> tuple[Floats, float]:
    """Return the covariance of each plot's effects given its data, and the log-determinant term."""
    products = np.outer(sds, sds)
    precision = np.eye(len(sds)) + products * information
    return products * np.linalg.inv(precision), -float(np.linalg.slogdet(precision)[1].sum()) / 2


@dataclass(frozen=True, eq=False)
class LogDeterminant:
    """The Laplace log-determinant near one point.

    Attributes:
        information: Of each step at that point, less what its own parameters take up.
        linked: The point.
        slopes: How the log of each step's information rises with each parameter of the noise.
        scaled: 1 for the parameters whose information does so, which are the model's.
        offset: What is added to its value.
    """

    steps: Steps
    sds: Floats
    information: StepInformation
    linked: Floats
    slopes: Floats
    scaled: Floats
    offset: float = 0.0

    def __call__(self, linked: Floats, variance: float) -> tuple[float, Floats, float]:
        """Return the term, and its derivatives in `linked` and in the variance of the shared
        effects.
        """
        scale = np.exp(np.clip(np.sum(self.slopes * (linked - self.linked), axis=1), -50, 50))
        roots = scale[:, None] ** (self.scaled / 2)
        parts = StepInformation(
            self.information.given_effect * roots[:, :, None] * roots[:, None, :],
            self.information.with_effect * roots * np.sqrt(scale)[:, None],
            self.information.effect * scale,
        )
        marginal = parts.marginal(variance)
        covariance, value = conditional(self.sds, self.steps.by_plot(marginal))
        covariance = covariance[self.steps.plot]
        cross = parts.with_effect / (1 + variance * parts.effect)[:, None]
        by_variance = np.einsum("ki,kij,kj->k", cross, covariance, cross) / 2
        by_scale = np.einsum("kij,kij,j->k", covariance, marginal, self.scaled) / -2
        by_scale += variance * by_variance
        return value + self.offset, by_scale[:, None] * self.slopes, float(by_variance.sum())
