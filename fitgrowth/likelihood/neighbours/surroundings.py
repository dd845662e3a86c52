"""The surroundings of a likelihood's plants, found before its steps are solved.

They do not change within a step, so the solver gets only their values and derivatives. The cut-off
stays the same through a search, which keeps the likelihood smooth, and is checked at its end.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.neighbours import cutoff, sums
from fitgrowth.likelihood.neighbours.pairs import Pairs
from fitgrowth.likelihood.neighbours.stems import Stems
from fitgrowth.likelihood.neighbours.sums import Linear
from fitgrowth.likelihood.within_plot import of_plants, owner
from fitgrowth.models.base import Parameter
from fitgrowth.models.values import by_name

_FEWEST_CACHED, _CACHED_BYTES = 12, 2**27
"""The solver is checked at the ends of all profiles, long after their sums were first found."""
_BUFFER, _MOST_IN_THE_BUFFER = 1 / 3, 0.7
"""Of the model's radius. Most of what lies beyond the edge acts on plants as near as that."""
_CLEARLY_WIDER = 1.15


class Surroundings:
    """The sums over each plant's neighbours, at one cut-off.

    `parameters` are the columns of a likelihood's `step_params`.
    """

    def __init__(
        self, steps: Steps, frozen: Frozen, parameters: Sequence[Parameter], pairs: Pairs
    ) -> None:
        self.steps, self.pairs, self._frozen, self._parameters = steps, pairs, frozen, parameters
        self._read = [
            i for i, p in enumerate(parameters) if owner(p).name in frozen.signature.reads
        ]
        self._recent: dict[bytes, Floats] = {}
        self._enough = cutoff.AMPLE
        """The least ratio of the cut-off to the model's radius that is known to do."""

    @classmethod
    def at_first(
        cls,
        steps: Steps,
        frozen: Frozen,
        parameters: Sequence[Parameter],
        held: Mapping[str, Any],
        exact: bool,
    ) -> "Surroundings":
        """Return surroundings cut off for the model's first start, or if `exact` amply."""
        model: Any = frozen.model
        values = (
            {p.name: p.start for p in model.parameters} | dict(model.starts(steps)[0]) | dict(held)
        )
        stems, needed = Stems.of(steps, model.follows_neighbours), cutoff.radius(model, values)
        return cls(
            steps, frozen, parameters, (cutoff.exactly if exact else cutoff.within)(stems, needed)
        )

    def cut_at(self, distance: float) -> "Surroundings":
        self._recent = dict(list(self._recent.items())[-1:])  # the new pairs need the memory
        if distance > self.pairs.cutoff:
            self.pairs.free_memory()
        return Surroundings(
            self.steps, self._frozen, self._parameters, Pairs(self.pairs.stems, distance)
        )

    def on(self, steps: Steps) -> "Surroundings":
        """Return the surroundings of other steps, which are these if only the outcomes differ."""
        if steps.size is self.steps.size:
            return self
        pairs = Pairs(Stems.of(steps, self.pairs.stems.founders), self.pairs.cutoff)
        return Surroundings(steps, self._frozen, self._parameters, pairs)

    def _of_plants(self, step_params: Floats, names: Sequence[str]) -> dict[str, Floats]:
        steps, within_plot = self.steps, self._frozen.within_plot
        named = by_name(self._parameters, step_params)
        values = {
            p.name: named[p.name][steps.step] for p in self._parameters if owner(p).name in names
        }
        at = [i for i, coefficient in enumerate(within_plot) if coefficient.name in values]
        return of_plants(
            values, [within_plot[i] for i in at], steps.design_rows[:, at] if at else None
        )

    def terms(self, step_params: Floats) -> Floats:
        """Return the `terms` of `Linear` for all plants."""
        key, recent = step_params[:, self._read].tobytes(), self._recent
        if (terms := recent.get(key)) is None:
            terms = self.at(self._of_plants(step_params, self._frozen.signature.reads))
            most = int(np.clip(_CACHED_BYTES // terms.nbytes, _FEWEST_CACHED, 400))
            self._recent = dict([*list(recent.items())[-most:], (key, terms)])
        return terms

    def at(self, values: Mapping[str, Any]) -> Floats:
        return sums.linear(self._frozen, self.pairs, values)

    def named(self, terms: Floats) -> dict[str, Floats]:
        return dict(zip(self._frozen.signature.gives, terms[:, 0].T, strict=True))

    def filler(self, step_params: Floats) -> Callable[[Any, Ints], Any]:
        """Return the function that adds their surroundings to some packed steps."""
        whole = Linear(
            self.terms(step_params), self.pairs.growing if self.pairs.stems.founders else None
        )
        first, last = self.steps.offsets[:-1], self.steps.offsets[1:] - 1

        def fill(packed: Any, k: Ints) -> Any:
            rows = np.minimum(first[k, None] + np.arange(packed.start.shape[1]), last[k, None])
            return packed._replace(near=jax.tree.map(lambda part: part[rows], whole))

        return fill

    def _needed(self, step_params: Floats) -> float:
        model = self._frozen.model
        return cutoff.radius(
            model, self._of_plants(step_params, [p.name for p in model.parameters])
        )

    def at_the_edge(self, step_params: Floats) -> Any:
        """Return which plants are near the edge, or None if that is nearly all or none of them."""
        edge = self.pairs.stems.from_the_edge < _BUFFER * self._needed(step_params)
        return edge if 0 < edge[self.steps.measured].mean() <= _MOST_IN_THE_BUFFER else None

    def wider(self, step_params: Floats) -> "Surroundings | None":
        """Return surroundings to check the cut-off against, or None if it needs no check here."""
        stems, now, needed = self.pairs.stems, self.pairs.cutoff, self._needed(step_params)
        if now >= min(stems.span, self._enough * needed):
            return None
        # With too short a cut-off the reach runs off, and so overstates what is needed.
        wanted = float(np.clip(needed, 1.35 * now, 3 * now))
        if (distance := cutoff.affordable(stems, wanted)) >= min(_CLEARLY_WIDER * now, stems.span):
            return self.cut_at(distance)
        if needed > _CLEARLY_WIDER * now:
            raise cutoff.refusal(stems, needed)
        return None

    def passed(self, step_params: Floats) -> None:
        """Remember that the cut-off did not matter here, and so will not at a similar reach."""
        ratio = self.pairs.cutoff / self._needed(step_params)
        self._enough = min(self._enough, max(0.8 * ratio, 0.6))
