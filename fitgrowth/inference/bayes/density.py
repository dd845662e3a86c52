"""A PyMC model as functions of one flat vector: its log prior, and each step's values.

The likelihood is already a JAX function of those values, and `transport` joins the two.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor.graph.replace import graph_replace, vectorize_graph

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.bayes import backends
from fitgrowth.inference.bayes.priors import prior_potentials
from fitgrowth.inference.bayes.pymc_graph import AT_REFERENCE_SIZE, Graph
from fitgrowth.runtime import double_precision

_NUDGE = 1e-5


class Density:
    """The parts of the log density.

    Attributes:
        slices: Where each free variable's unconstrained values are in the vector.
        units: The size of a large change in each entry.
        step_params: A JAX function from the vector to those of each submodel.
        log_prior: A JAX function of the vector, or None if some prior cannot be stated in JAX.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph, model = graph, graph.model
        self._shapes = {
            rv.name: tuple(
                len(model.coords[d]) for d in model.named_vars_to_dims.get(rv.name) or ()
            )
            for rv in model.free_RVs
        }
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self._shapes.values())])
        self.slices = {
            name: slice(*ends[i : i + 2].tolist()) for i, name in enumerate(self._shapes)
        }
        self.size = int(ends[-1])

        self.units = np.ones(self.size)
        for submodel in graph.specification.submodels:
            for name, term in submodel.design.terms.items():
                if (places := self.places(name, logged=False)) is not None:
                    self.units[places] = term.weights[list(term.groups.values()), 0]

        x = pt.vector("x", shape=(self.size,), dtype="float64")
        self._values = {
            model.rvs_to_values[rv]: x[self.slices[rv.name]].reshape(self._shapes[rv.name])
            for rv in model.free_RVs
        }
        *step_param_sets, prior = self._in(
            model.replace_rvs_by_values(graph.step_params)
            + [model.logp(model.free_RVs + prior_potentials(model))]
        )
        self._x, self.step_params = x, backends.traceable(x, step_param_sets)
        self.log_prior = backends.traceable_if_possible(x, prior)
        self._in_numba = (
            None if self.log_prior else backends.in_numba(x, [prior, pt.grad(prior, x)])
        )

    def _in(self, outputs: list[Any]) -> list[Any]:
        replaced = graph_replace(outputs, self._values, strict=False)
        return list(pm.pytensorf.rewrite_pregrad(replaced))

    def untraced_prior(self, x: Floats) -> list[Floats]:
        """Return the log prior and its gradient if JAX cannot state them, and else zeros."""
        return self._in_numba(x) if self._in_numba else [np.zeros(()), np.zeros(self.size)]

    @property
    def fuses(self) -> bool:
        """Whether the whole density is in JAX, and quick to compile."""
        return bool(self.log_prior) and all(op.likelihood.fuses for op in self.graph.ops)

    def places(self, name: str, *, logged: bool) -> Ints | None:
        """Return a variable's entries, if the vector has it as it is, or if `logged` as its log."""
        if name not in self.slices:
            return None
        transform = self.graph.model.rvs_to_transforms[self.graph.model[name]]
        is_so = isinstance(transform, LogTransform) if logged else transform is None
        return np.arange(self.size)[self.slices[name]] if is_so else None

    def entries_of(self, name: str) -> Ints:
        """Return the entries behind a parameter: its levels, and then any regression's."""
        names = name, name + AT_REFERENCE_SIZE, f"{name}_basis", f"{name}_coefficients"
        return np.r_[tuple(self.slices[each] for each in names if each in self.slices)]

    @cached_property
    def prior_slope(self) -> Callable[[Floats], Floats]:
        """The gradient of the log prior, as a function of the vector."""
        if self.log_prior is None:
            return lambda x: self.untraced_prior(x)[1]
        slope = double_precision(jax.jit(jax.grad(self.log_prior)))
        return lambda x: np.asarray(slope(x))

    def prior_precision(self, x: Floats) -> Floats:
        """Return minus the curvature of the log prior, but never below 0."""
        here, moves = self.prior_slope(x), _NUDGE * np.diag(self.units)
        curvature = np.array([here - self.prior_slope(x + move) for move in moves]) * self.units
        values, vectors = np.linalg.eigh((curvature + curvature.T) / (2 * _NUDGE))
        return (vectors * values.clip(0)) @ vectors.T / np.outer(self.units, self.units)

    def coefficient_slopes(self, x: Floats) -> list[Floats]:
        """Return for each submodel the derivatives of its coefficients in the vector."""
        moves = _NUDGE * self.units
        at = self.expand(np.vstack([x, x + np.diag(moves)])[None])[1]
        return [(each[0, 1:] - each[0, 0]).T / moves for each in at]

    def vector(self, values: dict[str, Floats]) -> Floats:
        """Return the vector for natural values.

        An entry that is absent, or outside its prior, is 0.
        """
        model, x = self.graph.model, np.zeros(self.size)
        for rv in model.free_RVs:
            transform = model.rvs_to_transforms[rv]
            if rv.name not in values:
                continue
            value = np.reshape(values[rv.name], self._shapes[rv.name])
            with np.errstate(all="ignore"):
                if isinstance(transform, LogTransform):
                    value = np.log(value)
                elif transform is not None:
                    value = transform.forward(pt.as_tensor(value), *rv.owner.inputs).eval(
                        mode="FAST_COMPILE"
                    )
            x[self.slices[rv.name]] = np.where(np.isfinite(value), value, 0.0).ravel()
        return x

    def expand(self, draws: Floats) -> tuple[dict[str, Floats], list[Floats], Floats]:
        """Return the variables, coefficients and log prior for vectors over (chain, draw, size).

        The last leaves out the plots' own deviations, whose prior is part of the model. It is a
        density on the link scale, but of the sds themselves, so that it is flat where it is weak.
        """
        *arrays, prior = (
            np.reshape(flat, (*draws.shape[:2], *flat.shape[1:]))
            for flat in self._expanding(draws.reshape(-1, self.size))
        )
        variables = {each.name: array for each, array in zip(self._named, arrays, strict=False)}
        return variables, arrays[len(variables) :], prior

    @property
    def _named(self) -> list[Any]:
        return [*self.graph.model.free_RVs, *self.graph.model.deterministics]

    @cached_property
    def _expanding(self) -> Any:
        graph, model = self.graph, self.graph.model
        chosen = [rv for rv in model.free_RVs if rv.name not in {f"{n}_z" for n in graph.offsets}]
        outputs = model.replace_rvs_by_values([*self._named, *graph.coefficients])
        sds = [rv for rv in chosen if rv.name in graph.sds]
        priors = model.logp([rv for rv in chosen if rv not in sds]), model.logp(sds, jacobian=False)
        outputs = self._in([*outputs, priors[0] + priors[1]])
        outputs = [output + 0 * self._x[0] for output in outputs]  # or an empty one has no axis
        # All draws at once: a call for each would cost as much as the sampling.
        every = pt.matrix(shape=(None, self.size), dtype="float64")
        vectorised = vectorize_graph(outputs, {self._x: every})
        return backends.function([every], vectorised, "FAST_COMPILE")
