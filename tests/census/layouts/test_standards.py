"""Invented rows, with the columns and codes that each standard table's description gives it."""

import io

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from tests.census.forms import counts, statuses


def frame(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")))


def forestgeo(rows, census, trees):
    table = frame(f"treeID,stemID,dbh,status,DFstatus|{rows}")
    seen = ~table["status"].isin(["P", "G"])
    days = 9000 + 1826 * census + 9 * table.index
    dates = pd.Timestamp("1960-01-01") + pd.to_timedelta(days, unit="D")
    return table.assign(
        tag=table["treeID"] + 500,
        gx=3.5,
        pom="1.3",
        hom=1.3,
        ExactDate=pd.Series(dates.strftime("%Y-%m-%d")).where(seen),
        date=pd.Series(days).where(seen),
        CensusID=pd.Series(census + 1, table.index).where(seen),
        **{"nostems": 1} if trees else {"StemTag": "a"},
    )


STEMS = [
    "1,1,50,A,alive|1,2,20,A,alive|2,3,70,A,alive|3,4,,P,prior|4,5,30,A,alive",
    "1,1,55,A,alive|1,2,,G,gone|2,3,76,A,alive|3,4,12,A,alive|4,5,,M,missing",
    "1,1,61,A,alive|1,2,,G,gone|2,3,,D,dead|3,4,15,A,alive|4,5,36,A,alive",
]
TREES = [
    "1,1,50,A,alive|2,3,70,A,alive|3,,,P,prior|4,5,30,A,alive|5,6,40,A,alive",
    "1,2,22,A,alive|2,3,76,A,alive|3,4,12,A,alive|4,,,AB,broken below|5,6,44,AS,alive",
    "1,2,25,A,alive|2,,,D,dead|3,4,15,A,alive|4,7,11,A,alive|5,6,47,A,alive",
]


@pytest.mark.parametrize("form", ["files", "one file", "without CensusID"])
@pytest.mark.parametrize(
    ("tables", "right"), [(STEMS, (5, 3, 10, 2, 1, 1)), (TREES, (5, 3, 12, 1, 1, 1))]
)
def test_forestgeo(tmp_path, form, tables, right):
    parts = [forestgeo(rows, k, tables is TREES) for k, rows in enumerate(tables)]
    source = pd.concat(parts)
    if form == "files":
        source = [tmp_path / f"census{k}.csv" for k in range(3)]
        for path, part in zip(source, parts, strict=True):
            part.to_csv(path, index=False)
    census = fg.read_census(source.drop(columns="CensusID") if "without" in form else source)
    assert counts(census) == right
    assert census.roles["table"] == "ForestGEO"
    # The step from one stem of a tree to another is no growth.
    assert make_steps(census).residuals.sum() == (4 if tables is STEMS else 5)


def test_one_forestgeo_census():
    assert counts(fg.read_census(forestgeo(STEMS[0], 0, False)))[1:3] == (1, 4)


def test_a_tree_is_followed_when_another_of_its_stems_is_measured(read):
    census = read("treeID,stemID,year,dbh|1,1,0,5|2,2,0,7|1,3,5,2|2,2,5,8")
    assert counts(census) == (2, 2, 4, 0, 0, 0)


def test_stems_that_are_numbered_within_their_trees(read):
    census = read("treeID,stemID,year,dbh|1,1,0,5|1,2,0,3|2,1,0,7|1,1,5,6|1,2,5,4|2,1,5,8")
    assert set(census.table["plant"]) == {"1-1", "1-2", "2-1"}


FIA = frame(
    "CN,PREV_TRE_CN,INVYR,COUNTYCD,SUBP,TREE,STATUSCD,AGENTCD,DIA,HT"
    "|11,,2005,1,1,1,1,,10.0,50|12,,2005,1,1,2,1,,8.0,45|13,,2005,1,2,1,1,,9.0,|14,,2005,1,2,2,1,,7,"
    "|15,,2005,1,2,3,1,,6.5,|16,,2005,1,3,1,1,,6,|17,,2006,3,1,1,1,,12.0,"
    "|21,11,2010,1,1,1,1,,10.8,52|22,12,2010,1,1,2,2,10,8.0,|23,13,2010,1,2,1,3,,,"
    "|24,14,2010,1,2,2,2,80,,|25,15,2010,1,2,3,0,,,|26,16,2010,1,3,9,1,,6.6,|27,17,2011,3,1,1,1,,13,"
    "|31,21,2015,1,1,1,1,,11.5,55|36,26,2015,1,3,9,1,,7.1,|38,,2015,1,3,1,1,,5.0,"
).assign(STATECD=44, UNITCD=1, PLOT=7, PREVDIA=np.nan)


def test_fia():
    census = fg.read_census(FIA)
    lives = census.table.query("plot == '1-7'").groupby("plant")["status"].agg(" ".join)
    assert lives.to_dict() == {
        "1-1": "alive alive alive",
        "1-2": "alive dead",
        "2-1": "alive removed",
        "2-2": "alive removed",
        "2-3": "alive missing missing",
        "3-1": "alive alive alive",
        "3-1 from 2015": "alive",
    }
    assert list(census.table.query("plot == '3-7'")["size"]) == [12, 13]
    assert census.problems["problem"].str.contains("INVYR").any()
    exact = fg.read_census(FIA.assign(MEASYEAR=FIA["INVYR"] + 1), size="DIA**2")
    assert exact.table.iloc[0][["time", "size"]].tolist() == [2006, 100]


def test_neon():
    table = frame(
        "individualID,eventID,date,tempStemID,plantStatus,stemDiameter,height"
        "|a,e18,2018-07-02,1,Live,20,|b,e18,2018-07-09,1,Live,3,2|b,e18,2018-07-09,2,Live,4,"
        "|c,e18,2018-07-02,1,Live,15,|d,e18,2018-07-02,1,Live,16,|e,e18,2018-07-02,1,Live,17,"
        '|f,e18,2018-07-03,1,Live,18,|a,e19,2019-08-02,1,"Live,  other damage",21,'
        "|b,e19,2019-08-02,1,Standing dead,3,|b,e19,2019-08-02,2,Live,5.5,"
        '|c,e19,2019-08-05,1,Downed,,|d,e19,2019-08-05,1,"Lost, fate unknown",,'
        "|e,e19,2019-08-05,1,Removed,,"
    ).assign(plotID="HARV_001", siteID="HARV", measurementHeight=130, tagStatus="ok")
    census = fg.read_census(table)
    ends = [statuses(census, tag)[1] for tag in "abcdef"]
    assert ends == ["alive", "alive", "dead", "missing", "removed", "missing"]
    assert list(census.table.query("plant == 'b'")["size"]) == [5, 5.5]
    assert set(make_steps(census).duration[make_steps(census).measured]) == {396, 389}


def test_forestplots(read):
    rows = [
        "Plot Code,Census No,Census Date,TreeID,Tag Number,D1,D4,POM,F1,F2,Height",
        *(
            'AAA-01,1,2005.25,901,1,200,200,1300,a,"=""1""",',
            "AAA-01,1,2005.25,902,2,150,150,1300,b,1,9",
        ),
        *("AAA-01,2,2010.5,901,1,190,212,2500,a,1,", 'AAA-01,2,2010.5,902,2,0,0,0,"=""0""",a,'),
        "AAA-01,2,2010.5,903,3,104,104,1300,an,1,",
    ]
    census = read("|".join(rows))
    assert counts(census) == (3, 2, 4, 1, 0, 1)
    assert census.table.query("plant == '901'")[["time", "size"]].to_numpy().tolist() == [
        [2005.25, 200],
        [2010.5, 212],
    ]
    assert (census.time_unit, list(census.plots.index)) == ("years", ["AAA-01"])


def test_demographers_recruits_dormancy_and_logs(read):
    content = (
        "id,year,size,surv,sizeNext|1,2000,-0.5,1,0|1,2001,0,1,0.4|2,2000,,,0.1|2,2001,0.1,0,"
        "|3,2000,1,1,|3,2001,,1,1.2|4,2000,0.3,0,|4,2001,,,"
    )
    with pytest.raises(fg.CensusError, match="negative"):
        read(content)
    census = read(content, size=["exp(size)", "exp(sizeNext)"])
    assert counts(census) == (4, 3, 7, 2, 1, 1)
    assert list(census.table["size"][:3]) == pytest.approx(np.exp([-0.5, 0, 0.4]))


def test_steps_with_a_date_at_each_end(read):
    census = read(
        "tag,start date,end date,dbh_start,dbh_end"
        "|1,2020-01-01,2020-01-31,5,6|2,2020-01-01,2020-02-10,4,5"
    )
    assert sorted(make_steps(census).duration) == [30, 40]


def test_numbered_ends_of_steps(read):
    census = read("tag,year,dbh1,dbh2|1,2000,5,6|1,2005,6,7|2,2000,4,5|2,2005,5,6")
    assert list(census.table["time"]) == [2000, 2005, 2010] * 2


def test_a_column_that_may_be_the_duration(read):
    with pytest.raises(fg.CensusError, match="duration='time_between'"):
        read("tag,time_between,dbh_start,dbh_end|1,4.5,5,6|2,5.5,4,5")


def test_a_period_that_is_no_duration(read):
    with pytest.raises(fg.CensusError, match="duration=5"):
        read("tag,year,period,dbh_start,dbh_end|1,0,1,5,6|1,5,2,6,7|2,0,1,4,5|2,5,2,5,6")


def test_codes_in_a_table_of_steps(read):
    rows = "tag,dbh_start,dbh_end,duration,status|1,5,6,5,ok|1,6,7,5,ok|2,5,5,5,x|3,4,gone,5,"
    census = read(rows, codes={"ok": "alive", "x": "dead"})
    assert [statuses(census, tag) for tag in "23"] == [["alive", "dead"]] * 2
