"""Where the plants of a simulated plot stand, and of which species they are."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.maps import outlines
from fitgrowth.census.maps.positions import PlotMap
from fitgrowth.census.table.cells import labels
from fitgrowth.errors import FitError, check_choice
from fitgrowth.likelihood.neighbours import cutoff, mapped_steps
from fitgrowth.likelihood.neighbours.pairs import Pairs
from fitgrowth.likelihood.neighbours.stems import Stems
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.spatial import is_spatial


class Layout(NamedTuple):
    """The model is in its form for these species. Any of the others may be None."""

    model: GrowthModel
    place: Any
    outline: Any
    species: Any

    def pairs(self, alive: Ints, size: Floats, values: Mapping[str, Any]) -> Pairs | None:
        """Of the living plants, under a spatial model."""
        if not is_spatial(model := self.model):
            return None
        species = mapped_steps.numbered(model, self.species.iloc[alive]) if model.species else None
        maps = [PlotMap(self.outline, pd.DataFrame(self.place))]
        stems = Stems(self.place[alive], 0 * alive, size, species, maps, model.follows_neighbours)
        return cutoff.amply(stems, cutoff.radius(model, values))

    def columns(self) -> pd.DataFrame:
        """For the census, by the plants' numbers."""
        found = pd.DataFrame(self.place, columns=None if self.place is None else ["x", "y"])
        if self.species is not None:
            found[(is_spatial(self.model) and self.model.species) or "species"] = self.species
        return found.set_axis(found.index + 1)


def in_a_square(
    model: GrowthModel,
    layout: str | None,
    count: int,
    area: float,
    kinds: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Arguments of `simulate`, if the model or a `layout` asks for a map."""
    if layout is None and not is_spatial(model):
        return {}
    check_choice("layout", layout or "random", ["random", "grid"])
    side, rows = np.sqrt(max(area, 0)), int(np.ceil(np.sqrt(count)))
    grid = (np.column_stack(np.divmod(np.arange(count), rows)) + 0.5) / rows
    found = {
        "position": side * (grid if layout == "grid" else rng.random((count, 2))),
        "outline": (0, side, 0, side),
    }
    if is_spatial(model) and model.species:
        found["species"] = [f"species {i}" for i in 1 + rng.integers(kinds, size=count)]
    return found


def planted(model: GrowthModel, count: int, position: Any, outline: Any, species: Any) -> Layout:
    """Those arguments of `simulate`, checked."""
    if species is not None:
        if np.shape(species) != (count,):
            raise FitError(f"species= must have one entry for each of the {count:,} plants.")
        species = labels(pd.Series(np.asarray(species, dtype=object)))
    if position is None:
        if is_spatial(model) or outline is not None:
            who = repr(model) if is_spatial(model) else "outline="
            raise FitError(
                f"{who} needs to know where the plants stand. Use simulate, with position=."
            )
        return Layout(model, None, None, species)
    place = np.array(position, dtype=float)
    if place.shape != (count, 2) or not np.isfinite(place).all():
        raise FitError(
            f"position= must have a row (x, y) of numbers for each of the {count:,} plants, as "
            "numpy.column_stack([x, y]) gives."
        )
    drawn = outlines.hull(place) if outline is None else (outlines.corners(outline), 0.0)
    if drawn is None or not outlines.holds(drawn[0], place).all():
        raise FitError("Some plants are outside the outline. Give an outline= that holds them all.")
    if is_spatial(model) and model.species:
        if species is None:
            raise FitError(f"{model!r} needs each plant's species. Give them with species=.")
        model = model.among(species.value_counts().to_dict())
    return Layout(model, place, drawn[0], species)
