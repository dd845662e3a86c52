"""Files that invite a misreading are read rightly, or refused with a remedy that works."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fitgrowth as fg
from tests.census.forms import DATES, assert_same, grid, stand, statuses, text, wide, with_deaths

LONG = stand()
DAYS = [(date - DATES[0]).days for date in DATES]


def headed(*names):
    return wide(LONG).set_axis(["plot", "tag", *names], axis=1)


def dated(column, times):
    return "|".join([f"tag,{column},size", *(f"1,{t},{9 + i}" for i, t in enumerate(times))])


def test_a_numbered_status_is_no_size(read):
    rows = "tag,year,size,status|1,0,2,1|1,1,3,1|2,0,3,1|2,1,,2|3,0,3,1|3,1,999,"
    census = read(rows, codes={1: "alive", 2: "dead", 3: "removed", 999: "missing"})
    assert list(census.table["size"].dropna()) == [2, 3, 3, 3]
    assert statuses(census, "3") == ["alive", "missing"]


def test_a_code_among_the_sizes_is_noted(read):
    census = read("tag,year,size|1,0,98|1,1,104|2,0,95|2,1,99", codes={99: "dead"})
    assert "a code that could be a size" in set(census.problems["problem"])


@pytest.mark.parametrize("column", ["Tree status", "status_code", "Live/Dead", "STATUSCD"])
def test_other_headers_of_a_status(column):
    census = fg.read_census(with_deaths(LONG, column=column))
    assert census.roles["status"] == column
    assert_same(census, LONG)


@pytest.mark.parametrize(
    ("column", "alive", "lost", "codes", "meant", "asked"),
    [
        ("condition", "live", "dead", None, "dead", False),
        ("remarks", "", "dead", None, "dead", False),
        ("thinned", "N", "Y", None, "removed", True),
        ("Alive_YN", "Y", "N", None, "dead", False),
        ("estado", "V", "M", {"V": "alive", "M": "dead"}, "dead", True),
        ("code", 1, 2, {1: "alive", 2: "dead"}, "dead", True),
    ],
)
def test_a_column_that_seems_a_status(read, column, alive, lost, codes, meant, asked):
    rows = f"tag,year,size,{column}|1,0,5,{alive}|1,1,6,{alive}|2,0,7,{alive}|2,1,7,{lost}"
    if asked:
        with pytest.raises(fg.CensusError, match=f"status='{column}'.*status=False"):
            read(rows, codes=codes)
    else:
        assert statuses(read(rows), "2") == ["alive", meant]
        assert read(rows).problems["detail"][0] == column
    assert statuses(read(rows, status=column, codes=codes), "2") == ["alive", meant]
    assert statuses(read(rows, status=False), "2") == ["alive", "alive"]


def test_a_treatment_is_no_status():
    north = LONG["plot"] == "north"
    long = LONG.assign(thinned=north, light=np.where(north, "L", "D"), condition=LONG["plot"])
    assert_same(fg.read_census(long), LONG)


def test_a_possible_status_is_noted(read):
    census = read("tag,year,size,vitality,notes|1,0,5,1,|1,1,6,2,leaning|2,0,7,1,|2,1,7,5,dead")
    assert list(census.problems["detail"]) == ["vitality", "notes: dead"]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("tag,dbh_2000,status_00,dbh_2005,status_05", {}),
        ("tag,dbh_2000,status,dbh_2005,status", {}),
        ("tag,dbh_2000,x,dbh_2005,status2", {"status": [None, "status2"]}),
    ],
)
def test_statuses_beside_wide_sizes(read, header, options):
    rows = f"{header}|1,5,live,6,live|2,7,live,7,dead"
    assert statuses(read(rows, **options), "2") == ["alive", "dead"]
    if options:
        with pytest.raises(fg.CensusError, match="'status2' seems to hold statuses"):
            read(rows)


@pytest.mark.parametrize(
    "names",
    [
        ("Ht 4 May", "Ht 18 May", "Ht 1 June"),
        ("ht_6/3", "ht_6/17", "ht_7/1"),
        ("ht_3/6", "ht_3/7", "ht_3/9"),
        ("ht_0504", "ht_0518", "ht_0601"),
        ("ht_6.3", "ht_6.17", "ht_7.1"),
        ("ht_6mo", "ht_1yr", "ht_2yr"),
        ("ht_initial", "ht_30", "ht_60"),
        ("dbh98", "dbh2003", "dbh2008"),
        ("dbh", "dbh2", "dbh3"),
        ("Spring 2019", "Fall 2019", "Fall 2020"),
    ],
    ids=" ".join,
)
def test_headers_that_do_not_tell_their_times(names):
    with pytest.raises(fg.CensusError, match=re.escape(f"size={{{names[0]!r}: 0, {names[1]!r}")):
        fg.read_census(headed(*names))
    assert_same(fg.read_census(headed(*names), size=dict(zip(names, DAYS, strict=True))), LONG)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (("ht_30", "ht_60", "ht_120"), [30, 60, 120]),
        (("ht_0.5yr", "ht_1.5yr", "ht_2.5yr"), [0.5, 1.5, 2.5]),
        (("day 105", "day 210", "day 311"), [105, 210, 311]),
        (("D1.3_2000", "D1.3_2005", "D1.3_2010"), [2000, 2005, 2010]),
    ],
)
def test_headers_that_do(names, times):
    assert sorted(set(fg.read_census(headed(*names)).table["time"])) == times


def test_headers_of_two_centuries_are_offered_their_years():
    with pytest.raises(fg.CensusError, match="'dbh05': 2005, 'dbh00': 2000, 'dbh95': 1995"):
        fg.read_census(headed("dbh05", "dbh00", "dbh95"))


@pytest.mark.parametrize("name", ["dbh2010_new", "diam2010"])
def test_a_census_under_another_name_is_noted(name):
    problems = fg.read_census(headed("dbh2000", "dbh2005", name)).problems
    assert name in set(problems["detail"])


@pytest.mark.parametrize(
    ("times", "form", "days"),
    [
        (("21-05-04", "21-05-18", "21-06-01"), "%y-%m-%d", 28),
        (("210504", "210518", "210601"), "%y%m%d", 28),
        (("200411", "200412", "200501"), "%Y%m", 61),
        (("4.5", "18.5", "1.6"), "%d.%m", 28),
        (("504", "518", "601"), "%m%d", 28),
        (("4.5.2021", "1.6.2021"), "%d.%m.%Y", 28),
        (("4/5/21", "1/6/21"), "%d/%m/%y", 28),
    ],
)
def test_the_offered_form_reads_the_dates(read, times, form, days):
    with pytest.raises(fg.CensusError, match=re.escape(f"date_format={form!r}")):
        read(dated("date", times))
    assert np.ptp(read(dated("date", times), date_format=form).table["time"]) == days


def test_a_packed_date_that_lost_its_zero(read):
    census = read(dated("date", (10521, 150521)), date_format="%d%m%y")
    assert list(census.table["time"]) == [0, 14]


def test_times_that_run_past_a_century_or_a_year(read):
    with pytest.raises(fg.CensusError, match="two centuries"):
        read(dated("year", ("95", "00", "05")))
    with pytest.raises(fg.CensusError, match="past a new year"):
        read(dated("date", ("15-Nov", "15-Dec", "15-Jan")), date_format="%d-%b")
    census = read(dated("date", ("1-Mar", "1-Nov")), date_format="%d-%b")
    assert (list(census.table["time"]), census.origin) == ([0, 245], None)


@pytest.mark.parametrize("word", ["Avg.", "Plot mean", "Std Dev", "n", "CV%", "Mittelwert"])
def test_a_summary_under_the_table_is_no_plant(read, word):
    census = read(f"tag,dbh2000,dbh2005|1,5,6|2,7,8|3,6,7|{word},6,7")
    assert set(census.table["plant"]) == {"1", "2", "3"}
    assert list(census.problems["problem"]) == ["a row of totals"]


def test_summaries_within_the_table_and_other_words(read):
    rows = "|".join(f"{p},{t},5,6" for p in "AB" for t in (1, 2, 3, 4, 5, "Mean", "SE", "Keski"))
    census = read(f"plot,tag,dbh2000,dbh2005|{rows}")
    assert set(census.table["plant"]) == {*"12345", "Keski"}
    assert sorted(census.problems["detail"]) == ["Keski", "Mean", "Mean", "SE", "SE"]


def test_a_plot_called_se_is_no_standard_error(read):
    census = read("plot,tag,dbh2000,dbh2005|NW,1,5,6|NW,2,7,8|SE,1,6,7")
    assert list(census.plots.index) == ["NW", "SE"]


@pytest.mark.parametrize(("plot", "tag"), [("01", "98"), ("1", "098")])
def test_zeros_lost_in_one_census_are_noted(read, plot, tag):
    census = read(f"plot,tag,year,dbh|01,098,0,5|01,100,0,6|{plot},{tag},1,6|{plot},100,1,7")
    assert census.problems["problem"].str.contains("leading zeros").sum() == 1


def test_one_census_with_ages_is_no_time_series(read):
    rows = "tag,age,dbh|1,20,15|2,35,26|3,50,31"
    with pytest.raises(fg.CensusError, match="time=False"):
        read(rows)
    assert list(read(rows, time=False).summary()["alive"]) == [3]


def test_plots_of_one_name_at_two_sites():
    long = pd.concat([LONG.assign(site="x"), LONG.assign(site="y", tag=LONG["tag"] + "y")])
    with pytest.raises(fg.CensusError, match=re.escape("plot=['site', 'plot']")):
        fg.read_census(long)
    assert len(fg.read_census(long, plot=["site", "plot"]).plots) == 4
    assert len(fg.read_census(long, plot="plot").plots) == 2
    problems = fg.read_census(long.query("plot == 'north'").drop(columns="plot")).problems
    assert problems["action"].str.contains("plot='site'").sum() == 1


def test_wide_files_that_share_tags(tmp_path):
    paths = [tmp_path / "north", tmp_path / "south"]
    for path, (_, part) in zip(paths, wide(LONG).groupby("plot"), strict=True):
        path.write_text(text(grid(part.drop(columns="plot"))))
    with pytest.raises(fg.CensusError, match="plot='file'"):
        fg.read_census(paths)
    assert_same(fg.read_census(paths, plot="file"), LONG)


def test_steps_without_times(read):
    rows = "tag,step,dbh_start,dbh_end,duration|1,1,5,6,5|1,2,6,7,4|2,1,5,6,5|2,2,6,,|3,2,3,4,4"
    with pytest.raises(fg.CensusError, match="row 6.*fewer steps.*census="):
        read(rows)
    table = read(rows, census="step").table
    assert list(table["time"]) == [0, 5, 9, 0, 5, 9, 5, 9]
    assert list(table["status"] == "dead") == [False] * 5 + [True] + [False] * 2


def test_a_height_without_its_diameter_is_no_death(read):
    rows = "tag,year,h,d,wood|1,0,5,2,.6|1,1,6,3,.6|2,0,5,2,.5|2,1,6,,.5|3,0,5,2,.4|3,1,,,.4"
    census = read(rows, size="wood * h * d**2")
    assert [statuses(census, tag)[1] for tag in "23"] == ["missing", "dead"]


@pytest.mark.parametrize(
    "rows",
    [
        "tag  dbh2000  dbh2005|  1      5.0      6.0|  2               7.0|  3      8.0",
        "tag dbh2000 dbh2005|1 5.0 6.0|2  7.0|3 8.0 ",
    ],
)
def test_an_empty_cell_between_spaces(read, rows):
    table = read(rows).table.dropna(subset="size")
    assert list(table["time"]) == [2000, 2005, 2005, 2000]


def test_a_short_row_that_stands_under_no_column_is_noted(read):
    problems = read("tag dbh2000 dbh2005|1 5.0 6.0|2 7.0|3 8.0 9.0").problems
    assert (problems["row"][0], problems["problem"][0][:16]) == (3, "a row with fewer")


@pytest.mark.parametrize(
    "head", ["Plot:,3,Date:,2005-05-04|tag,dbh2000,dbh2005", "tag,dbh,dbh|,2000,2005"]
)
def test_headers_of_several_rows(read, head):
    assert list(read(f"{head}|1,5,6|2,7,8").table["time"]) == [2000, 2005] * 2


@pytest.mark.parametrize("cell", ["A3", "D3"])
def test_a_formula_that_was_never_calculated(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in ["plot", "tag", "year", "dbh"], [1, 1, 2000, 5], [1, 1, 2001, 6]:
        book.active.append(row)
    book.active[cell] = "=D2+1"
    book.save(tmp_path / "trial.xlsx")
    with pytest.raises(fg.CensusError, match="row 3.*open the workbook and save it"):
        fg.read_census(tmp_path / "trial.xlsx")


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ({"browsed": [0, 1]}, {"codes": {1: "alive", 0: "dead"}}),
        ({"light": ["L", "D"], "location": ["edge", "core"], "repro_status": ["a", "b"]}, {}),
        ({"neighbours": [[1, 2], [3]], "thinning": ["thinned", "control"]}, {}),
    ],
)
def test_other_columns_raise_no_doubt(extra, options):
    long = with_deaths(LONG, *((1, 0) if options else ("alive", "dead")))
    usual = fg.read_census(long, **options).problems
    odd = long["tag"].str.len() % 2
    long = long.assign(
        surv=long["height"].notna(), **{n: odd.map(dict(enumerate(v))) for n, v in extra.items()}
    )
    census = fg.read_census(long, **options)
    assert_same(census, LONG)
    pd.testing.assert_frame_equal(census.problems, usual)


@pytest.mark.parametrize(
    ("stem", "extra"),
    [("dbh", "dbh_2010_2015"), ("dbh", "dbh_inc_5yr"), ("", "harvest_day"), ("L", "y1")],
)
def test_other_columns_are_no_census(stem, extra):
    table = headed(*(f"{stem}{year}" for year in (2010, 2015, 2020))).dropna().assign(**{extra: 3})
    assert fg.read_census(table).problems.empty


def test_a_year_that_could_come_first_is_noted(read):
    census = read(dated("date", ("15/06/10", "17/06/15")))
    assert list(census.table["time"]) == [0, 1828]
    assert list(census.problems["action"]) == ["read with the year last"]


def test_seasons_are_no_months(read):
    assert list(read(dated("year", ("2009/10", "2010/11"))).table["time"]) == [2009, 2010]


def test_steps_of_plants_that_cannot_be_followed(read):
    rows = "plot,year,dbh_start,dbh_end,duration|1,0,5,6,5|1,0,6,7,5|1,5,6,7,5|1,5,7,8,5"
    with pytest.raises(fg.CensusError, match=re.escape("plot=['plot', 'year']")):
        read(rows)
    assert set(read(rows, plot=["plot", "year"]).table["status"]) == {"alive"}


def test_a_status_and_a_flag_beside_two_censuses(read):
    rows = "tag,dbh2000,dbh2005,status,thinned|1,5,6,live,0|2,6,,dead,0|3,7,,,1"
    with pytest.raises(fg.CensusError, match=re.escape("status=['status', 'thinned']")):
        read(rows)
    census = read(rows, status=["status", "thinned"])
    assert [statuses(census, tag)[1] for tag in "123"] == ["alive", "dead", "removed"]
