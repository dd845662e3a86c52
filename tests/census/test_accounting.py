"""A column that could change the census is never passed over in silence, whatever its header."""

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from tests.census.forms import TIDY, counts, statuses

SEEDS = range(30)


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def header(rng):
    return "".join(rng.choice(list("bcfgjkqvwxz"), rng.integers(2, 7))) + one_of(rng, "", "_q")


def trial(rng, censuses=None):
    """Every plant at every census, and in `died` the census by which it has died, if any."""
    plants, censuses = rng.integers(10, 60), censuses or rng.integers(2, 6)
    plant, census = np.divmod(np.arange(plants * censuses), censuses)
    growth = rng.uniform(1.03, 1.2, (plants, censuses)).cumprod(axis=1)
    died = np.where(np.arange(plants) % 4 == 1, rng.integers(1, censuses, plants), 99)
    size = (rng.uniform(8, 30, (plants, 1)) * growth).round(1).ravel()
    plot = plant % rng.integers(1, 3)
    table = pd.DataFrame({"plot": plot, "tree": plant + 1, "year": 2000 + 5 * census, "dbh": size})
    return table, pd.Series(census >= died[plant])


def widened(table):
    wide = table.pivot(index=["plot", "tree"], columns="year")
    return wide.set_axis([f"{name}{year}" for name, year in wide.columns], axis=1).reset_index()


def tidy(census):
    table = census.table[TIDY]
    gone = (table["status"] == "dead").groupby([table["plot"], table["plant"]]).cumsum()
    return table[gone < 2].to_csv(index=False)


def outcome(table, right, name):
    try:
        census = fg.read_census(table)
    except fg.CensusError as error:
        return "asked" if name in str(error) else str(error)
    if tidy(census) == tidy(fg.read_census(right)):
        return "right"
    return "noted" if census.problems["detail"].str.contains(name).any() else "silent"


CODES = [("alive", "dead"), ("Live", "Dead, standing"), ("", "dead"), ("ok", "dead"), ("L", "D")]
CODES += [(True, False), (False, True), (1, 0), (0, 1), (1, 2), ("Y", "N"), ("A", "D"), ("", "x")]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("dead_sizes", ["carried", "growing"])
def test_a_status(seed, dead_sizes):
    rng = np.random.default_rng([seed, 1])
    (table, dead), name = trial(rng), header(rng)
    right = table.assign(dbh=table["dbh"].mask(dead), status=np.where(dead, "dead", "alive"))
    if dead_sizes == "carried":
        table["dbh"] = right.groupby("tree")["dbh"].ffill()
    living, lost = CODES[seed % len(CODES)]
    table[name] = dead.map({False: living, True: lost})
    found = outcome(widened(table) if seed % 3 == 0 else table, right, name)
    # Plants that go on growing under a flag may as well be those that flower.
    switched_on = lost in (True, 2, "x")
    assert found in ["right", "asked", *["noted"] * (dead_sizes == "growing" and switched_on)]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_end_size(seed):
    rng = np.random.default_rng([seed, 2])
    (table, dead), name = trial(rng), header(rng)
    right = table[~dead]
    table[name] = table["dbh"].mask(dead).groupby(table["tree"]).shift(-1)
    table = table[~dead & (table["year"] < table["year"].max())].sample(frac=1, random_state=seed)
    assert outcome(table, right, name) == ("right" if table["year"].nunique() > 1 else "noted")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fuller_measure(seed):
    rng = np.random.default_rng([seed, 3])
    (right, _), name = trial(rng), header(rng)
    sparse = (right["dbh"] ** 0.6).where(rng.random(len(right)) < rng.uniform(0.15, 0.5))
    table = right.rename(columns={"dbh": name}).assign(height=sparse)
    assert outcome(widened(table) if seed % 3 == 0 else table, right, name) == "asked"


def harmless(rng, table):
    def each(key, values):
        codes, kinds = pd.factorize(table[key] if key else table.index)
        return np.asarray(values(len(kinds)), dtype=object)[codes]

    notes = ["", "", "", "leaning", "dead top", "missing tag", "cut by deer", "fork", "check"]
    later = table["year"] > table["year"].min()
    return {
        "notes": each(None, lambda n: rng.choice(notes, n)),
        "observer": each(
            one_of(rng, None, "year", "plot"), lambda n: rng.choice(["AB", "D", "L"], n)
        ),
        "crew": np.where(later, each("tree", lambda n: rng.choice(["A", "B"], n)), "A"),
        "species": each("tree", lambda n: rng.choice(["ash", "oak", "live oak", "D", "A"], n)),
        "x": each("tree", lambda n: rng.integers(0, 60, n)),
        "y": each("tree", lambda n: rng.uniform(0, 60, n).round(1)),
        "rain": each("year", lambda n: rng.uniform(300, 900, n).cumsum().round()),
        "frost": each("year", lambda n: np.arange(n) > 0),
        "flowering": later & each("tree", lambda n: rng.random(n) < 0.4).astype(bool),
        "browsed": each(None, lambda n: rng.integers(0, 2, n)),
        "tree_age": table["year"] - each("tree", lambda n: rng.integers(1950, 1990, n)),
        "condition": each(one_of(rng, None, "tree"), lambda n: rng.choice(list("ABCD"), n)),
        "height_flag": each(None, lambda n: rng.choice(["measured", "missing"], n)),
        "final": table.groupby("tree")["dbh"].transform("last"),
        "initial dbh": table.groupby("tree")["dbh"].transform("first"),
        "row": np.arange(len(table)),
        "crown": (table["dbh"] ** 0.5).round(1),
        "dbh_lead": table.groupby("tree")["dbh"].shift(-1),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_harmless_columns(seed):
    rng = np.random.default_rng([seed, 4])
    table, dead = trial(rng)
    table = one_of(rng, table[~dead], table.assign(dbh=table["dbh"].mask(dead)))
    extra = {one_of(rng, k, header(rng)): v for k, v in harmless(rng, table).items()}
    assert outcome(table.assign(**extra).infer_objects(), table, "none") == "right"


@pytest.mark.parametrize("name", ["remarks", "final status"])
@pytest.mark.parametrize("wide", [False, True])
def test_a_fate_beside_all_of_a_plants_sizes_takes_none_of_them(name, wide):
    table, dead = trial(np.random.default_rng(1), 4)
    right = widened(table[~dead]) if wide else table[~dead]
    fate = np.where(right["tree"].isin(table["tree"][dead]), "dead", "alive")
    assert outcome(right.assign(**{name: fate}), right, name) == "right"


def test_the_last_size_beside_this_one_is_no_end(read):
    assert counts(read("tag,dbh,last dbh|1,6,5|2,8,7"))[1] == 1


def test_what_was_taken_up_can_be_declined():
    rng = np.random.default_rng(0)
    table, _ = trial(rng, 3)
    table = table.assign(later=table.groupby("tree")["dbh"].shift(-1)).dropna()
    assert counts(fg.read_census(table))[1] == 3
    squared = fg.read_census(table, size="dbh**2").table["size"].sum()
    assert squared == pytest.approx((fg.read_census(table).table["size"] ** 2).sum())
    assert counts(fg.read_census(table, duration=False))[1] == 2


@pytest.mark.parametrize(
    ("column", "rows"),
    [
        ("new tag", "1,0,5,|1,5,6,71|71,10,7,|2,0,4,72|72,5,5,73|73,10,6,"),
        ("old_tag", "1,0,5,|1,5,6,|71,10,7,1|2,0,4,|72,5,5,2|73,10,6,72"),
        ("zq", "1,0,5,|1,5,6,|71,10,7,1|2,0,4,|72,5,5,2|73,10,6,72"),
    ],
)
def test_retagged_plants(read, column, rows):
    content = f"tag,year,dbh,{column}|{rows}|3,0,8,|3,5,9,|3,10,10,"
    if column == "zq":
        with pytest.raises(fg.CensusError, match="retag='zq'"):
            read(content)
    census = read(content, retag=column if column == "zq" else None)
    assert counts(census) == (3, 3, 9, 0, 0, 0)
    assert set(census.table["plant"]) == {"1", "2", "3"}
    assert counts(read(content, retag=False))[3] == 3


def test_a_new_tag_that_another_plant_has_joins_nothing(read):
    census = read("tag,year,dbh,new tag|1,0,5,2|1,5,6,|2,0,7,|2,5,8,")
    assert counts(census) == (2, 2, 4, 0, 0, 0)


def test_one_stop_lists_all_that_must_be_settled(read):
    rows = "1,01/02/2020,5,9,ok|1,01/03/2020,6,10,ok|2,01/02/2020,tall,9,ok|2,01/03/2020,,,zz"
    with pytest.raises(fg.CensusError) as stop:
        read(f"tag,date,dbh,height,status|{rows}|,01/03/2020,4,8,ok")
    for part in "size='dbh'", "date_format='%d/%m/%Y'", "'tall'", "names no plant", "'zz'":
        assert part in str(stop.value)


@pytest.mark.parametrize(
    ("alive", "dead"),
    [("Live, insect damaged", "DEAD<1.4m"), ("alive (dead top)", "Dead - fallen"), (True, False)],
)
def test_qualifiers_and_truths(alive, dead):
    table, gone = trial(np.random.default_rng(0))
    census = fg.read_census(table.assign(status=gone.map({False: alive, True: dead})))
    assert tidy(census) == tidy(fg.read_census(table[~gone]))


@pytest.mark.parametrize("cell", ["dead top", "Dead, or alive", "dead?"])
def test_a_doubtful_qualifier_is_asked_about(cell):
    table = pd.DataFrame({"tag": 1, "year": [0, 1], "dbh": [5, 6], "status": ["alive", cell]})
    with pytest.raises(fg.CensusError, match="not a known status"):
        fg.read_census(table)


def test_a_qualifier_in_place_of_a_size(read):
    assert statuses(read("tag,dbh2000,dbh2005|1,5,DEAD<1.4m|2,5,6"), "1") == ["alive", "dead"]
