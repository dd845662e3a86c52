"""Checks of what the likelihood assumes.

A check fails when the deviation is both beyond chance and large enough to matter, since a large
census rejects any model on chance alone.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.inference import drift, spatial_check
from fitgrowth.inference.plan import UNITS
from fitgrowth.inference.residuals import size_ranks, successive
from fitgrowth.inference.score_tests import ScoreTest, plot_score_tests
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.observation_model import Check

_CHANCE = 0.001
_CHANCE_OF_DEPENDENCE = 0.005
"""Dependence costs a test its level, so it is reported on weaker evidence."""
_LEAST = 20
_MOST_BIAS, _MOST_SPREAD_RATIO, _MOST_CORRELATION = 0.2, 1.5, 0.1
_MOST_SKEWNESS, _MOST_KURTOSIS = 1.0, 6.0


def all_checks(
    specification: Specification, table: pd.DataFrame, step_params: Floats, varying: Sequence[str]
) -> list[Check]:
    """Return the checks of a growth model, from its residuals and its parameter values."""
    kind, remedy = specification.kind, ""
    if not (specification.likelihood.own_variance or (kind.vigour and kind.error)):
        remedy = " noise='full' allows for each plant's vigour and for errors of measurement."
    return [
        *residual_checks(table, remedy),
        *spatial_check.spatial_check(specification.steps, table),
        *drift.drift_check(specification, step_params),
        *replicate_check(specification, step_params, varying),
    ]


def residual_checks(table: pd.DataFrame, remedy: str = "") -> list[Check]:
    """Return the checks that there are enough residuals for. `remedy` is that of dependence."""
    table = _informative(table)
    if len(table) < _LEAST or not table["residual"].std() > 0:
        return []
    residual = table["residual"] / table["residual"].std()
    centred = _centred(residual, table["step"])
    fifth = np.floor(5 * size_ranks(table))
    checks = [
        _bias(centred, fifth),
        _spread("spread by size", centred, fifth, "fifths of size"),
        _spread("spread by step", centred, table["step"], "steps"),
        _shape(residual.to_numpy()),
        _successive(*successive(table), remedy),
    ]
    return [check for check in checks if check]


def _informative(table: pd.DataFrame) -> pd.DataFrame:
    """Return the residuals that can be checked.

    A plant that is alone in its step sets the step's pace, and has no residual to speak of.
    """
    table = table[np.isfinite(table["residual"])]
    return table[table.groupby("step")["step"].transform("size") > 1]


def _centred(residual: pd.Series, step: pd.Series) -> pd.Series:
    """Return residuals about the mean of their step, with the spread that they had."""
    number = residual.groupby(step).transform("size")
    return (residual - residual.groupby(step).transform("mean")) * np.sqrt(number / (number - 1))


def independence_p_value(table: pd.DataFrame) -> float:
    """Return the least p-value against residuals that are independent and evenly spread.

    Besides the checks, it has score tests of what inflates the variance of the asymmetry most: a
    plant's residuals adding up, and a variance that changes towards the extreme sizes.
    """
    p_values = [check.p_value for check in residual_checks(table)]
    if not p_values:
        return 1.0
    table = _informative(table)
    residual = _centred(table["residual"], table["step"])
    residual /= residual.std()
    plants = [table["plot"], table["plant"]]
    products = residual.groupby(plants).sum() ** 2 - (residual**2).groupby(plants).sum()
    size = _centred(np.log(table["size"]), table["step"])
    size /= np.sqrt((size**2).groupby(table["step"]).transform("mean") + 1e-300)
    for terms in products, *((residual**2 - 1) * (x - x.mean()) for x in (size, size**2)):
        p_values.append(2 * special.ndtr(-abs(terms.sum()) / np.sqrt(terms @ terms + 1e-9)))
    return float(min(p_values))


def _anova(values: pd.Series, classes: pd.Series) -> tuple[pd.Series, float]:
    """Return the mean in each class, and the p-value of a one-way analysis of variance."""
    grouped = values.groupby(classes)
    if not grouped.var().any():
        return grouped.mean(), float(grouped.mean().nunique() == 1)
    fitted, df = grouped.transform("mean"), (grouped.ngroups - 1, len(values) - grouped.ngroups)
    between, within = np.sum((fitted - values.mean()) ** 2), np.sum((values - fitted) ** 2)
    return grouped.mean(), float(special.fdtrc(*df, between / df[0] / (within / df[1])))


def _bias(residual: pd.Series, fifth: pd.Series) -> Check | None:
    if fifth.nunique() < 2:
        return None
    means, p_value = _anova(residual, fifth)
    worst = int(means.abs().sort_values().index[-1])
    which = ("smallest", "second", "middle", "fourth", "largest")[worst]
    return Check(
        "bias by size",
        f"The {which} fifth of the plants grow {abs(means[worst]):.2f} sd "
        f"{'more' if means[worst] > 0 else 'less'} than predicted.",
        p_value,
        not (p_value < _CHANCE and abs(means[worst]) > _MOST_BIAS),
        "The effect of size has another form, so its estimate is still only an average. Compare "
        "other models.",
    )


def _spread(name: str, residual: pd.Series, classes: pd.Series, words: str) -> Check | None:
    """Check the spread by Levene's test, and by the deciles of the mean absolute residuals."""
    enough = residual.groupby(classes).transform("size") >= 8
    if classes[enough].nunique() < 2:
        return None
    means, p_value = _anova(residual[enough].abs(), classes[enough])
    low, high = means.quantile(0.1, "lower"), means.quantile(0.9, "higher")
    ratio = high / max(low, 1e-9)
    return Check(
        name,
        f"The residuals' spread differs {ratio:.1f}-fold between {words}.",
        p_value,
        not (p_value < _CHANCE and ratio > _MOST_SPREAD_RATIO),
        "Some plants still get too much weight in the estimates.",
    )


def _shape(residual: Floats) -> Check:
    """Check normality by Jarque and Bera's test."""
    standard = (residual - residual.mean()) / residual.std()
    skewness, kurtosis = np.mean(standard**3), np.mean(standard**4)
    statistic = len(residual) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
    p_value = float(special.chdtrc(2, statistic))
    return Check(
        "normal residuals",
        f"The residuals' skewness is {skewness:.2f} and kurtosis {kurtosis:.1f} (normal: 0 and 3).",
        p_value,
        not (p_value < _CHANCE and (abs(skewness) > _MOST_SKEWNESS or kurtosis > _MOST_KURTOSIS)),
        "A few plants still weigh heavily in the estimates. Look for mistakes in census.problems "
        "and result.residuals().",
    )


def _successive(before: Floats, after: Floats, remedy: str) -> Check | None:
    if len(before) < _LEAST or not (before.std() and after.std()):
        return None
    r = float(np.corrcoef(before, after)[0, 1])
    p_value = float(2 * special.ndtr(-abs(r) * np.sqrt(len(before))))
    cause = "That points to errors of measurement, which still bias the asymmetry downwards."
    if r > 0:
        cause = (
            "Plants are persistently good or bad growers, so the asymmetry describes how growth "
            "goes with size, and overstates what size itself does."
        )
    return Check(
        "successive residuals",
        f"A plant's successive residuals correlate at {r:z.2f}.",
        p_value,
        not (p_value < _CHANCE_OF_DEPENDENCE and abs(r) > _MOST_CORRELATION),
        cause + remedy,
    )


def replicate_check(
    specification: Specification, step_params: Floats, varying: Sequence[str]
) -> list[Check]:
    """Check that plots which share a parameter do not differ in it, unless allowed to."""
    submodel = specification.growth
    names = [name for name in submodel.replicated if name not in varying]
    tests = plot_score_tests(submodel.objective(), step_params, names)
    if not tests:
        return []
    # Where the steps' own parameters use up many residuals, sigma is that much too small.
    residual_share = max(1 - submodel.design.size / submodel.likelihood.counts.sum(), 0.0)
    tests = {
        name: ScoreTest(residual_share * statistic, df) for name, (statistic, df) in tests.items()
    }
    name = min(tests, key=lambda key: (tests[key].p_value, -tests[key].statistic))
    statistic, df = tests[name]
    p_value = min(tests[name].p_value * len(tests), 1.0)
    return [
        Check(
            "replicate plots",
            f"Plots that share {name} vary {statistic / df:.1f} times as much as chance allows.",
            p_value,
            not (p_value < 4 * _CHANCE_OF_DEPENDENCE and statistic > 1.25 * df),
            f"The estimate is an average, and varying={[*varying, name]} gives each plot's own "
            "value.",
            "plot",
        )
    ]


def with_allowance(check: Check, replicate: str) -> Check:
    """Return the check, saying whether clustering by `replicate` allows for its failure."""
    if check.allowed_for_by is None:
        return check
    if UNITS.index(replicate) >= UNITS.index(check.allowed_for_by):
        said = f"Intervals and tests allow for that, as they are clustered by {replicate}."
    else:
        remedy = f"Use replicate='{check.allowed_for_by}'."
        said = f"Intervals and tests do not allow for that, and may be too narrow. {remedy}"
    return check._replace(consequence=f"{said} {check.consequence}")


def failures(checks: Sequence[Check]) -> list[str]:
    return [f"Check failed: {c.finding} {c.consequence}" for c in checks if not c.passed]
