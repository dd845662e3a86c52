"""Results as tables of text, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from fitgrowth.errors import counted, listing
from fitgrowth.views.numbers import number, p_value

if TYPE_CHECKING:  # a census is shown without them, and so without JAX
    from fitgrowth.inference.mle.standard_tests import Finding
    from fitgrowth.inference.result import Result

WORD_COLUMNS = {
    *("parameter", "group", "meaning", "term", "contrast", "model", "hypothesis", "paper's rule"),
    *("column", "read as", "source", "plot", "plant", "problem", "action", "detail"),
    *("against", "check", "verdict", "finding", "failed checks"),
    *("subject", "choice", "value", "reason", "replicate", "quantity"),
}
"""These are set flush left, and all others flush right."""
_MOSTLY_PRIOR = " (mostly prior)"
_MOST_GROUPS = 12


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    floats = table.select_dtypes("float").columns
    shown = table.assign(**{name: table[name].map(number) for name in floats})
    for name in floats.intersection(["df", "residual_df"]):
        shown[name] = table[name].map(lambda df: "-" if pd.isna(df) else f"{round(df, 1):g}")
    if "p_value" in floats:
        shown["p_value"] = table["p_value"].map(p_value)
    return shown.rename(columns={"p_value": "p"})


def estimates(result: "Result", rows: Any = slice(None)) -> pd.DataFrame:
    summary, meanings = result.summary()[rows], result.parameters["meaning"].to_dict()
    meanings = {f"{name}_sd": "sd between plots" for name in meanings} | meanings
    return with_meanings(summary, meanings)


def main_rows(result: "Result", replaced: str | None = None) -> tuple[pd.Series, str]:
    """Return which rows of the summary are shown at first, and words for the others.

    Those are the undetermined values, the values of single steps unless the model has no other, and
    any parameter that is `replaced` by its values in another form.
    """
    summary, of_growth = result.summary(), result.parameters.query("part == 'growth' and free")
    per_step = result.parameters.index[result.parameters["per_step"]]
    of_steps = summary["parameter"].isin(per_step) & (not of_growth["per_step"].all())
    undetermined = ~summary.get("identified", ~of_steps) & ~of_steps & result.converged
    in_other_form = (summary["parameter"] == replaced) & ~undetermined
    parts = [f"{replaced} in this form"] if in_other_form.any() else []
    if undetermined.any():
        parts.append(counted(int(undetermined.sum()), "undetermined value"))
    if of_steps.any():
        parts.append(f"{listing(summary['parameter'][of_steps].unique())} in each step")
    return ~(of_steps | undetermined | in_other_form), " and ".join(parts)


def with_meanings(summary: pd.DataFrame, meanings: Mapping[Any, str]) -> pd.DataFrame:
    table = formatted(summary)
    if "identified" in table:
        table.loc[~table.pop("identified"), "estimate"] = "undetermined"
    table.loc[summary["lower"] == summary["upper"], ["lower", "upper"]] = "fixed"
    if "mostly_prior" in table:
        table["ess"] = summary["ess"].map("{:.0f}".format).replace("nan", "-")
        marks = table.pop("mostly_prior").map({True: _MOSTLY_PRIOR, False: ""})
        table["estimate"] = list(map(str.__add__, table["estimate"], marks))
    first = ~summary["parameter"].duplicated()
    return table.assign(meaning=summary["parameter"].map(meanings).fillna("").where(first, ""))


def tests(findings: Sequence["Finding"]) -> pd.DataFrame:
    verdicts = {None: "", True: "differ", False: "overlap"}
    table = pd.DataFrame(
        {
            "hypothesis": result.hypothesis + (f" ({meaning})" if meaning else ""),
            "statistic": f"{result.statistic:.2f}".replace("nan", "-"),
            "df": result.df,
            "p": p_value(result.p_value),
            "against": f"{result.replicate}s" * (not pd.isna(result.p_value)),
            "paper's rule": verdicts[result.non_overlap],
        }
        for meaning, result in ((finding.meaning, finding.result) for finding in findings)
    )
    return table if table["paper's rule"].any() else table.drop(columns="paper's rule")


def test_notes(findings: Sequence["Finding"]) -> list[str]:
    """Return what a reader of `tests` must know of how some of them were made."""
    by_note: dict[str, list[str]] = {}
    for _, _, result in findings:
        by_note.setdefault(result.note, []).append(result.hypothesis)
    by_note.pop("", None)
    notes = [f"{'; '.join(tested)}: {note.rstrip('.')}." for note, tested in by_note.items()]
    if any(result.replicate != "increment" for _, _, result in findings):
        notes.append("The statistic is the likelihood ratio, and p allows for the replicates.")
    if any(result.non_overlap is not None for _, _, result in findings):
        notes.append("The paper's rule asks whether the groups' credibility intervals overlap.")
    return notes


def checks(table: pd.DataFrame) -> pd.DataFrame:
    verdict = table["passed"].map({True: "passes", False: "FAILS"})
    verdict = verdict.mask(table["passed"] & (table["p_value"] < 0.001), "minor")
    shown = table[["check"]].assign(verdict=verdict, finding=table["finding"])
    return shown.assign(p=table["p_value"].map(p_value))


def standard_contrasts(post: Any) -> pd.DataFrame:
    """Return the differences between groups in each parameter of the model, if they are
    few enough.
    """
    groups = post.summary()["parameter"].value_counts()
    contrasts = [
        post.contrast(name)
        for name in post.parameters.query("part != 'noise' and free and not per_step").index
        if 1 < groups[name] <= _MOST_GROUPS
    ]
    return pd.concat(contrasts, ignore_index=True) if contrasts else pd.DataFrame()


def marked_contrasts(post: Any) -> pd.DataFrame:
    """Return `standard_contrasts` as text. Those of a parameter that rests on its prior say so."""
    table = formatted(standard_contrasts(post))
    if len(table):
        by_prior = post.summary().query("mostly_prior")["parameter"]
        table.loc[table["parameter"].isin(by_prior), "estimate"] += _MOSTLY_PRIOR
    return table


def ranking(comparison: pd.DataFrame) -> pd.DataFrame:
    hidden = ["aicc", "aicc_weight", "bic_weight", "unit", "part"]
    shown = comparison.drop(columns=hidden, errors="ignore").reset_index()
    floats = shown.select_dtypes("float").columns
    return shown.assign(**{name: shown[name].map("{:.2f}".format) for name in floats})


def densities(projection: Any) -> pd.DataFrame:
    """Return a row for each plot, time and size."""
    table = projection.density.to_dataframe().reset_index()
    lower, upper = (end.to_numpy().ravel() for end in projection.density_band())
    return table.assign(density_lower=lower, density_upper=upper)
