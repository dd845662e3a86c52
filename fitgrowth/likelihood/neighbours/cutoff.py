"""How far neighbours are sought, and how many pairs can be afforded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitgrowth.errors import FitError
from fitgrowth.likelihood.neighbours.pairs import Pairs
from fitgrowth.likelihood.neighbours.stems import Stems

MOST_PAIRS = 400_000_000
MOST_FOLLOWED = 4_000_000
"""Where they are summed anew at each stage of the solver."""
AMPLE = 1.5
"""So many times the model's own radius needs no check."""
_ALL_AT_NO_COST = 4_000_000


class TooManyPairsError(FitError):
    """The reach takes in more neighbours than can be afforded."""


def radius(model: Any, values: Mapping[str, Any]) -> float:
    distance = float(np.max(model.radius(values)))
    if not distance > 0:
        raise FitError(f"{model!r}.radius gives {distance!r}. It must be a distance above 0.")
    return distance


def _most(stems: Stems) -> int:
    return MOST_FOLLOWED if stems.founders else MOST_PAIRS


def refusal(stems: Stems, cutoff: float) -> TooManyPairsError:
    return TooManyPairsError(
        f"Neighbours matter as far as {min(cutoff, stems.span):.3g} away, which makes about "
        f"{stems.pairs(cutoff):,.0f} pairs of plants, and at most {_most(stems):,} can be summed. "
        "Hold a shorter reach with fixed=, use decay='gaussian', which ends soonest, or take "
        "fewer censuses or a part of the plot."
    )


def affordable(stems: Stems, wanted: float) -> float:
    """Return the wanted cut-off, or the widest below it that has not too many pairs."""
    cutoff = min(wanted, stems.span)
    while (excess := stems.pairs(cutoff) / _most(stems)) > 1 and cutoff > 1e-6 * stems.span:
        cutoff *= min(excess**-0.5, 0.97)
    return cutoff


def within(stems: Stems, cutoff: float) -> Pairs:
    if stems.pairs(cutoff) > _most(stems):
        raise refusal(stems, cutoff)
    return Pairs(stems, cutoff)


def amply(stems: Stems, needed: float) -> Pairs:
    """Return pairs to three times the needed distance if affordable, for use without a check."""
    return within(stems, max(affordable(stems, 3 * needed), needed))


def exactly(stems: Stems, needed: float) -> Pairs:
    """Return all pairs if they are few, and else those of `amply`."""
    few = stems.pairs(stems.span) <= _ALL_AT_NO_COST
    return Pairs(stems, stems.span, fine=True) if few else amply(stems, needed)
