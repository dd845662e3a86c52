"""The log density of a PyMC model over one flat vector, with its gradient.

The likelihood is already compiled by JAX, so only the priors and the map to each step's values
are compiled here, and the chain rule joins the two.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor.graph.replace import graph_replace, vectorize_graph

from fitgrowth.arrays import Floats
from fitgrowth.inference.bayes import backends
from fitgrowth.inference.bayes.pymc_graph import Graph


class Density:
    """Call it with a vector for the log density and its gradient.

    Attributes:
        slices: Where each free variable's unconstrained values are in the vector.
        units: The size of a large change in each entry.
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
                if name in self.slices and self.is_on_link_scale(model[name], False):
                    self.units[self.slices[name]] = term.weights[list(term.groups.values()), 0]

        x = pt.vector("x", shape=(self.size,), dtype="float64")
        self._values = {
            model.rvs_to_values[rv]: x[self.slices[rv.name]].reshape(self._shapes[rv.name])
            for rv in model.free_RVs
        }
        *step_param_sets, prior = self._in(
            model.replace_rvs_by_values(graph.step_params) + [model.logp(model.free_RVs)]
        )
        pulls = [pt.dmatrix() for _ in step_param_sets]
        total = prior + sum(
            (step_params * pull).sum()
            for step_params, pull in zip(step_param_sets, pulls, strict=True)
        )
        self._x, zero = x, np.zeros(self.size)
        self._forward = backends.compiled([x], step_param_sets, [zero])
        self._backward = backends.compiled(
            [x, *pulls], [prior, pt.grad(total, x)], [zero, *self._forward.call(zero)]
        )

    def _in(self, outputs: list[Any]) -> list[Any]:
        replaced = graph_replace(outputs, self._values, strict=False)
        return list(pm.pytensorf.rewrite_pregrad(replaced))

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        step_param_sets = map(np.asarray, self._forward.call(x))
        logliks = [
            op.evaluate(step_params)
            for op, step_params in zip(self.graph.ops, step_param_sets, strict=True)
        ]
        prior, gradient = self._backward.call(x, *(pull for _, pull in logliks))
        return float(prior) + sum(value for value, _ in logliks), np.asarray(gradient)

    @property
    def fuses(self) -> bool:
        """Whether `traced` is all JAX, and quick to compile."""
        in_jax = self._forward.in_jax and self._backward.in_jax
        return in_jax and all(op.likelihood.fuses for op in self.graph.ops)

    def traced(self, x: Any) -> tuple[Any, Any]:
        step_param_sets = self._forward.call(x)
        logliks = [
            op.in_jax()(step_params)
            for op, step_params in zip(self.graph.ops, step_param_sets, strict=True)
        ]
        prior, gradient = self._backward.call(x, *(pull for _, pull in logliks))
        return prior + sum(value for value, _ in logliks), gradient

    def is_on_link_scale(self, variable: Any, positive: bool) -> bool:
        transform = self.graph.model.rvs_to_transforms[variable]
        return isinstance(transform, LogTransform) if positive else transform is None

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

        The last leaves out the plots' own deviations, whose prior is part of the model.
        """
        graph, model = self.graph, self.graph.model
        named = [*model.free_RVs, *model.deterministics]
        chosen = [
            rv
            for rv in model.free_RVs
            if rv.name.removesuffix("_z") not in graph.offsets or rv.name in graph.offsets
        ]
        outputs = model.replace_rvs_by_values([*named, *graph.coefficients])
        outputs = self._in([*outputs, model.logp(chosen, jacobian=False)])
        outputs = [
            output + 0 * self._x[0] for output in outputs
        ]  # or one that is empty has no axis
        # All draws at once: a call for each would cost as much as the sampling.
        every = pt.dmatrix()
        function = backends.function(
            [every], vectorize_graph(outputs, {self._x: every}), "FAST_COMPILE"
        )
        *arrays, prior = (
            np.reshape(flat, (*draws.shape[:2], *flat.shape[1:]))
            for flat in function(draws.reshape(-1, self.size))
        )
        variables = {variable.name: array for variable, array in zip(named, arrays, strict=False)}
        return variables, arrays[len(named) :], prior
