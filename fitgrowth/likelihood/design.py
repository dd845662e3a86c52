"""From free coefficients to each step's parameter values: groups, formulas and fixed values."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.census import Census
from fitgrowth.census.steps import Steps
from fitgrowth.census.table.cells import label, natural_order
from fitgrowth.errors import FitError, listing, unknown
from fitgrowth.likelihood.formulas import Regression
from fitgrowth.likelihood.information import Information
from fitgrowth.models.base import Parameter
from fitgrowth.models.noise import NoiseTerm, is_common
from fitgrowth.models.values import check_names, one_value

ALL = "all"
_MOST_ROWS = 12


class Quantity(NamedTuple):
    """A row of the summary. On the link scale it is `contrast @ coefficients`."""

    parameter: Parameter
    group: str
    contrast: Floats


@dataclass(frozen=True, eq=False)
class Term:
    """One free parameter: on the link scale, step k has `weights[k] @ coefficients[index[k]]`."""

    parameter: Parameter
    index: Ints
    weights: Floats
    groups: dict[str, int]
    """For each group that is reported, one of its steps."""
    regression: Regression | None = None
    unit: float = 1.0
    """The typical change in the link value when a coefficient changes by 1."""

    def scaled(self, scale: Any) -> "Term":
        """With coefficients in units of `scale`: a number, or one a step if each has its own."""
        scale = scale if self.parameter.per_step else np.median(scale)
        fitted = self.regression and self.regression._replace(
            to_named=self.regression.to_named * scale
        )
        weights = self.weights * np.reshape(scale, (-1, 1))
        return replace(self, weights=weights, regression=fitted, unit=float(np.median(scale)))

    @cached_property
    def size(self) -> int:
        return int(self.index.max()) + 1

    def rows(self, steps: Any) -> Floats:
        """Those that give the link value in some steps, over this term's coefficients."""
        rows = np.zeros((len(steps), self.size))
        np.put_along_axis(rows, self.index[steps], self.weights[steps], axis=1)
        return rows


class PlotEffects(NamedTuple):
    """Random effects: on the link scale, plot p departs from its group by sd * z_p."""

    plot: Ints
    """Of each step."""
    sds: Mapping[str, float]

    @property
    def size(self) -> int:
        return len(self.sds) * (int(self.plot.max()) + 1) if self.sds else 0


NO_EFFECTS = PlotEffects(np.empty(0, dtype=int), {})


def link(parameter: Parameter, value: Any) -> Any:
    """The scale on which a parameter is searched: log if it is positive."""
    with np.errstate(divide="ignore"):
        return np.log(value) if parameter.positive else value


def unlink(parameter: Parameter, value: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(value) if parameter.positive else value


class Design:
    """The linear map from coefficients to the link scale of every step's parameters.

    The z of any `effects` come first among the coefficients, over (plot, parameter). `even` has
    the places of those coefficients whose sign does not matter, with their parameters. `own`
    has those of each step's own coefficients, and `common` the rest.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        terms: Sequence[Term],
        held: Mapping[str, float],
        steps: int,
        effects: PlotEffects = NO_EFFECTS,
    ) -> None:
        self.parameters, self.held, self.effects = tuple(parameters), dict(held), effects
        self.random = slice(0, effects.size)
        self.terms = {term.parameter.name: term for term in terms}
        ends = np.cumsum([effects.size] + [term.size for term in terms])
        self.size = int(ends[-1])
        self.n_parameters = self.size - effects.size + len(effects.sds)
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(self.terms)}
        names = [parameter.name for parameter in parameters]
        self.columns = np.array([names.index(name) for name in self.terms], dtype=int)
        self._base = np.tile([self.held.get(name, 0.0) for name in names], (steps, 1))
        self.even = {
            self.slices[name].start: term.parameter
            for name, term in self.terms.items()
            if isinstance(term.parameter, NoiseTerm) and term.parameter.even
        }
        self._logged = np.array([term.parameter.positive for term in terms], dtype=bool)

        # One entry for each coefficient that a step touches, so that the work is linear in steps.
        entries = [(i, term.index + ends[i], term.weights) for i, term in enumerate(terms)]
        for i, (name, sd) in enumerate(effects.sds.items()):
            index = len(effects.sds) * effects.plot[:, None] + i
            entries.append((list(self.terms).index(name), index, np.full((steps, 1), sd)))
        self._owner = np.array([i for i, index, _ in entries for _ in index.T], dtype=int)
        none = [np.empty((steps, 0), dtype=int)]
        self._index = np.hstack(none + [index for _, index, _ in entries])
        self._weights = np.hstack(none + [weights for _, _, weights in entries])
        self._sum = np.eye(len(terms))[self._owner]
        self._is_own = np.array([terms[i].parameter.per_step for i in self._owner], dtype=bool)
        self.own = self._index[:, self._is_own]
        self.common = np.setdiff1d(np.arange(self.size), self.own)

    def holding(self, values: Mapping[str, float]) -> "Design":
        """This design with more parameters held."""
        terms = [term for name, term in self.terms.items() if name not in values]
        return Design(self.parameters, terms, self.held | dict(values), len(self._base))

    def varying(self, effects: PlotEffects) -> "Design":
        """This design with these random effects, in place of any that it has."""
        return Design(self.parameters, [*self.terms.values()], self.held, len(self._base), effects)

    def of_groups(self, coefficients: Floats) -> Floats:
        """The coefficients that give each plot the values of its group."""
        return np.r_[np.zeros(self.effects.size), coefficients[self.effects.size :]]

    def linked(self, coefficients: Floats) -> Floats:
        """The free parameters of each step, on the link scale."""
        return (coefficients[self._index] * self._weights) @ self._sum

    def natural(self, linked: Floats) -> tuple[Floats, Floats]:
        """All parameters of each step, and the slope of the free ones on their link scale."""
        free = np.where(self._logged, np.exp(linked.clip(-700, 700)), linked)
        local = self._base.copy()
        local[:, self.columns] = free
        return local, np.where(self._logged, free, 1.0)

    def local(self, coefficients: Floats) -> Floats:
        return self.natural(self.linked(coefficients))[0]

    def gather(self, gradient: Floats) -> Floats:
        """A gradient in `linked`, as a gradient in the coefficients."""
        parts = gradient[:, self._owner] * self._weights
        return np.bincount(self._index.ravel(), parts.ravel(), self.size).astype(float)

    def gather_each(self, gradient: Floats) -> sparse.csr_array:
        """As `gather`, with a row for each step in place of their sum."""
        parts = gradient[:, self._owner] * self._weights
        rows = np.repeat(np.arange(len(parts)), parts.shape[1])
        shape = (len(parts), self.size)
        return sparse.csr_array((parts.ravel(), (rows, self._index.ravel())), shape=shape)

    def gather_matrix(self, matrices: Floats) -> Information:
        """Each step's information about `linked`, as information about the coefficients."""
        parts = matrices[:, self._owner[:, None], self._owner] * self._products
        cross: Floats
        own, tied, width = self._is_own, ~self._is_own, len(self.common)
        if not self.own.size:
            border = np.bincount(self._places[0], parts.ravel(), width**2).astype(float)
            blocks = parts[:, :0, :0]
            cross = np.empty((len(parts), 0, width))
        else:
            border, cross = (
                np.bincount(places, parts[:, rows][:, :, tied].ravel(), size * width).astype(float)
                for places, rows, size in zip(
                    self._places, (tied, own), (width, self.own.size), strict=True
                )
            )
            blocks, cross = parts[:, own][:, :, own], cross.reshape(*self.own.shape, width)
        return Information(self.common, self.own, border.reshape(width, width), cross, blocks)

    @cached_property
    def _products(self) -> Floats:
        return self._weights[:, :, None] * self._weights[:, None, :]

    @cached_property
    def _places(self) -> list[Ints]:
        """Where each product of two entries goes: in the border, and in the rows of the blocks."""
        tied = np.searchsorted(self.common, self._index[:, ~self._is_own])
        own = np.arange(self.own.size).reshape(self.own.shape)
        return [(at[:, :, None] * len(self.common) + tied[:, None]).ravel() for at in (tied, own)]

    def project(self, linked: Floats) -> Floats:
        """The coefficients that come nearest to `linked`. Each term's columns are orthogonal."""
        squares = np.bincount(self._index.ravel(), self._weights.ravel() ** 2, self.size).astype(
            float
        )
        squares[self.random] = np.inf
        return self.gather(linked) / squares

    def rows(self, name: str, steps: Any) -> sparse.csr_array:
        """As `contrasts`, but with the random effects."""
        chosen = [float(other == name) for other in self.terms]
        return self.gather_each(np.tile(chosen, (len(self._base), 1)))[steps]

    def contrasts(self, name: str, steps: Any) -> Floats:
        """The rows that give a parameter's link value in some steps."""
        return self.in_place(name, self.terms[name].rows(steps))

    def quantities(self, names: Container[str] | None = None) -> list[Quantity]:
        """Those of the named parameters, by default of all."""
        return [
            Quantity(term.parameter, group, row)
            for name, term in self.terms.items()
            if names is None or name in names
            for group, row in zip(
                term.groups, self.contrasts(name, list(term.groups.values())), strict=True
            )
        ]

    def named_coefficients(self) -> list[tuple[str, str, Floats]]:
        """For each coefficient of a formula: its parameter, its name and its contrast."""
        return [
            (name, text, row)
            for name, term in self.terms.items()
            if (fitted := term.regression)
            for text, row in zip(fitted.names, self.in_place(name, fitted.to_named), strict=True)
        ]

    def in_place(self, name: str, rows: Floats) -> Floats:
        """Rows over one parameter's coefficients, as rows over them all."""
        full = np.zeros((len(rows), self.size))
        full[:, self.slices[name]] = rows
        return full

    def term(self, name: str) -> Term:
        """A free parameter's term, or an error that says why there is none."""
        check_names([name], self.parameters)
        if name in self.held:
            raise FitError(
                f"{name} is held at {self.held[name]:g} in this fit, so the fit says nothing of "
                "it. Fit again with it free."
            )
        return self.terms[name]

    def quantity(self, name: str, group: object = None) -> Quantity:
        term = self.term(name)
        if group is None and len(term.groups) > 1:
            raise FitError(
                f"{name} has a value in each group. Choose one with group=: "
                f"{listing(map(repr, term.groups))}."
            )
        chosen = next(iter(term.groups)) if group is None else label(group)
        if chosen not in term.groups:
            raise FitError(unknown(f"group of {name}", chosen, term.groups))
        return Quantity(term.parameter, chosen, self.contrasts(name, [term.groups[chosen]])[0])


def step_groups(census: Census, steps: Steps, by: str | Sequence[str] | None) -> pd.Series:
    """The label of each step's group."""
    names = [] if by is None else [by] if isinstance(by, str) else list(by)
    if not names:
        return pd.Series(ALL, index=steps.frame.index)
    columns = [census.covariate(name).map(label) for name in names]
    joined = pd.Series(map(", ".join, zip(*columns, strict=True)), index=census.plots.index)
    return steps.frame["plot"].map(joined)


def make_design(
    steps: Steps,
    parameters: Sequence[Parameter],
    *,
    groups: pd.Series,
    formulas: Mapping[str, Regression],
    fixed: Mapping[str, float],
    scales: Mapping[str, Any],
) -> Design:
    """`groups` frees the model's parameters and sigma; a formula takes its place."""
    held, terms = {}, []
    for parameter in parameters:
        name = parameter.name
        common = is_common(parameter)
        if name in formulas and (name in fixed or common or parameter.per_step):
            reason = "is fixed" if name in fixed else "is common to all plots"
            reason = "has a value for each step" if parameter.per_step else reason
            raise FitError(f"{name} {reason}, so it cannot have a formula. Leave its formula out.")
        if name in fixed:
            held[name] = one_value(parameter, fixed[name])
        elif name in formulas:
            terms.append(_regressed(parameter, formulas[name]))
        elif parameter.per_step:
            terms.append(_grouped(parameter, steps.names, steps.names))
        else:
            labels = [ALL] * len(steps) if common else list(groups)
            terms.append(_grouped(parameter, labels, sorted(set(labels), key=natural_order)))
    terms = [t.scaled(scales[t.parameter.name]) if t.parameter.name in scales else t for t in terms]
    return Design(parameters, terms, held, len(steps))


def _grouped(parameter: Parameter, labels: list[str], order: list[str]) -> Term:
    index = pd.Index(order).get_indexer(pd.Index(labels))
    groups = dict(zip(order, np.unique(index, return_index=True)[1].tolist(), strict=True))
    return Term(parameter, index[:, None], np.ones((len(index), 1)), groups)


def _regressed(parameter: Parameter, fitted: Regression) -> Term:
    first = {name: k for k, name in reversed(list(enumerate(fitted.labels)))}
    order = sorted(first, key=natural_order)
    shown = np.unique(np.linspace(0, len(order) - 1, _MOST_ROWS).round().astype(int))
    index = np.broadcast_to(np.arange(fitted.basis.shape[1]), fitted.basis.shape)
    return Term(parameter, index, fitted.basis, {order[i]: first[order[i]] for i in shown}, fitted)
