"""Which judges see the spare columns. A role that the user has settled is not judged again."""

from fitgrowth.census.accounting import plots, sizes, statuses, tags
from fitgrowth.census.accounting.columns import Reading
from fitgrowth.census.table.problems import Problems


def account_for(reading: Reading, problems: Problems) -> None:
    request = reading.request
    if request.plant is None:
        tags.check_tags(reading)
    if request.duration is not False and request.time is not False:
        sizes.check_ends(reading)
    if request.size is None:
        sizes.check_measures(reading)
    if request.status is None:
        statuses.check_statuses(reading, problems)
    if request.retag is None:
        tags.check_retags(reading)
    if request.plot is None:
        plots.check_plots(reading)
