"""Checks of what the likelihood assumes.

A check fails when the departure is both beyond chance and large enough to matter, since a large
census rejects any model on chance alone.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.census.steps import Floats
from fitgrowth.inference.question import Question
from fitgrowth.inference.residuals import size_ranks, successive
from fitgrowth.likelihood.part import Check

_CHANCE = 0.001
_CHANCE_OF_DEPENDENCE = 0.005
"""Dependence costs a test its level, so it is reported on weaker evidence."""
_LEAST = 20
_MOST_BIAS, _MOST_SPREAD_RATIO, _MOST_CORRELATION = 0.2, 1.5, 0.1
_MOST_SKEWNESS, _MOST_KURTOSIS = 1.0, 6.0


def residual_checks(table: pd.DataFrame) -> list[Check]:
    """Those that there are enough residuals for."""
    table = table[np.isfinite(table["residual"])]
    if len(table) < _LEAST or not table["residual"].std() > 0:
        return []
    residual = table["residual"] / table["residual"].std()
    centred = residual - residual.groupby(table["step"]).transform("mean")
    fifth = np.floor(5 * size_ranks(table))
    found = [
        _bias(centred, fifth),
        _spread("spread by size", centred, fifth, "fifths of size"),
        _spread("spread by step", centred, table["step"], "steps"),
        _shape(residual.to_numpy()),
        _successive(*successive(table)),
    ]
    return [check for check in found if check]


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
        "The effect of size has another form, so its estimate is only an average. Compare other "
        "models.",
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
        "Some plants get too much weight, so intervals are approximate.",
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
        "A few plants weigh heavily. Look for mistakes in census.problems and result.residuals().",
    )


def _successive(before: Floats, after: Floats) -> Check | None:
    if len(before) < _LEAST or not (before.std() and after.std()):
        return None
    r = float(np.corrcoef(before, after)[0, 1])
    p_value = float(2 * special.ndtr(-abs(r) * np.sqrt(len(before))))
    return Check(
        "successive residuals",
        f"A plant's successive residuals correlate at {r:z.2f}.",
        p_value,
        not (p_value < _CHANCE_OF_DEPENDENCE and abs(r) > _MOST_CORRELATION),
        "Plants are persistently good or bad growers, which overstates the asymmetry and makes "
        "intervals too narrow."
        if r > 0
        else "That points to errors of measurement, which bias the asymmetry downwards.",
    )


def replicate_check(question: Question, local: Floats) -> list[Check]:
    """A score test, for each parameter, of a value in each plot against the design's."""
    part = question.growth
    design, steps = part.design, part.likelihood.steps
    plot, names = pd.factorize(steps.frame["plot"])
    terms = [t for t in design.terms.values() if t.parameter in question.model.parameters]
    terms = [t for t in terms if not t.parameter.per_step]
    if not any(term.size < len(names) for term in terms):
        return []
    gradient, information = part.objective().by_step(local)

    def in_plots(values: Floats) -> Floats:
        total = np.zeros((len(names), *values.shape[1:]))
        np.add.at(total, plot, values)
        return total

    # What a step's own parameters can take up tells nothing of its plot.
    own = [i for i, term in enumerate(design.terms.values()) if term.parameter.per_step]
    share = information[:, :, own] @ np.linalg.pinv(information[:, own][:, :, own])
    information = in_plots(information - share @ information[:, own])
    gradient = in_plots(gradient - (share @ gradient[:, own, None])[..., 0])
    first, tests = np.unique(plot, return_index=True)[1], {}
    for term in (term for term in terms if term.size < len(names)):
        at = list(design.terms).index(term.parameter.name)
        weight = np.sqrt(np.maximum(information[:, at, at], 1e-12))
        z = gradient[:, at] / weight
        fitted = design.contrasts(term.parameter.name, first)[:, design.slices[term.parameter.name]]
        fitted = fitted * weight[:, None]
        z -= fitted @ np.linalg.lstsq(fitted, z)[0]
        tests[term.parameter.name] = z @ z, len(names) - term.size
    name = min(tests, key=lambda key: (special.chdtrc(*tests[key][::-1]), -tests[key][0]))
    statistic, df = tests[name]
    p_value = min(float(special.chdtrc(df, statistic)) * len(tests), 1.0)
    return [
        Check(
            "replicate plots",
            f"Plots that share {name} vary {statistic / df:.1f} times as much as chance allows.",
            p_value,
            not (p_value < 4 * _CHANCE_OF_DEPENDENCE and statistic > 1.25 * df),
            "Differences between groups are judged too leniently. Group the plots with by=, or "
            "use sample with varying=.",
        )
    ]


def failures(checks: Sequence[Check]) -> list[str]:
    return [f"Check failed: {c.finding} {c.consequence}" for c in checks if not c.passed]
