"""The censuses that several plots share, and each plot's own time at one of them."""

from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.wording import in_calendar_years
from fitgrowth.errors import FitError, listing

_NEAR = 0.25
"""Two times are one census if they differ by less than this share of the steps beside them."""


class PlotTimes:
    """The times at which each plot was measured.

    A plot in which every plant has died needs no more visits, and so has every later census.
    """

    def __init__(self, census: Census) -> None:
        self.census = census
        times = census.table[["plot", "time"]].drop_duplicates().sort_values("time")
        self._of_plot: dict[Any, Floats] = {
            plot: rows["time"].to_numpy() for plot, rows in times.groupby("plot")
        }

        table = census.table
        last = table[table["time"] == table.groupby("plot")["time"].transform("max")]
        self._extinct = set(last["plot"]) - set(last.loc[last["status"] != "dead", "plot"])

    def _matching(self, time: float, within: float = np.inf) -> pd.Series:
        """Return each plot's own time at a census, or NaN if it has none so near."""
        matches = {}
        for plot, times in self._of_plot.items():
            i = int(np.abs(times - time).argmin())
            near = abs(times[i] - time) <= min(within, _tolerance(times, i)) + 1e-9 * abs(time)
            has_ended = plot in self._extinct and time > times[-1]
            matches[plot] = times[i] if near else time if has_ended else np.nan
        return pd.Series(matches)

    def shared(self) -> list[pd.Series]:
        """Return each plot's own time at each census that all of them have, in order."""
        living = [times for plot, times in self._of_plot.items() if plot not in self._extinct]
        fewest = min(living, key=len, default=self.of_the_longest())
        matches = (self._matching(time, _tolerance(fewest, i)) for i, time in enumerate(fewest))
        return [times for times in matches if times.notna().all()]

    def at(self, time: float) -> pd.Series:
        """Return each plot's own time at the census of a given time, or NaN if it has none."""
        own = [times for times in self._of_plot.values() if np.isclose(times, time, 1e-9, 0).any()]
        if not own:
            every = np.unique(np.concatenate(list(self._of_plot.values())))
            nearest = np.sort(every[np.argsort(np.abs(every - time))[:8]])
            text = self.census.as_text([time])[0]
            if self.census.origin is not None:
                text += f", which is {time:g} {self.census.time_unit} from the first census"
            raise FitError(
                f"No plot was measured at {text}. Give at= a time of the "
                f"census, such as {listing(self.census.as_text(nearest))}."
            )
        return self._matching(time, _tolerance(own[0], int(np.abs(own[0] - time).argmin())))

    def of_the_longest(self) -> Floats:
        """Return the times of the plot that has the most."""
        return max(self._of_plot.values(), key=len)

    def own_ends(self) -> list[pd.Series]:
        """Return each plot's first time, and its last."""
        return [pd.Series({p: times[i] for p, times in self._of_plot.items()}) for i in (0, -1)]

    def in_words(self, times: pd.Series) -> str:
        """Return 'day 40', a year or a date, or a range of those if the plots differ."""
        census, ends = self.census, [times.min(), times.max()]
        text = "–".join(dict.fromkeys(census.as_text(ends)))
        if census.origin is not None or in_calendar_years(census):
            return text
        return f"{(census.time_unit or 'time').removesuffix('s')} {text}"


def _tolerance(times: Floats, i: int) -> float:
    steps = np.diff(times[max(i - 1, 0) : i + 2])
    return _NEAR * float(steps.min()) if len(steps) else 0.0
