import io

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.census.census import make_steps

LIVES = """plant,time,size,status
steady,0,1,alive
steady,1,2,alive
steady,3,4,alive
gap,0,1,alive
gap,3,8,alive
stops,0,3,alive
dies,0,5,alive
dies,1,6,alive
dies,3,,dead
thinned,0,7,alive
thinned,1,9,alive
thinned,3,,removed
recruit,1,0.5,alive
recruit,3,1.5,alive
"""


def read(text, **options):
    return fg.read_census(pd.read_csv(io.StringIO(text)), **options)


def test_lives_are_completed():
    table = read(LIVES).table
    assert list(table.columns) == ["plot", "plant", "time", "size", "status"]
    assert table.groupby("plant")["status"].agg(" ".join).to_dict() == {
        "steady": "alive alive alive",
        "gap": "alive missing alive",
        "stops": "alive dead",
        "dies": "alive alive dead",
        "thinned": "alive alive removed",
        "recruit": "alive alive",
    }
    assert (table["size"].notna() == (table["status"] == "alive")).all()
    assert list(read(LIVES).problems["plant"]) == ["gap", "stops"]


def test_steps_follow_the_conventions():
    steps = make_steps(read(LIVES))
    assert list(steps.frame["first_number"]) == [5, 5]
    found = {
        k: sorted(
            (round(s, 9), e)
            for s, e in zip(steps.size[own], np.nan_to_num(steps.end[own]), strict=True)
        )
        for k in (0, 1)
        for own in [steps.step == k]
    }
    # The gap competes at 1 * 8^(1/3), the plant that dies competes, and the thinned one does not.
    assert found == {
        0: [(1, 0), (1, 2), (3, 0), (5, 6), (7, 9)],
        1: [(0.5, 1.5), (2, 0), (2, 4), (6, 0)],
    }


def test_summary_counts_and_moments():
    summary = read(LIVES).summary()
    assert summary[["alive", "dead", "removed", "missing", "recruits"]].to_numpy().tolist() == [
        [5, 0, 0, 0, 0],
        [4, 1, 0, 1, 1],
        [3, 1, 1, 0, 0],
    ]
    size = np.array([1, 1, 3, 5, 7])
    gini = np.abs(size[:, None] - size).sum() / (2 * 5 * 4 * size.mean())
    assert list(summary.loc[0, ["mean", "sd", "gini"]]) == pytest.approx(
        [3.4, size.std(ddof=1), gini]
    )


def test_a_csv_keeps_tags_as_text_and_names_rows(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text(
        "Tag,Date,Height\n007,2020-03-01,1\n7,2020-03-01,2\n\n007,2020-03-15,0\n7,2020-03-15,3\n"
    )
    census = fg.read_census(path, time_unit="weeks")
    assert set(census.table["plant"]) == {"007", "7"}
    assert set(census.table["time"]) == {0, 2}
    assert census.problems.iloc[0][["source", "row"]].tolist() == ["trial.csv", 5]


def test_names_come_in_natural_order():
    names = ["0.25", "0.5", "007", "7", "10", "A 2", "a 10", "b2-9", "b2-10", "b11-1"]
    table = pd.DataFrame({"tag": names[::-1], "size": 1.0})
    assert list(fg.read_census(table).table["plant"]) == names


def test_the_callers_frame_is_left_alone():
    frame = pd.read_csv(io.StringIO(LIVES)).sample(frac=1, random_state=0).assign(note="x")
    before = frame.copy(deep=True)
    table = fg.read_census(frame).table
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(table.drop(columns="note"), read(LIVES).table)


@pytest.mark.parametrize(
    ("size", "expected"),
    [("h * d**2", 18), ("h * d^2", 18), ("pi * (d / 2)**2", np.pi * 2.25), ("`leaf area` + h", 7)],
)
def test_size_expressions(size, expected):
    census = read("plant,time,h,d,leaf area\n1,0,2,3,5\n", size=size)
    assert census.table["size"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "size",
    ["__import__('os').getcwd()", "h.__class__ + 1", "[h for h in d]", "(lambda: 1)()", "h[0]"],
)
def test_a_size_is_never_code(size):
    with pytest.raises(fg.CensusError, match="not arithmetic on columns"):
        read("plant,time,h,d\n1,0,2,3\n", size=size)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LIVES, {"plant": "plnat"}, "no column 'plnat'. Did you mean 'plant'"),
        (LIVES, {"size": "sise**2"}, "Did you mean 'size'"),
        (
            LIVES + "new,3,-2,alive\n",
            {"size": "size**2"},
            "row 14, column 'size': '-2' is negative",
        ),
        (LIVES + "new,3,tall,alive\n", {}, "'tall' is not a number"),
        (LIVES + "new,,2,alive\n", {}, "gives no time"),
        (LIVES + ",3,2,alive\n", {}, "names no plant"),
        (LIVES + "new,3,2,poorly\n", {}, "not a known status .*'poorly'"),
        ("plant,time,dbh,height\n1,0,2,3\n", {}, "'dbh', 'height' could be the size"),
        ("plant,date,size\n1,01/02/2020,1\n1,01/03/2020,2\n", {}, "day or the month first"),
        (LIVES, {"area": -1}, "no positive area"),
    ],
)
def test_bad_input_is_named(text, options, message):
    with pytest.raises(fg.CensusError, match=message):
        read(text, **options)


def test_radiata_reports_its_conflicts(field_data):
    census = fg.read_census(
        field_data / "field" / "radiata.csv", plant="tree", time="year", size="dbh**2"
    )
    assert census.table["plant"].nunique() == 162
    assert len(census.summary()) == 16
    assert census.problems["problem"].str.contains("dead or removed but has a size").sum() == 20
