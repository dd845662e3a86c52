"""Positions and outlines, as people keep them."""

import numpy as np
import pandas as pd
import pytest
import shapely

import fitgrowth as fg
from fitgrowth.census.census import make_steps, places
from fitgrowth.census.mapping import mapped
from fitgrowth.census.maps import blocks, outlines

ELL = [(0, 0), (10, 0), (10, 4), (4, 4), (4, 9), (0, 9)]


def sheet(x="x", y="y"):
    """A grid of 5 by 4 at a spacing of 2, measured twice."""
    tag = np.arange(20)
    one = pd.DataFrame({"tag": tag + 1, x: 1.0 + 2 * (tag % 5), y: 1.0 + 2 * (tag // 5)})
    return pd.concat(
        [one.assign(year=2000 + i, dbh=10.0 + tag + i) for i in (0, 1)], ignore_index=True
    )


def noted(census, problem):
    return census.problems[census.problems["problem"] == problem]


def test_a_rectangle_gives_the_area_and_no_problems():
    census = fg.read_census(sheet(), position=("x", "y"), outline=(0, 10, 0, 8))
    assert census.problems.empty
    assert census.plots["area"].item() == 80
    assert census.columns["x"] == "position"
    np.testing.assert_array_equal(places(census), census.table[["x", "y"]])


def test_a_given_area_is_kept():
    assert fg.read_census(sheet(), outline=(0, 10, 0, 8), area=0.008).plots["area"].item() == 0.008


def test_the_hull_of_a_grid_is_its_plot_and_is_noted():
    census = fg.read_census(sheet(), position=("x", "y"))
    assert outlines.area(np.array(census.outlines["1"])) == pytest.approx(80)
    assert noted(census, "no outline")["detail"].item() == "a margin of 1, and an area of 80"


def test_a_single_row_of_plants_is_a_strip():
    census = fg.read_census(sheet().query("y == 1"), position=("x", "y"))
    assert outlines.area(np.array(census.outlines["1"])) == pytest.approx(20)


@pytest.mark.parametrize(
    "headers",
    [
        ("X", "Y"),
        ("gx", "gy"),
        ("x.coord", "y.coord"),
        ("Easting", "Northing"),
        ("x (m)", "y (m)"),
        ("UTM_X", "UTM_Y"),
        ("PX", "PY"),
    ],
)
def test_obvious_headers_are_found(headers):
    census = fg.read_census(sheet(*headers).assign(QX=0.5, QY=0.5))
    assert census.position == ()
    assert mapped(census).position == headers


def test_other_headers_are_asked_about():
    with pytest.raises(fg.CensusError, match=r"position=\('x', 'y'\)"):
        mapped(fg.read_census(sheet("along", "across")))
    with pytest.raises(fg.CensusError, match=r"could be the positions.*position=\['x', 'y'\]"):
        fg.read_census(sheet().eval("gx = x + 1\ngy = y + 1"), outline=(0, 20, 0, 20))


def test_plants_off_the_map_are_problems_with_their_rows(tmp_path):
    table = sheet()
    table.loc[table["tag"] == 3, "x"] = np.nan
    table.loc[table["tag"] == 4, "x"] = 12
    table.loc[24, "y"] = 1.5
    table.loc[25, ["x", "y"]] = np.nan  # said once is enough
    table.to_csv(tmp_path / "plot.csv", index=False)
    census = fg.read_census(tmp_path / "plot.csv", position=("x", "y"), outline=(0, 10, 0, 8))
    assert census.problems[["row", "plant", "problem", "detail"]].fillna(
        ""
    ).to_numpy().tolist() == [
        [6, "5", "a plant that moves", "(9, 1), then (9, 1.5)"],
        [5, "4", "a plant outside the outline", "(12, 1)"],
        [4, "3", "a plant without a position", ""],
    ]
    found = pd.DataFrame(places(census)).groupby(census.table["plant"]).first()
    assert found.loc[["3", "4"]].isna().all(axis=None)
    assert found.loc[["5", "6"]].to_numpy().tolist() == [[9, 1.5], [1, 3]]


def test_a_word_for_a_position_is_kept_among_the_problems():
    table = sheet().astype({"x": object})
    table.loc[2, "x"] = "ca. 5"
    census = fg.read_census(table, outline=(0, 10, 0, 8))
    assert census.problems[["row", "detail"]].to_numpy().tolist() == [[2, "ca. 5"]]
    assert np.isfinite(places(census)).all()


def test_a_code_for_no_position_does_not_stretch_the_hull():
    table = sheet()
    table.loc[table["tag"] == 8, ["x", "y"]] = -999
    census = fg.read_census(table, position=("x", "y"))
    assert noted(census, "a plant far from all the others")["plant"].item() == "8"
    assert outlines.area(np.array(census.outlines["1"])) == pytest.approx(80)


@pytest.mark.parametrize(
    "table",
    [
        sheet().eval("x = -78.14 + x / 1e5\ny = 38.89 + y / 1e5"),
        sheet().eval("x = 38.89 + x / 1e5\ny = 151.2 + y / 1e5"),
        sheet().assign(x="78°08'W", y="38°53'N"),
    ],
)
def test_degrees_are_refused_with_the_remedy(table):
    with pytest.raises(fg.CensusError, match="degrees.*Project them to metres"):
        fg.read_census(table, position=("x", "y"))
    with pytest.raises(fg.CensusError, match="degrees.*Project them to metres"):
        mapped(fg.read_census(table.rename(columns={"x": "Longitude", "y": "Latitude"})))


def test_a_tray_in_metres_is_not_taken_for_degrees():
    assert fg.read_census(sheet().eval("x = x / 300\ny = y / 300"), position=("x", "y")).outlines


def test_a_national_grid_keeps_its_millimetres(tmp_path):
    table = sheet().eval("x = x + 4608158.001\ny = y + 5484436.002")
    table.to_csv(tmp_path / "grid.csv", index=False, sep=";", decimal=",", float_format="%.3f")
    census = fg.read_census(tmp_path / "grid.csv", position=("x", "y"))
    np.testing.assert_allclose(places(census)[0], [4608159.001, 5484437.002], rtol=0, atol=1e-8)
    assert outlines.area(np.array(census.outlines["1"])) == pytest.approx(80, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outline": (0, 0, 10, 8)}, "The order is"),
        ({"outline": (0, 1, 0, 0.8)}, "leaves out 20 of its 20 plants"),
        ({"outline": [(0, 0), (10, 8), (10, 0), (0, 8)]}, "crosses itself"),
        ({"outline": "square"}, "must be"),
        ({"outline": {"north": (0, 10, 0, 8)}}, "north"),
        ({"position": "x"}, "must be two columns"),
        ({"position": ("x", "x")}, "must be two columns"),
        ({"position": ("x", "z")}, "'z'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(fg.CensusError, match=message):
        fg.read_census(sheet(), **options)


def test_the_position_of_the_plot_itself_is_refused():
    with pytest.raises(fg.CensusError, match="the plot's own"):
        fg.read_census(sheet().assign(x=608158, y=484436), position=("x", "y"))


def two_plots():
    return pd.concat([sheet().assign(plot="A"), sheet().assign(plot="B").eval("x = x + 100")])


def test_each_plot_may_have_its_own_outline_or_none():
    census = fg.read_census(two_plots(), outline={"A": shapely.box(0, 0, 11, 8)})
    assert [outlines.area(np.array(census.outlines[p])) for p in "AB"] == pytest.approx([88, 80])
    assert noted(census, "no outline")["plot"].tolist() == ["B"]


def test_a_second_table_is_joined_by_plot_and_tag(tmp_path):
    table = two_plots()
    stems = table.query("year == 2000")[["plot", "tag", "x", "y"]].iloc[::-1]
    stems = pd.concat([stems, stems.head(1).assign(tag=99)]).assign(
        plot=lambda t: t["plot"].str.lower()
    )
    stems.set_axis(["Plot", "Tree", "E", "N"], axis=1).to_csv(tmp_path / "map.csv", index=False)
    census = fg.read_census(
        table.drop(columns=["x", "y"]), position=(tmp_path / "map.csv", "E", "N")
    )
    np.testing.assert_array_equal(
        places(census), places(fg.read_census(table, position=("x", "y")))
    )
    assert noted(census, "a position of a plant that is not in the census")[
        ["source", "row"]
    ].to_numpy().tolist() == [["map.csv", 42]]
    assert census.files == (census.map_file,) == (str(tmp_path / "map.csv"),)
    assert census.arguments["position"] == "('map.csv', 'E', 'N')"


def test_a_second_table_must_tell_the_plants_apart():
    table = two_plots()
    with pytest.raises(fg.CensusError, match="which plot"):
        fg.read_census(table, position=table[["tag", "x", "y"]])
    with pytest.raises(fg.CensusError, match="names no plant"):
        fg.read_census(table, position=table.eval("tag = tag + 100"))


def test_a_wide_table_has_its_map():
    wide = sheet().pivot(index=["tag", "x", "y"], columns="year", values="dbh").add_prefix("dbh")
    census = fg.read_census(wide.reset_index(), position=("x", "y"))
    np.testing.assert_array_equal(
        places(census), places(fg.read_census(sheet(), position=("x", "y")))
    )


def test_the_area_within_reach_is_that_of_a_geometry_library():
    where = np.array([[2, 2], [0, 0], [4, 4], [10, 2], [3.9, 8], [7, 3.999]])
    radii = np.array([0.5, 2, 3.7, 6, 30])
    expected = [
        [shapely.Polygon(ELL).intersection(shapely.Point(p).buffer(r, 2000)).area for r in radii]
        for p in where
    ]
    np.testing.assert_allclose(
        outlines.within_reach(outlines.corners(ELL[::-1]), where, radii), expected, rtol=1e-6
    )


def test_blocks_are_squares_that_turn_with_the_map():
    where = np.column_stack(np.divmod(np.arange(169), 13)).astype(float)
    square, turn = outlines.corners((0, 12, 0, 12)), np.array([[0.6, 0.8], [-0.8, 0.6]])
    found = blocks.of_places(square, where, 9)
    assert sorted(np.bincount(found)) == [16] * 4 + [20] * 4 + [25]
    turned = blocks.of_places(square @ turn * 3 + 1e6, where @ turn * 3 + 1e6, 9)
    np.testing.assert_array_equal(pd.factorize(turned)[0], pd.factorize(found)[0])


def test_the_spruce_trial_is_mapped_from_its_second_file(field_data):
    census = fg.read_census(
        field_data / "field/hauersteig.csv",
        size="dbh**2",
        partial="skip",
        position=field_data / "field/hauersteig-xy.csv",
    )
    assert [outlines.area(np.array(own)) for own in census.outlines.values()] == pytest.approx(
        [2500] * 4, rel=0.03
    )
    steps = make_steps(census)
    frame = steps.frame.iloc[steps.step]
    assert steps.mapped[(frame["plot"] == "1") | (frame["start"] >= 1944)].mean() > 0.999
