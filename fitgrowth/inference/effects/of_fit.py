"""The reference grid of a fit's parameter, or of the peak of its growth curve."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError, listing
from fitgrowth.inference.effects.coefficients import (
    PEAKS,
    CellValues,
    delta_grid,
    of_parameter,
    within_blocks,
)
from fitgrowth.inference.effects.grid import ReferenceGrid, as_labels
from fitgrowth.inference.effects.of_growth import growth_grid
from fitgrowth.inference.effects.of_result import (
    by_groups,
    parameter_cells,
    peak_quantity,
    treatment_grid,
    warnings_of_the_design,
)
from fitgrowth.inference.effects.peak import peaks
from fitgrowth.inference.effects.units import DesignColumns
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.fit_result import Fit


def grid_of_fit(fit: Fit, of: str, columns: DesignColumns, at: Any) -> ReferenceGrid:
    """Return the grid of `columns.by`, averaged over any other factors that the fit has."""
    if not fit.converged:
        raise FitError(
            "This fit did not converge, so it cannot compare treatments. Try a simpler model such "
            "as Asymmetry(size_effect='power'), or compare the census itself with "
            "effects(census, 'growth', by=...)."
        )
    return treatment_grid(fit, of, columns, at, growth_grid, _of_parameter, _of_peak)


def _grid(
    fit: Fit, estimate: Estimate, values: CellValues, columns: DesignColumns, warnings: list[str]
) -> ReferenceGrid:
    grid, has_values = None, values.slopes.any()
    if columns.block and has_values:
        grid = within_blocks(estimate, values, fit.level, _blocks(fit, estimate, columns.block))
    adjusted = grid is not None or not has_values
    warnings = [*warnings, *warnings_of_the_design(fit, estimate, columns, adjusted=adjusted)]
    method = "The tests are Wald's, with the fit's covariance clustered by its unit of replication."
    return replace(
        grid or delta_grid(estimate, values, fit.level), warnings=warnings, method=method
    )


def _of_parameter(fit: Fit, name: str, columns: DesignColumns) -> ReferenceGrid:
    estimate, cells = fit._estimate(name), parameter_cells(fit, name, columns)
    undetermined = set(fit.summary().query("parameter == @name and not identified")["group"])
    quantities, warnings = cells.quantities, []
    if undetermined:
        # A formula's cells all share its coefficients.
        quantities = {c: q for c, q in quantities.items() if q.group not in {*undetermined, ""}}
        groups = listing(map(repr, sorted(undetermined)), 5)
        plainer = fit.model.plainer_form()
        remedy = f" {plainer.model!r} may." if plainer and plainer.name == name else ""
        warnings.append(f"The data do not determine {name} in group {groups}.{remedy}")
    values = of_parameter(estimate, cells.factorial, quantities)
    return cells.described(_grid(fit, estimate, values, columns, warnings))


def _undetermined_cells(fit: Fit, columns: DesignColumns) -> Any:
    """Return the cells in which the data leave some parameter of growth open."""
    of_growth = fit.parameters.index[fit.parameters["part"] == "growth"]
    summary, cells = fit.summary(), []
    rows = summary[summary["parameter"].isin(of_growth) & ~summary["identified"]]
    for name, groups in rows.groupby("parameter")["group"]:
        if name in fit._specification.formulas:
            return slice(None)
        quantities = by_groups(fit, str(name), columns)[1]
        cells += [cell for cell, quantity in quantities.items() if quantity.group in set(groups)]
    return np.array(cells, dtype=int)


def _of_peak(fit: Fit, of: str, columns: DesignColumns) -> ReferenceGrid:
    estimate, census, warnings = fit._estimates[0], fit.census, []
    labels = DesignColumns(columns.by).read(census, estimate.objective.likelihood.steps.row)
    values = peaks(estimate, columns.factorial(labels), labels)[PEAKS.index(of)]
    values.values[_undetermined_cells(fit, columns)] = np.nan
    if np.isnan(values.values).any():
        warnings.append(
            "A peak is estimated only where the data determine the curve, and it lies between a "
            "plot's first and last census."
        )
    return replace(_grid(fit, estimate, values, columns, warnings), quantity=peak_quantity(fit, of))


def _blocks(fit: Fit, estimate: Estimate, block: Sequence[str]) -> Floats:
    """Return a row for each plot, with an indicator of each block less its mean over the blocks."""
    plots = estimate.objective.likelihood.steps.frame["plot"].unique()
    labels = as_labels(pd.DataFrame({name: fit.census.covariate(name)[plots] for name in block}))
    return np.hstack(
        [pd.get_dummies(column) - 1 / column.nunique() for _, column in labels.items()]
    )
