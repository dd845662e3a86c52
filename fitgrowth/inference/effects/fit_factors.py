"""Which columns are the treatments of a fit or a posterior, and of each of its parameters."""

from collections.abc import Sequence
from itertools import chain

from fitgrowth.census import covariates
from fitgrowth.inference.effects.units import DesignColumns
from fitgrowth.inference.formula_grid import FormulaGrid
from fitgrowth.inference.result import Result


def treatment_columns(fit: Result, of: str) -> list[str]:
    """Return the columns by which a fit tells treatments apart."""
    specification = fit._specification
    if of in specification.formulas:
        return formula_grid(fit, of).factors or columns_behind(fit, of)
    if of in fit.parameters.index:
        return columns_behind(fit, of)
    of_growth = fit._specification.growth.design.terms
    of_formulas = (formula_grid(fit, n).factors for n in specification.formulas if n in of_growth)
    names = dict.fromkeys(chain(specification.grouping, *of_formulas))
    return [name for name in names if _is_treatment(fit, name)]


def crossed_with(fit: Result, asked: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return those other columns that are crossed with the ones asked for, and not nested."""
    labels = DesignColumns([*asked, *others]).read(fit.census, fit.steps.row).drop_duplicates()
    crossed = list(asked)
    for name in others:
        cells = len(labels[crossed].drop_duplicates()) if crossed else 1
        if len(labels[[*crossed, name]].drop_duplicates()) == cells * labels[name].nunique():
            crossed.append(name)
    return crossed[len(asked) :]


def _is_treatment(fit: Result, name: str) -> bool:
    return covariates.column_of(fit.census, name) != "time"


def columns_behind(fit: Result, of: str) -> list[str]:
    """Return the columns that a parameter, or else the growth curve, may differ with."""
    specification = fit._specification
    if of in specification.formulas:
        columns = specification.formula(of).columns
    elif of in fit.parameters.index:
        term = fit._estimate(of).design.terms[of]
        columns = specification.groups_of(of) if len(term.groups) > 1 else []
    else:
        behind = (
            columns_behind(fit, p.name)
            for p in fit.model.parameters
            if p.name in fit._specification.growth.design.terms
        )
        columns = list(dict.fromkeys(name for names in behind for name in names))
    return [name for name in columns if _is_treatment(fit, name)]


def as_in_the_fit(fit: Result, name: str, own: Sequence[str]) -> str:
    """Return the fit's own spelling of a column, if it has one."""
    spellings = {covariates.column_of(fit.census, other): other for other in own}
    return spellings.get(covariates.column_of(fit.census, name), name)


def formula_grid(fit: Result, name: str) -> FormulaGrid:
    if (key := f"grid of {name}") not in fit._cache:
        fit._cache[key] = FormulaGrid(fit._specification, fit._estimate(name).submodel, name)
    return fit._cache[key]
