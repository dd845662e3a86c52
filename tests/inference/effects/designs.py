"""Designs cut from the bundled simulated trial, as `emmeans.R` cuts them too."""

import pandas as pd

import fitgrowth as fg

BY = ["density", "fertiliser"]


def table():
    rows = pd.read_csv(fg.datasets.path("factorial_simulated.csv"))
    return rows.assign(kind=rows["plant"].map(lambda tag: "xyz"[tag % 3]))


def census(rows=None):
    return fg.read_census(table() if rows is None else rows)


def unbalanced():
    """Three of the sixteen plots are lost."""
    return table().query("plot not in (1, 6, 5)")


def lost_plants():
    """Every plot has three kinds of plant, in unequal numbers."""
    return unbalanced().query("(plant * plot) % 7 != 1")


def with_an_empty_cell():
    return table().query("not (block == 'A' and density == 'low')")
