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
from fitgrowth.inference.effects.coefficients import (
    PEAKS,
    CellValues,
    delta_grid,
    of_parameter,
    within_blocks,
)
from fitgrowth.inference.effects.fit_factors import (
    as_in_the_fit,
    columns_behind,
    crossed_with,
    formula_grid,
    treatment_columns,
)
from fitgrowth.inference.effects.grid import ReferenceGrid, as_labels
from fitgrowth.inference.effects.of_growth import growth_grid
from fitgrowth.inference.effects.peak import peaks
from fitgrowth.inference.effects.quantities import QUANTITIES
from fitgrowth.inference.effects.units import UNREPLICATED, DesignColumns
from fitgrowth.inference.factorial import Factorial
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.likelihood.design import Quantity


def grid_of_fit(fit: Fit, of: str, columns: DesignColumns, at: Any) -> ReferenceGrid:
    """Return the grid of `columns.by`, averaged over any other factors that the fit has."""
    if of in QUANTITIES and of != "growth" and of not in fit.parameters.index:
        raise FitError(f"{of} needs no fit. Give effects the census, or its file, with by=.")
    check_choice("quantity", of, dict.fromkeys(["growth", *PEAKS, *fit.parameters.index]))
    if not fit.converged:
        raise FitError(
            "This fit did not converge, so it cannot compare treatments. Try a simpler model such "
            "as Asymmetry(size_effect='power'), or compare the census itself with "
            "effects(census, 'growth', by=...)."
        )
    if at is not None and of != "growth":
        raise FitError(f"at= is the size at which growth is compared, and {of} has none.")
    own = treatment_columns(fit, of)
    asked = [as_in_the_fit(fit, name, own) for name in columns.by] or [
        name for name in own if name not in columns.block
    ]
    others = [name for name in own if name not in (*asked, *columns.block)]
    if of == "growth":
        columns = replace(columns, by=[*asked, *crossed_with(fit, asked, others)])
        return growth_grid(fit, columns, at).margin(asked)
    columns = replace(columns, by=[*asked, *others])
    if columns.whole_plot:
        raise FitError("whole_plot= applies to a census, or to the growth of a fit. Leave it out.")
    if unfitted := [name for name in asked if name not in columns_behind(fit, of)]:
        raise FitError(
            f"In this fit {of} does not differ with {listing(unfitted)}. Add that to its by=."
        )
    grid = (_of_parameter if of in fit.parameters.index else _of_peak)(fit, of, columns)
    method = "The tests are Wald's, with the fit's covariance clustered by its unit of replication."
    return replace(grid, method=method).margin(asked)


def _grid(
    fit: Fit, estimate: Estimate, values: CellValues, columns: DesignColumns, warnings: list[str]
) -> ReferenceGrid:
    of_plots = any(covariates.describes(fit.census, name) == "plot" for name in columns.by)
    if of_plots and estimate.replicate != "plot" and not estimate.submodel.replicated:
        warnings = [*warnings, UNREPLICATED]
    grid = None
    if columns.block and values.slopes.any():
        grid = within_blocks(estimate, values, fit.level, _blocks(fit, estimate, columns.block))
        if grid is None:
            warnings = [
                *warnings,
                f"This comparison is not adjusted for {listing(columns.block)}, which takes one "
                "parameter and replicate plots in those blocks. A term in formulas= of the fit "
                "would adjust it.",
            ]
    return replace(grid or delta_grid(estimate, values, fit.level), warnings=warnings)


def _of_parameter(fit: Fit, name: str, columns: DesignColumns) -> ReferenceGrid:
    estimate = fit._estimate(name)
    parameter, conversion = estimate.design.terms[name].parameter, estimate.rate_conversion
    if parameter.per_step:
        raise FitError(
            f"{name} has a value for each step, and none for a treatment. Use of='growth', which "
            "compares how fast plants grow under any model."
        )
    summary, when, warnings = fit.summary().query("parameter == @name"), "", []
    undetermined = set(summary.loc[~summary["identified"], "group"])
    modelled = None
    exponent = conversion.unit.exponent if conversion and conversion.unit.rate == name else None
    if name in fit._specification.formulas:
        factorial, quantities = _by_formula(fit, name, columns.by)
        modelled = linalg.orth(np.array([quantity.contrast for quantity in quantities.values()]))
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
        plainer = fit.model.plainer_form()
        remedy = f" {plainer.model!r} may." if plainer and plainer.name == name else ""
        warnings.append(f"The data do not determine {name} in group {groups}.{remedy}")
    return replace(
        _grid(fit, estimate, of_parameter(estimate, factorial, quantities), columns, warnings),
        quantity=f"{parameter.meaning} ({name})" if parameter.meaning else name,
        when=when,
        modelled=modelled,
        scale="positive" if parameter.positive else "identity",
    )


def _by_groups(
    fit: Fit, name: str, columns: DesignColumns
) -> tuple[Factorial, dict[Any, Quantity]]:
    """Return the factorial of a fit's groups, and the summary's row in each cell that has one."""
    estimate = fit._estimate(name)
    steps, every = estimate.objective.likelihood.steps, estimate.quantities([name])
    labels = DesignColumns(columns.by).read(fit.census, steps.row)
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
    grid, design = formula_grid(fit, name), fit._estimate(name).design
    distinct = grid.data[list(by)].drop_duplicates()
    labels = as_labels(distinct)
    factorial = DesignColumns(by).factorial(labels)
    cells = factorial.cells.copy()
    for column in by:
        cells[column] = cells[column].map(dict(zip(labels[column], distinct[column], strict=True)))
    rows = grid.mean_rows(cells) @ design.named_rows(name)
    parameter = design.terms[name].parameter
    return factorial, {cell: Quantity(parameter, "", row) for cell, row in enumerate(rows)}


def _undetermined_cells(fit: Fit, columns: DesignColumns) -> Any:
    """Return the cells in which the data leave some parameter of growth open."""
    of_growth = fit.parameters.index[fit.parameters["part"] == "growth"]
    summary, cells = fit.summary(), []
    rows = summary[summary["parameter"].isin(of_growth) & ~summary["identified"]]
    for name, groups in rows.groupby("parameter")["group"]:
        if name in fit._specification.formulas:
            return slice(None)
        quantities = _by_groups(fit, str(name), columns)[1]
        cells += [cell for cell, quantity in quantities.items() if quantity.group in set(groups)]
    return np.array(cells, dtype=int)


def _of_peak(fit: Fit, of: str, columns: DesignColumns) -> ReferenceGrid:
    estimate, census, warnings = fit._estimates[0], fit.census, []
    labels = DesignColumns(columns.by).read(census, estimate.objective.likelihood.steps.row)
    values = peaks(estimate, columns.factorial(labels), labels)[PEAKS.index(of)]
    quantity = f"peak growth in {size_name(census)} {per_time(census)}"
    if of == "peak_time":
        quantity = f"peak of growth, {time_label(census)}"
    values.values[_undetermined_cells(fit, columns)] = np.nan
    if np.isnan(values.values).any():
        warnings.append(
            "A peak is estimated only where the data determine the curve, and it lies between a "
            "plot's first and last census."
        )
    return replace(_grid(fit, estimate, values, columns, warnings), quantity=quantity)


def _blocks(fit: Fit, estimate: Estimate, block: Sequence[str]) -> Floats:
    """Return a row for each plot, with an indicator of each block less its mean over the blocks."""
    plots = estimate.objective.likelihood.steps.frame["plot"].unique()
    labels = as_labels(pd.DataFrame({name: fit.census.covariate(name)[plots] for name in block}))
    return np.hstack(
        [pd.get_dummies(column) - 1 / column.nunique() for _, column in labels.items()]
    )
