import re

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from fitgrowth.likelihood.covariates import Covariates

X = np.array([100.0, 200, 400, 800, 1600, 3200])
CENTRED = X - X.mean()


@pytest.fixture(scope="module")
def census():
    plots = pd.DataFrame({"plot": list("abcdef"), "density": X, "C": X / 7, "soil N": X**0.3})
    rows = pd.DataFrame({"plant": [1, 1, 2, 2], "time": [0, 1, 0, 1], "size": [1, 2, 2, 3]})
    return fg.read_census(plots.assign(kind=[1, 2] * 3).merge(rows, how="cross"))


def matrix(census, formula):
    found = Covariates(census, make_steps(census), None).of_formula(fg.Parameter("a"), formula)
    return found.basis @ np.linalg.inv(found.to_named)


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("scale(density)", CENTRED / X.std(ddof=1)),
        ("center(density)", CENTRED),
        ("scale(log(density))", (np.log(X) - np.log(X).mean()) / np.log(X).std(ddof=1)),
        ("poly(density, 1)", CENTRED / np.linalg.norm(CENTRED)),
        ("bs(density, degree=1)", (X - X.min()) / np.ptp(X)),
        ("sqrt(density)", X**0.5),
        ("np.sqrt(density)", X**0.5),
        ("C", X / 7),
        ("log(C)", np.log(X / 7)),
        ("center(`soil N`)", X**0.3 - np.mean(X**0.3)),
        ("Q('soil N')", X**0.3),
        ("C(kind)", [0, 1] * 3),
        ("C(kind, Treatment(2))", [1, 0] * 3),
        ("factor(kind)", [0, 1] * 3),
    ],
)
def test_a_term_gives_its_column(census, formula, column):
    np.testing.assert_allclose(matrix(census, formula), np.c_[np.ones(6), column], atol=1e-9)


def test_a_curve_spans_its_powers(census):
    for formula, degree in ("poly(density, 2)", 2), ("bs(density, df=3)", 3):
        joined = np.c_[matrix(census, formula), np.vander(X / 1000, degree + 1)]
        assert np.linalg.matrix_rank(joined, 1e-8) == degree + 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [("scale(densty)", "Did you mean 'density'"), ("C + C(kind)", "rename the column")],
)
def test_a_bad_name_is_explained(census, formula, message):
    with pytest.raises(fg.FitgrowthError, match=message):
        matrix(census, formula)


def test_groups_of_tiny_values_stay_apart(census):
    doses = fg.read_census(census.table.assign(dose=census.table["density"] * 1e-14))
    assert Covariates(doses, make_steps(doses), None).groups(["dose"]).nunique() == 6


@pytest.mark.parametrize(
    ("formula", "column"),
    [("I(density^2)", X**2), ("I(density^(1/2))", X**0.5), ("I(-density^2/4)", -(X**2) / 4)],
)
def test_a_caret_is_a_power_as_in_r(census, formula, column):
    np.testing.assert_allclose(matrix(census, formula)[:, 1], column, rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "numeric", "warning"),
    [
        ("C(kind) + block", ["block"], "takes block as a number.*1, 2, 3.*C\\(block\\)"),
        ("rep", ["rep"], "takes rep as a number"),
        ("C(kind) + C(block)", [], None),
        ("I(block)", ["block"], None),
        ("kind + log(density)", ["density", "kind"], None),
        ("density + density^2", ["density"], "power outside I"),
        ("(kind + log(density))^2", ["density", "kind"], None),
        ("density + I(density^2)", ["density"], None),
    ],
)
def test_columns_taken_as_numbers_are_named(census, formula, numeric, warning):
    block = census.table["plot"].map(dict(zip("abcdef", [1, 1, 2, 2, 3, 3], strict=True)))
    blocks = fg.read_census(census.table.drop(columns="C").assign(block=block, rep=100 * block))
    fitted = Covariates(blocks, make_steps(blocks), None).of_formula(fg.Parameter("a"), formula)
    assert list(fitted.numeric) == numeric
    assert len(fitted.warnings) == bool(warning)
    assert all(re.search(warning, text) for text in fitted.warnings)


def test_groups_whose_labels_would_read_alike_stay_apart(census):
    first, second = (
        census.table["kind"].map(names) for names in ({1: "a, b", 2: "a"}, {1: "c", 2: "b, c"})
    )
    both = fg.read_census(census.table.assign(first=first, second=second))
    groups = Covariates(both, make_steps(both), None).groups(["first", "second"])
    assert list(groups) == ["'a, b', 'c'", "'a', 'b, c'"] * 3


@pytest.mark.parametrize(
    ("cells", "groups"),
    [
        (["1.1", "1.10", "1.2"], ["1.1", "1.10", "1.2"]),
        (["1.1", "1.10", "1.05"], ["1.1", "1.1", "1.05"]),
        (["400", "400.0", "800"], ["400", "400", "800"]),
    ],
)
def test_codes_that_are_one_number_stay_apart_in_a_csv(census, tmp_path, cells, groups):
    code = census.table["plot"].map(dict(zip("abcdef", cells * 2, strict=True)))
    census.table.assign(code=code).to_csv(tmp_path / "trial.csv", index=False)
    read = fg.read_census(tmp_path / "trial.csv")
    assert list(Covariates(read, make_steps(read), None).groups(["code"])) == groups * 2
