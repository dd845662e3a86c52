"""The reference grid of a fit's parameter, or of the peak of its growth curve."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from fitgrowth.arrays import Floats
from fitgrowth.census import covariates
from fitgrowth.census.wording import per_time, size_name, time_label
from fitgrowth.errors import FitError, check_choice, listing
from fitgrowth.inference.effects.coefficients import PEAKS, CellValues, delta_grid, of_parameter
from fitgrowth.inference.effects.grid import ReferenceGrid, as_labels
from fitgrowth.inference.effects.of_growth import growth_grid
from fitgrowth.inference.effects.peak import peaks
from fitgrowth.inference.effects.units import UNREPLICATED, Columns
from fitgrowth.inference.factorial import Factorial
from fitgrowth.inference.formula_grid import FormulaGrid
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.likelihood.design import Quantity


def grid_of_fit(fit: Fit, of: str, columns: Columns, at: Any) -> ReferenceGrid:
    """Return the grid of `columns.by`, averaged over any other factors that the fit has."""
    check_choice("of", of, dict.fromkeys(["growth", *PEAKS, *fit.parameters.index]))
    if not fit.converged:
        raise FitError(
            "This fit did not converge, so it cannot compare treatments. Try a simpler model such "
            "as Asymmetry(size_effect='power'), or compare the census itself with "
            "effects(census, 'growth', by=...)."
        )
    if at is not None and of != "growth":
        raise FitError(f"at= is the size at which growth is compared, and {of} has none.")
    own = _factors(fit, of)
    asked = [_as_in_the_fit(fit, name, own) for name in columns.by] or [
        name for name in own if name not in columns.block
    ]
    others = [name for name in own if name not in (*asked, *columns.block)]
    columns = replace(columns, by=[*asked, *others])
    if of == "growth":
        return growth_grid(fit, columns, at).margin(asked)
    if columns.whole_plot:
        raise FitError("whole_plot= applies to a census, or to the growth of a fit. Leave it out.")
    if unfitted := [name for name in asked if name not in _columns_behind(fit, of)]:
        raise FitError(
            f"In this fit {of} does not differ with {listing(unfitted)}. Add that to its by=."
        )
    grid = (_of_parameter if of in fit.parameters.index else _of_peak)(fit, of, columns)
    method = "The tests are Wald's, with the fit's covariance clustered by its unit of replication."
    return replace(grid, method=method).margin(asked)


def _grid(
    fit: Fit, estimate: Estimate, values: CellValues, columns: Columns, warnings: list[str]
) -> ReferenceGrid:
    blocks, of_blocks = _blocks(fit, estimate, columns.block, values.slopes)
    of_plots = any(covariates.describes(fit.census, name) == "plot" for name in columns.by)
    if of_plots and estimate.replicate != "plot" and not estimate.submodel.replicated:
        warnings = [*warnings, UNREPLICATED]
    return replace(delta_grid(estimate, values, fit.level, blocks), warnings=warnings + of_blocks)


def _factors(fit: Fit, of: str) -> list[str]:
    """Return the columns by which a fit tells treatments apart."""
    specification = fit._specification
    if of in specification.formulas:
        return _formula_grid(fit, of).factors or _columns_behind(fit, of)
    if of in fit.parameters.index:
        return _columns_behind(fit, of)
    return [name for name in specification.grouping if _is_treatment(fit, name)]


def _is_treatment(fit: Fit, name: str) -> bool:
    return covariates.column_of(fit.census, name) != "time"


def _columns_behind(fit: Fit, of: str) -> list[str]:
    """Return the columns that a parameter, or else the growth curve, may differ with."""
    specification = fit._specification
    if of in specification.formulas:
        columns = specification.formula(of).columns
    elif of in fit.parameters.index:
        term = fit._estimate(of).design.terms[of]
        columns = specification.groups_of(of) if len(term.groups) > 1 else []
    else:
        behind = (
            _columns_behind(fit, p.name)
            for p in fit.model.parameters
            if p.name in fit._estimates[0].design.terms
        )
        columns = list(dict.fromkeys(name for names in behind for name in names))
    return [name for name in columns if _is_treatment(fit, name)]


def _as_in_the_fit(fit: Fit, name: str, own: Sequence[str]) -> str:
    """Return the fit's own spelling of a column, if it has one."""
    spellings = {covariates.column_of(fit.census, other): other for other in own}
    return spellings.get(covariates.column_of(fit.census, name), name)


def _formula_grid(fit: Fit, name: str) -> FormulaGrid:
    return FormulaGrid(fit._specification, fit._estimate(name).submodel, name)


def _of_parameter(fit: Fit, name: str, columns: Columns) -> ReferenceGrid:
    estimate = fit._estimate(name)
    parameter, conversion = estimate.design.terms[name].parameter, estimate.rate_conversion
    if parameter.per_step:
        raise FitError(
            f"{name} has a value for each step, and none for a treatment. Use of='growth', which "
            "compares how fast plants grow under any model."
        )
    summary, when, warnings = fit.summary().query("parameter == @name"), "", []
    undetermined = set(summary.loc[~summary["identified"], "group"])
    exponent = conversion.unit.exponent if conversion and conversion.unit.rate == name else None
    if name in fit._specification.formulas:
        factorial, quantities = _by_formula(fit, name, columns.by)
        quantities = {} if undetermined else quantities
        if exponent and fit.plan.reference_size:
            when = f"at a size of {fit.plan.reference_size:.3g}"
    else:
        factorial, quantities = _by_groups(fit, name, columns)
        quantities = {cell: q for cell, q in quantities.items() if q.group not in undetermined}
        if exponent and estimate.design.terms[exponent].has_effects:
            warnings.append(
                f"The unit of {name} depends on {exponent}, which differs between the groups, so "
                "its contrasts change with the unit of size. Use of='growth'."
            )
    if undetermined:
        groups = listing(map(repr, sorted(undetermined)), 5)
        warnings.append(f"The data do not determine {name} in group {groups}.")
    return replace(
        _grid(fit, estimate, of_parameter(estimate, factorial, quantities), columns, warnings),
        quantity=f"{parameter.meaning} ({name})" if parameter.meaning else name,
        when=when,
        scale="positive" if parameter.positive else "identity",
    )


def _by_groups(fit: Fit, name: str, columns: Columns) -> tuple[Factorial, dict[Any, Quantity]]:
    """Return the factorial of a fit's groups, and the summary's row in each cell that has one."""
    estimate = fit._estimate(name)
    steps, every = estimate.objective.likelihood.steps, estimate.quantities([name])
    labels = Columns(columns.by).read(fit.census, steps.row)
    factorial, group = columns.factorial(labels), estimate.design.terms[name].group_of_plants(steps)
    groups = pd.Series(group).groupby(factorial.cell_of(labels))
    if groups.nunique().max() > 1:
        raise FitError(
            f"In this fit {name} differs with {fit._specification.cause(name)}, and so within the "
            "treatments that were named. Give those columns in by=, and none of them in block=."
        )
    return factorial, {cell: every[i] for cell, i in groups.first().items()}


def _by_formula(fit: Fit, name: str, by: Sequence[str]) -> tuple[Factorial, dict[Any, Quantity]]:
    """Return the factorial of some of a formula's columns, and each cell's marginal mean."""
    grid, design = _formula_grid(fit, name), fit._estimate(name).design
    distinct = grid.data[list(by)].drop_duplicates()
    labels = as_labels(distinct)
    factorial = Columns(by).factorial(labels)
    cells = factorial.cells.copy()
    for column in by:
        cells[column] = cells[column].map(dict(zip(labels[column], distinct[column], strict=True)))
    rows = grid.mean_rows(cells) @ design.named_rows(name)
    parameter = design.terms[name].parameter
    return factorial, {cell: Quantity(parameter, "", row) for cell, row in enumerate(rows)}


def _of_peak(fit: Fit, of: str, columns: Columns) -> ReferenceGrid:
    estimate, census, warnings = fit._estimates[0], fit.census, []
    labels = Columns(columns.by).read(census, estimate.objective.likelihood.steps.row)
    values = peaks(estimate, columns.factorial(labels), labels)[PEAKS.index(of)]
    quantity = f"peak growth in {size_name(census)} {per_time(census)}"
    if of == "peak_time":
        quantity = f"peak of growth, {time_label(census)}"
    if np.isnan(values.values).any():
        warnings.append(
            "A peak is estimated only where the data determine the curve, and it lies between a "
            "plot's first and last census."
        )
    return replace(_grid(fit, estimate, values, columns, warnings), quantity=quantity)


def _blocks(
    fit: Fit, estimate: Estimate, block: Sequence[str], slopes: Floats
) -> tuple[Floats | None, list[str]]:
    """Return an indicator of each plot's blocks, and a warning if they cannot be taken out."""
    if not block or not slopes.any():
        return None, []
    plots = estimate.objective.likelihood.steps.frame["plot"].unique()
    labels = as_labels(pd.DataFrame({name: fit.census.covariate(name)[plots] for name in block}))
    blocks = pd.get_dummies(labels).to_numpy(dtype=float)
    rows = linalg.orth(slopes.T).T
    touched = estimate.design.touched(rows)
    with_them, without = (estimate.robust.wald(rows, fit.level, b).df for b in (blocks, None))
    if with_them < without or set(touched) <= fit._specification.formulas.keys():
        return blocks, []
    return None, [
        f"The effects of {listing(block)} are not taken out of this comparison, so its intervals "
        "may be wider than they need be. Give them a term in formulas= when you fit."
    ]
