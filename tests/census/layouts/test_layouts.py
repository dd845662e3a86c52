"""Each shape of table, spelling of time and code of status gives the table of its clean twin."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from tests.census.forms import DATES, assert_same, expected, stand, wide, with_deaths

LONG = stand()
DAYS = [(date - DATES[0]).days for date in DATES]


@pytest.mark.parametrize(
    "header", ["{:%Y-%m-%d}", "Height {:%d/%m/%Y}", "ht_{:%Y%m%d}", "Ht {:%Y %m %d}"]
)
def test_wide_with_dates_in_any_order(header):
    assert_same(fg.read_census(wide(LONG, header).iloc[:, [4, 0, 2, 1, 3]]), LONG)


@pytest.mark.parametrize("header", ["DBH{:%Y}", "{:%Y}", "Fall'{:%y}", "dbh_{:%Y} (cm)"])
def test_wide_with_years(header):
    table = fg.read_census(wide(LONG, header)).table
    assert set(table["time"]) == {2018, 2019, 2021}
    assert table["size"].sum() == pytest.approx(LONG["height"].sum())


def test_wide_with_given_times():
    table = wide(LONG).set_axis(["plot", "tag", "DAP1", "DAP2", "DAP3"], axis=1)
    assert_same(fg.read_census(table, size=dict(zip(table.columns[2:], DAYS, strict=True))), LONG)
    with pytest.raises(fg.CensusError, match="size={'DAP1': 0"):
        fg.read_census(table)


def test_wide_arithmetic_and_words_in_cells():
    table = wide(LONG).astype(object)
    table.iloc[:, -1] = table.iloc[:, -1].fillna("DEAD - 9.5")
    table = table.assign(**{f"Diam {d}": wide(LONG)[f"Height {d}"] * 0 + 2 for d in DATES})
    census = fg.read_census(table, size="Height * Diam**2")
    assert_same(census, LONG.assign(height=4 * LONG["height"]))


def test_a_repeated_tag_in_a_wide_table_is_another_plant():
    table = wide(LONG).dropna()
    twin = table.iloc[[0]].assign(**{name: table[name].iloc[0] + 1 for name in table.columns[2:]})
    census = fg.read_census(pd.concat([table, twin]))
    assert census.table["size"].count() == 3 * (len(table) + 1)
    assert list(census.problems["problem"]) == ["a repeated tag with other sizes"]


@pytest.mark.parametrize("dated", [True, False])
def test_a_row_a_step(dated):
    long = LONG[LONG.groupby(["plot", "tag"])["date"].transform("size") == 3]
    after = long.groupby(["plot", "tag"]).shift(-1)
    steps = long.assign(end=after["height"], days=after["date"]).dropna()
    steps["days"] = [span.days for span in steps["days"] - steps["date"]]
    steps = steps if dated else steps.drop(columns="date")
    assert_same(fg.read_census(steps, size=["height", "end"], duration="days"), long)


def test_names_from_several_columns():
    long = LONG.assign(block=1, row=LONG["tag"].str[:1], place=LONG["tag"].str[1:] + "x")
    census = fg.read_census(
        long.drop(columns="tag"), plot=["block", "plot"], plant=["row", "place"]
    )
    tags = long["row"] + "-" + long["place"]
    assert_same(census, LONG.assign(plot="1-" + LONG["plot"], tag=tags))


def test_labels_in_any_case_and_spacing():
    long = LONG.copy()
    long.loc[[1, 5], "plot"] = ["North", " NORTH "]
    assert_same(fg.read_census(long), LONG)


def test_serials_and_units():
    serials = LONG.assign(date=[(date - dt.date(1899, 12, 30)).days for date in LONG["date"]])
    assert_same(fg.read_census(serials), LONG)
    census = fg.read_census(serials, time_unit="years")
    assert census.origin.date() == DATES[0]
    assert census.table["time"].max() == pytest.approx(DAYS[-1] / 365.25)


def test_year_month_and_day():
    parts = {name: [getattr(d, name) for d in LONG["date"]] for name in ("day", "month", "year")}
    assert_same(fg.read_census(LONG.drop(columns="date").assign(**parts)), LONG)


def test_day_and_month_are_not_guessed():
    table = pd.DataFrame({"tag": 1, "date": ["01/02/2020", "01/03/2020"], "size": [1, 2]})
    with pytest.raises(fg.CensusError, match="date_format="):
        fg.read_census(table)
    assert fg.read_census(table, date_format="%d/%m/%Y").table["time"].max() == 29


@pytest.mark.parametrize("census", ["round", 60])
def test_each_plant_keeps_its_duration(census):
    late = np.random.default_rng(0).integers(0, 40, len(LONG))
    long = LONG.assign(round=LONG["date"].map(DATES.index))
    long["date"] = pd.to_datetime(long["date"]) + pd.to_timedelta(late, unit="D")
    with pytest.raises(fg.CensusError, match="census="):
        fg.read_census(long)
    steps = make_steps(fg.read_census(long, census=census))
    change = long.groupby(["plot", "tag"])[["date", "round"]].diff()
    wanted = (
        change["date"].dt.days[change["round"] == 1].set_axis(long["height"][change["round"] == 1])
    )
    assert len(steps) == 4
    assert list(steps.duration[steps.measured]) == list(wanted[steps.end[steps.measured]])


@pytest.mark.parametrize(
    ("column", "alive", "dead", "options"),
    [
        ("status", "Alive", " DEAD ", {}),
        ("status", "L", "d", {}),
        ("Status", "A", "G", {}),
        ("dead", 0, 1, {}),
        ("isalive", 1, 0, {}),
        ("survived", "yes", "no", {}),
        ("state", "ok", "†", {"status": "state", "codes": {"ok": "alive", "†": "dead"}}),
        ("status", 1, 2, {"codes": {1: "alive", 2: "dead"}}),
    ],
)
def test_statuses(column, alive, dead, options):
    assert_same(fg.read_census(with_deaths(LONG, alive, dead, column), **options), LONG)


def test_of_forestgeos_codes_only_a_is_alive():
    table = expected(LONG)
    table["status"] = table["status"].map({"alive": "A", "dead": "D", "missing": "M"})
    prior = table.drop_duplicates(["plot", "plant"]).query("time > 0")
    census = fg.read_census(pd.concat([prior.assign(time=0, size=10, status="P"), table]))
    assert census.table["size"].sum() == pytest.approx(LONG["height"].sum())
    assert census.summary()[["dead", "missing", "recruits"]].sum().tolist() == [2, 2, 2]


@pytest.mark.parametrize(("alive", "dead"), [(1, 0), ("ok", "x")])
def test_an_unknown_code_lists_the_values(alive, dead):
    with pytest.raises(fg.CensusError, match=f"'{alive}', '{dead}'.*codes="):
        fg.read_census(with_deaths(LONG, alive, dead))


@pytest.mark.parametrize("names", ["pot {}", "{}", "height{}"])
def test_a_column_a_plant(names):
    long = LONG.query("plot == 'north'").assign(plot="1")
    long = long.assign(tag=pd.factorize(long["tag"])[0]).eval("tag = tag + 1")
    long["tag"] = long["tag"].map(names.format)
    table = long.pivot(index="date", columns="tag", values="height").reset_index()
    census = fg.read_census(table.assign(temperature=[20, 21, 23])[::-1])
    assert_same(census, long)
    assert census.columns["temperature"] == "kept as it is"
    assert_same(fg.read_census(table, time="date", size=list(table.columns[1:])), long)


@pytest.mark.parametrize(("header", "first"), [("DAS", 1), ("day", 2001), ("when", 1)])
def test_growth_down_the_columns_outweighs_the_headers(header, first):
    sizes = np.outer([1, 1.2, 1.5, 1.7], [9, 14, 8, 11, 7, 12])
    table = pd.DataFrame(sizes, columns=first + np.arange(6))
    table.insert(0, header, [0, 7, 14, 21])
    assert fg.read_census(table).extent == "6 plants in 1 plot, 4 censuses"


def test_year_and_month(read):
    assert read("tag,year,month,dbh|1,2020,4,5|1,2020,10,6").table["time"].max() == 183


def test_a_wide_table_with_a_column_of_ages_is_not_turned():
    table = wide(LONG, "dbh{:%Y}").dropna().drop(columns=["plot", "tag"])
    table = table.sort_values("dbh2018").assign(age=range(len(table)))
    assert set(fg.read_census(table).table["time"]) == {2018, 2019, 2021}


@pytest.mark.parametrize(
    "order", [("spring", "autumn"), ("autumn", "spring"), ("summer", "winter"), ("wet", "dry")]
)
@pytest.mark.parametrize("joined", [False, True])
def test_seasons_follow_the_growth_in_either_hemisphere(order, joined):
    visits = [(year, season) for year in (2010, 2011) for season in order]
    table = pd.DataFrame(
        [(tag, *visit, 10 + tag + k) for k, visit in enumerate(visits) for tag in (1, 2)],
        columns=["tag", "year", "season", "height"],
    ).sort_values("season")
    if joined:
        table["season"] += " " + table.pop("year").astype(str)
    own = fg.read_census(table).table.query("plant == '1'")
    assert list(own["size"]) == [11, 12, 13, 14]
    assert list(np.diff(own["time"])) == [0.5] * 3


def test_a_plot_with_a_stop_after_its_name():
    long = LONG.copy()
    long.loc[1, "plot"] = "north."
    census = fg.read_census(long)
    assert_same(census, LONG)
    assert "'north.' as 'north'" in set(census.problems["detail"])
    twins = fg.read_census(LONG.replace({"plot": {"south": "North."}}))
    assert len(twins.plots) == 2
    assert twins.problems["action"].str.startswith("kept apart").sum() == 1
    assert len(fg.read_census(LONG.replace({"plot": {"north": "1.1", "south": "11"}})).plots) == 2


def test_a_tag_called_na(read):
    assert set(read("tag,dbh2000,dbh2005|MZ,5,6|NA,4,5|NB,6,7").table["plant"]) == {
        "MZ",
        "NA",
        "NB",
    }
    with pytest.raises(fg.CensusError, match=r"names no plant[^(]*$"):
        read("tag,dbh2000,dbh2005|1,5,6|NA,4,5|3,6,7")


def test_headers_that_only_speak_of_their_roles(read):
    census = read("idTree,CensusYear,Circ|1,2000,50|1,2005,55|2,2000,40|2,2005,44")
    assert census.roles == {"plant": "idTree", "time": "CensusYear", "size": "Circ"}


def test_headers_that_tell_nothing_get_proposals_from_the_contents(read):
    with pytest.raises(fg.CensusError, match="(?s)size='c'.*time='b'.*plant='a'"):
        read("a,b,c|1,0,5.5|1,4,6.5|2,0,4.1|2,4,4.4|3,0,7.2|3,4,7.9")


def test_measures_that_rise_with_the_first_are_no_plants():
    table = pd.DataFrame(np.outer(np.arange(5, 25), [1, 3, 0.5, 4, 2]))
    table.columns = ["D", "crown", "bark", "leaf", "root"]
    assert fg.read_census(table, time=False).roles["size"] == "D"
    with pytest.raises(fg.CensusError, match="No header tells"):
        fg.read_census(table)
