"""A series of destructive harvests: the sizes of untagged plants at several times."""

from dataclasses import replace

from fitgrowth.census.harvests.harvest import Harvest, HarvestColumns
from fitgrowth.census.values import numbers
from fitgrowth.census.values.times import read_times


def at_times(columns: HarvestColumns, date_format: str | None) -> Harvest:
    """Read a series. Dates become days since the first."""
    sheet = columns.sheet
    for name in columns.sizes:
        sheet.refuse(numbers.numbers(sheet, name) < 0, name, "is a negative size. Correct it.")
    times = read_times(sheet, columns.across, None, date_format)
    harvest = columns.harvest(times.values)
    if times.origin is None:
        return harvest
    return replace(harvest, roles=harvest.roles | {"origin": f"{times.origin:%Y-%m-%d}"})
