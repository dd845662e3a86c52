"""The invented files of tests/cases, each of a kind that real files are misread or refused for."""

import re
from pathlib import Path

import pandas as pd
import pytest

import fitgrowth as fg
from tests.census.forms import counts, statuses

CASES = Path(__file__).parents[1] / "cases"


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("alive_flag.csv", {}, (12, 3, 30, 3, 0, 0)),
        ("alive_flag.csv", {"status": "CodeAlive"}, (12, 3, 30, 3, 0, 0)),
        ("status_word_measured.csv", {}, (12, 3, 33, 1, 2, 0)),
        ("wide_condition.csv", {}, (12, 3, 29, 4, 0, 0)),
        ("wide_final_status.csv", {}, (12, 3, 32, 1, 3, 0)),
        ("ipm_size_sizeNext.csv", {}, (12, 3, 29, 5, 0, 0)),
        ("ipm_one_year.csv", {}, (12, 2, 22, 2, 0, 0)),
        ("step_end_column.csv", {}, (10, 3, 30, 0, 0, 0)),
        ("wide_idTree_repeated.csv", {}, (8, 3, 24, 0, 0, 0)),
        ("sparse_height.csv", {}, (15, 3, 45, 0, 0, 0)),
        ("plants_in_columns.csv", {}, (8, 5, 40, 0, 0, 0)),
        ("plants_in_columns_named.csv", {}, (8, 5, 40, 0, 0, 0)),
        ("list_of_frames.rda", {"sheet": "TREE"}, (10, 2, 20, 0, 0, 0)),
        ("year_and_season.csv", {}, (10, 4, 40, 0, 0, 0)),
        ("retag_blank_tag.csv", {}, (10, 3, 24, 0, 0, 3)),
        ("retag_blank_tag.csv", {"plant": False}, (10, 3, 24, 0, 0, 3)),
        ("live_with_qualifier.csv", {}, (10, 2, 19, 1, 0, 0)),
        ("years_spread.csv", {"census": 1}, (10, 3, 30, 0, 0, 0)),
    ],
)
def test_counts(name, options, right):
    assert counts(fg.read_census(CASES / name, **options)) == right


def sizes(name, plant, **options):
    table = (
        fg.read_census(CASES / name, **options).table.query("plant == @plant").dropna(subset="size")
    )
    return dict(zip(table["time"], table["size"], strict=True))


def test_values():
    assert sizes("ipm_size_sizeNext.csv", "R3") == {2014: 24.3, 2015: 30.1}
    assert sizes("step_end_column.csv", "1") == {2001: 15.8, 2006: 16.7, 2011: 17.4}
    assert sizes("plants_in_columns.csv", "2") == {0: 10.6, 7: 12.9, 14: 16.1, 21: 18.4, 28: 20.5}
    assert sizes("retag_blank_tag.csv", "708") == {2015: 34.2}
    seasons = {2010.25: 24.3, 2010.75: 25.1, 2011.25: 27.1, 2011.75: 29.4}
    assert sizes("year_and_season.csv", "1") == seasons
    final = fg.read_census(CASES / "wide_final_status.csv")
    assert statuses(final, "T2") == ["alive", "missing", "missing"]


def test_repeated_rows_are_noted():
    problems = fg.read_census(CASES / "wide_idTree_repeated.csv").problems
    assert set(problems.query("problem == 'a repeated measurement'")["row"]) == {10, 11, 12, 13}


@pytest.mark.parametrize(
    ("name", "cause", "right"),
    [
        ("one_census_two_days.csv", "spread over several dates", (24, 1, 24, 0, 0, 0)),
        ("years_spread.csv", "spread over several dates", (10, 3, 30, 0, 0, 0)),
    ],
)
def test_the_proposed_pause_fits_the_data(name, cause, right):
    with pytest.raises(fg.CensusError, match=cause) as stop:
        fg.read_census(CASES / name)
    pause = float(re.search(r"census=([\d.]*\d)", str(stop.value))[1])
    assert counts(fg.read_census(CASES / name, census=pause)) == right


def test_a_tag_with_two_steps_at_one_time():
    options = {"size": ["size", "sizeNext"], "duration": 1}
    with pytest.raises(fg.CensusError, match="'Q3' at time 2004.*repeats="):
        fg.read_census(CASES / "step_repeated_tag.csv", **options)
    found = sizes("step_repeated_tag.csv", "Q3", repeats="first", **options)
    assert found == {2004: 21.1, 2005: 22.8, 2006: 23.7}
    assert sizes("step_repeated_tag.csv", "Q3", repeats="last", **options)[2004] == 2


def test_numbers_of_rows_are_no_tags():
    with pytest.raises(fg.CensusError, match="'ID' only numbers the rows"):
        fg.read_census(CASES / "row_number_id_with_NA.csv")


def test_a_curve_of_zeros():
    table = pd.read_csv(CASES / "curve_zeros.csv")
    with pytest.raises(fg.FitError, match="Every size is 0"):
        fg.fit_curve(table["day"], table["mass"])
