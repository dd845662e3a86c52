"""Checks of what the likelihood assumes.

A check fails when the departure is both beyond chance and large enough to matter, since a large
census rejects any model on chance alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.inference import drift, spatial_check
from fitgrowth.inference.residuals import size_ranks, successive
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.objective import Objective
from fitgrowth.likelihood.step_likelihood import Check

_CHANCE = 0.001
_CHANCE_OF_DEPENDENCE = 0.005
"""Dependence costs a test its level, so it is reported on weaker evidence."""
_CHANCE_OF_DOUBT = 0.01
_LEAST = 20
_SUCCESSIVE = "successive residuals"
_MOST_BIAS, _MOST_SPREAD_RATIO, _MOST_CORRELATION = 0.2, 1.5, 0.1
_MOST_SKEWNESS, _MOST_KURTOSIS = 1.0, 6.0


def all_checks(
    specification: Specification, table: pd.DataFrame, local: Floats, varying: Sequence[str]
) -> list[Check]:
    """Of a growth model, from its residuals and its values."""
    kind, found = specification.kind, residual_checks(table)
    if not (specification.likelihood.own_variance or (kind.vigour and kind.error)):
        remedy = " noise='full' allows for each plant's vigour and for errors of measurement."
        found = [
            check._replace(consequence=check.consequence + remedy * (check.check == _SUCCESSIVE))
            for check in found
        ]
    found += spatial_check.spatial_check(specification.steps, table)
    found += drift.drift_check(specification, local)
    return found + replicate_check(specification, local, varying)


def residual_checks(table: pd.DataFrame) -> list[Check]:
    """Those that there are enough residuals for."""
    table = _telling(table)
    if len(table) < _LEAST or not table["residual"].std() > 0:
        return []
    residual = table["residual"] / table["residual"].std()
    centred = _centred(residual, table["step"])
    fifth = np.floor(5 * size_ranks(table))
    found = [
        _bias(centred, fifth),
        _spread("spread by size", centred, fifth, "fifths of size"),
        _spread("spread by step", centred, table["step"], "steps"),
        _shape(residual.to_numpy()),
        _successive(*successive(table)),
    ]
    return [check for check in found if check]


def _telling(table: pd.DataFrame) -> pd.DataFrame:
    """A plant that is alone in its step sets the step's pace, and has no residual to speak of."""
    table = table[np.isfinite(table["residual"])]
    return table[table.groupby("step")["step"].transform("size") > 1]


def _centred(residual: pd.Series, step: pd.Series) -> pd.Series:
    """About the mean of its step, with the spread that it had."""
    number = residual.groupby(step).transform("size")
    return (residual - residual.groupby(step).transform("mean")) * np.sqrt(number / (number - 1))


def increments_are_no_replicates(table: pd.DataFrame) -> bool:
    """Whether residuals depend on each other or are unevenly spread.

    Any departure beyond chance counts, however slight, since little is lost by judging against
    plants without need.
    """
    p_values = [check.p_value for check in residual_checks(table)]
    if not p_values:
        return False
    table = _telling(table)
    residual = _centred(table["residual"], table["step"])
    residual /= residual.std()
    # Differences that last show in a plant's sum, and the extreme sizes weigh most in a.
    sums = residual.groupby([table["plot"], table["plant"]]).sum()
    alone = (residual**2).groupby([table["plot"], table["plant"]]).sum()
    size = _centred(np.log(table["size"]), table["step"])
    size /= np.sqrt((size**2).groupby(table["step"]).transform("mean") + 1e-300)
    for terms in sums**2 - alone, *((residual**2 - 1) * (x - x.mean()) for x in (size, size**2)):
        p_values.append(special.ndtr(-abs(terms.sum()) / np.sqrt(terms @ terms + 1e-9)) * 2)
    return bool(min(p_values) < _CHANCE_OF_DOUBT)


def _differ(values: pd.Series, classes: pd.Series) -> tuple[pd.Series, float]:
    """The mean in each class, and the p-value of a one-way analysis of variance."""
    grouped = values.groupby(classes)
    means, df = grouped.mean(), grouped.ngroups - 1
    between = (grouped.size() * (means - values.mean()) ** 2).sum()
    within = max(values.var(ddof=0) * len(values) - between, 1e-300)
    rest = len(values) - df - 1
    return means, float(special.fdtrc(df, rest, between / df * rest / within))


def _bias(residual: pd.Series, fifth: pd.Series) -> Check | None:
    if fifth.nunique() < 2:
        return None
    means, p_value = _differ(residual, fifth)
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
    """Levene's test, and the ratio between the deciles of the classes' mean absolute residuals."""
    enough = residual.groupby(classes).transform("size") >= 8
    if classes[enough].nunique() < 2:
        return None
    means, p_value = _differ(residual[enough].abs(), classes[enough])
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
    """Jarque and Bera's test."""
    z = (residual - residual.mean()) / residual.std()
    skewness, kurtosis = np.mean(z**3), np.mean(z**4)
    p_value = float(special.chdtrc(2, len(z) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)))
    return Check(
        "normal residuals",
        f"The residuals' skewness is {skewness:.2f} and kurtosis {kurtosis:.1f} (normal: 0 and 3).",
        p_value,
        not (p_value < _CHANCE and (abs(skewness) > _MOST_SKEWNESS or kurtosis > _MOST_KURTOSIS)),
        "A few plants still weigh heavily in the estimates. Look for mistakes in census.problems "
        "and result.residuals().",
    )


def _successive(before: Floats, after: Floats) -> Check | None:
    if len(before) < _LEAST or not (before.std() and after.std()):
        return None
    r = float(np.corrcoef(before, after)[0, 1])
    p_value = float(2 * special.ndtr(-abs(r) * np.sqrt(len(before))))
    return Check(
        _SUCCESSIVE,
        f"A plant's successive residuals correlate at {r:z.2f}.",
        p_value,
        not (p_value < _CHANCE_OF_DEPENDENCE and abs(r) > _MOST_CORRELATION),
        "Plants are persistently good or bad growers, so the asymmetry describes how growth goes "
        "with size, and overstates what size itself does."
        if r > 0
        else "That points to errors of measurement, which still bias the asymmetry downwards.",
    )


class ScoreTest(NamedTuple):
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.df, self.statistic))


def plot_score_tests(
    objective: Objective, local: Floats, names: Sequence[str]
) -> dict[str, ScoreTest]:
    """For each parameter, of a value in each plot against the design's."""
    design, steps, tests = objective.design, objective.likelihood.steps, {}
    if not names:
        return {}
    chosen = [list(design.terms).index(name) for name in names]
    gradient, information, informed = objective.by_plot(local, chosen)
    for at, name in enumerate(names):
        told = informed[:, at]
        weight = np.sqrt(information[told, at, at])
        z = gradient[told, at] / weight
        fitted = design.terms[name].rows(steps.first_steps[told])
        fitted = fitted * weight[:, None]
        solution, _, rank, _ = np.linalg.lstsq(fitted, z)
        if len(z) > rank:
            tests[name] = ScoreTest(float(np.sum((z - fitted @ solution) ** 2)), len(z) - int(rank))
    return tests


def replicate_check(
    specification: Specification, local: Floats, varying: Sequence[str]
) -> list[Check]:
    """Whether plots that share a parameter differ in it, unless they are allowed to."""
    part = specification.growth
    tests = {} if varying else plot_score_tests(part.objective(), local, part.replicated)
    if not tests:
        return []
    # Where the steps' own parameters use up many residuals, sigma is that much too small.
    kept = max(1 - part.design.size / part.likelihood.counts.sum(), 0.0)
    tests = {name: ScoreTest(kept * statistic, df) for name, (statistic, df) in tests.items()}
    name = min(tests, key=lambda key: (tests[key].p_value, -tests[key].statistic))
    statistic, df = tests[name]
    p_value = min(tests[name].p_value * len(tests), 1.0)
    return [
        Check(
            "replicate plots",
            f"Plots that share {name} vary {statistic / df:.1f} times as much as chance allows.",
            p_value,
            not (p_value < 4 * _CHANCE_OF_DEPENDENCE and statistic > 1.25 * df),
            f"The estimate is an average, and varying=[{name!r}] gives each plot's own value.",
        )
    ]


def with_allowance(check: Check, replicate: str, remedy: str) -> Check:
    """The check, with what intervals that are judged against `replicate` make of its failure."""
    if check.check == drift.NAME:
        return check
    units = ["increment", "plant", "block", "plot"]
    needed = {"replicate plots": "plot", "counts": "plot", spatial_check.NAME: "block"}.get(
        check.check, "plant"
    )
    if units.index(replicate) >= units.index(needed):
        said = f"Intervals and tests allow for that, as they are judged against {replicate}s."
    else:
        remedy = remedy.format(needed)
        said = f"Intervals and tests do not allow for that, and may be too narrow. {remedy}"
    return check._replace(consequence=f"{said} {check.consequence}")


def failures(checks: Sequence[Check]) -> list[str]:
    return [f"Check failed: {c.finding} {c.consequence}" for c in checks if not c.passed]
