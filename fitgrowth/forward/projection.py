"""Size distributions through time."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.display import Display, Shown
from fitgrowth.errors import FitError, counted
from fitgrowth.forward import moments
from fitgrowth.forward.grid import Grid
from fitgrowth.forward.scheme import Rates, State

if TYPE_CHECKING:
    import xarray as xr

_RIM = 0.02
"""The share of the cells, at each end, in which plants count as having reached it."""


class Projection(Shown):
    """The result of `solve_forward` or `project`.

    From a fit, values are those at the estimates. From a posterior, `density` is the mean over
    the draws, and all else is the median.

    Attributes:
        times: The times reported.
        sizes: The cells' centres.
        edges: Their edges.
        plots: The names of the plots, or None for `solve_forward`.
        census: That of the result that was projected, or None.
        level: The level of the bands, or None if there are none.
        warnings: What must be kept in mind in reading the result.
    """

    def __init__(
        self,
        grid: Grid,
        times: Floats,
        state: State,
        rates: Rates,
        *,
        plots: Sequence[str] | None = None,
        level: float | None = None,
        has_estimate: bool = True,
    ) -> None:
        """Store a solution.

        `state` and `rates` begin with the axes (plot, draw, time). Any estimate is draw 0.
        """
        self._grid, self._state, self._rates = grid, state, rates
        self.plots, self._has_estimate = plots, has_estimate
        self.times, self.sizes, self.edges, self.level = times, grid.centres, grid.edges, level
        self.warnings: list[str] = []
        self.census: Any = None

    @property
    def numbers(self) -> Any:
        """The plants in each cell, over (time, size) after any plots. JAX can differentiate it."""
        numbers = self._state.numbers
        central = numbers[:, 0] if self._has_estimate else numbers.mean(axis=1)
        return central[0] if len(central) == 1 else central

    @cached_property
    def density(self) -> "xr.DataArray":
        """Plants per unit of size, over `time` and `size`, after `plot` if there are several."""
        return self._as_density(np.asarray(self.numbers))

    def density_band(self) -> "tuple[xr.DataArray, xr.DataArray]":
        """Return the lower and upper ends of the band about `density`."""
        lower, upper = (end[0] if len(end) == 1 else end for end in self._band(self._state.numbers))
        return self._as_density(lower), self._as_density(upper)

    def moments(self, *, bands: bool = False) -> pd.DataFrame:
        """Return a table of `time, number, mean, sd, skewness, kurtosis`, and `plot` for a census.

        With `bands`, each has a `_lower` and an `_upper` column too.
        """
        return self._table(moments.moments(self.sizes, np.asarray(self._state.numbers)), bands)

    def moment_rates(self, *, bands: bool = False) -> pd.DataFrame:
        """Return the change per unit time in `number, mean, variance, skewness`, by Hara's
        equations.

        `skewness_G`, `skewness_D` and `skewness_M` are what each rate contributes to the last.
        Flows through the ends are not included.
        """
        rates = [np.asarray(rate) for rate in self._rates[:3]]
        return self._table(
            moments.moment_rates(self.sizes, np.asarray(self._state.numbers), *rates), bands
        )

    def ends(self) -> pd.DataFrame:
        """Return the plants that have reached the `lower` and the `upper` bound.

        They are those that an absorbing end has taken, and those in the outer 2% of the cells
        that the rates there can carry to the end.
        """
        numbers, lost = map(np.asarray, self._state)
        rim, span, shares = max(1, round(_RIM * len(self.sizes))), np.ptp(self.times), {}
        for name, end, outwards in ("lower", 0, -1), ("upper", -1, 1):
            growth, diffusion = (np.asarray(rate)[..., end].reshape(-1) for rate in self._rates[:2])
            reach = max((outwards * growth).max(), 0) * span + np.sqrt(diffusion.max() * span)
            near = np.flatnonzero(np.abs(self.sizes - self.edges[end]) <= reach)[::-outwards][:rim]
            shares[name] = numbers[..., near].sum(axis=-1) + lost[..., end]
        return self._table(shares, False)

    def _as_density(self, numbers: Floats) -> "xr.DataArray":
        import xarray as xr  # slow to import, and most commands do without

        coords: dict[str, Any] = {"plot": self.plots} if numbers.ndim == 3 else {}
        coords |= {"time": self.times, "size": self.sizes}
        density = xr.DataArray(numbers / self._grid.widths, coords, list(coords), "density")
        return density.assign_coords(width=("size", self._grid.widths))

    def _band(self, values: Floats) -> Floats:
        if self.level is None:
            raise FitError(
                "This projection has no bands. They come from project, with draws above 0."
            )
        return np.quantile(
            values[:, self._has_estimate :], [(1 - self.level) / 2, (1 + self.level) / 2], axis=1
        )

    def _table(self, columns: Mapping[str, Floats], bands: bool) -> pd.DataFrame:
        plots = len(self._state.numbers)
        table = {"time": np.tile(self.times, plots)}
        for name, values in columns.items():
            table[name] = (
                values[:, 0] if self._has_estimate else np.median(values, axis=1)
            ).ravel()
            if bands:
                table[f"{name}_lower"], table[f"{name}_upper"] = self._band(values).reshape(2, -1)
        frame = pd.DataFrame(table)
        if self.plots is not None:
            frame["plot"] = np.repeat(self.plots, len(self.times))
        return frame

    def _display(self) -> Display:
        head = f"Projection to {counted(len(self.times), 'time')}, on {len(self.sizes)} cells"
        return Display(head, self.moments(), self.warnings)


def reached_ends(projection: Projection, shares: Mapping[str, float]) -> list[str]:
    """Return a warning for each end that more than its share of the plants have reached."""
    ends, lost = projection.ends(), np.median(np.sum(projection._state.lost, axis=-1), axis=1)
    total = np.maximum(projection.moments()["number"].to_numpy() + lost.ravel(), 1e-300)
    return [
        f"The bounds are too tight: {reached:.2%} of the plants reach the {end} one, "
        f"{projection.edges[-(end == 'upper')]:g}. Widen bounds=, unless that end is real."
        for end, share in shares.items()
        if (reached := (ends[end] / total).max()) > share
    ]
