"""What every growth model is: named parameters, and a rate of growth."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from jax import Array

from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError
from fitgrowth.models.stand import Stand

Params = Mapping[str, Array]
Start = Mapping[str, Any]
"""Parameter values to search from: for each name a number, or an array with one a step."""


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model.

    Attributes:
        name: Its key in `params`, and its name in results.
        start: A rough value to search from, unless the model has its own `starts`.
        positive: Whether it is above 0. If so it is searched, and regressed, on the log scale.
        limits: Values beyond which the search gives up and calls a bound open.
        per_step: Whether each step has a value of its own.
        meaning: A few words for readers of the results.
    """

    name: str
    start: float = 1.0
    _: KW_ONLY
    positive: bool = True
    limits: tuple[float, float] | None = None
    per_step: bool = False
    meaning: str = ""

    def __post_init__(self) -> None:
        if self.positive and min([self.start, *(self.limits or [])]) <= 0:
            raise FitError(
                f"The parameter {self.name!r} is positive, so its start and limits must be above "
                "0. Change them, or pass positive=False."
            )


class Hypothesis(NamedTuple):
    """A value of a parameter that has a meaning of its own."""

    name: str
    value: float
    meaning: str


class GrowthModel(ABC):
    """The base of all growth models. A subclass needs only `parameters` and `rate`."""

    @property
    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The model's parameters. A plain class attribute will do."""

    @abstractmethod
    def rate(self, size: Array, params: Params, stand: Stand) -> Array:
        """dv/dt for each size, written with `jax.numpy`. Sum over the plot through `stand`."""

    @property
    def hypotheses(self) -> Sequence[Hypothesis]:
        """The values that the command tests without being asked."""
        return ()

    def starts(self, steps: Steps) -> Sequence[Start]:
        """Several rough sets of values to search from, the most promising first."""
        first = {p.name: p.start for p in self.parameters}
        return [first] + [
            first | {p.name: p.start * factor}
            for p in self.parameters
            if p.positive
            for factor in (0.1, 10)
        ]

    def limits(self, steps: Steps) -> Mapping[str, tuple[float, float]]:
        """Search limits that depend on the data. They replace those of `parameters`."""
        return {}

    def check(self, steps: Steps) -> None:  # noqa: B027 (optional, so not abstract)
        """Raise a `FitError` if the census lacks something that the model needs."""

    def cautions(self, steps: Steps) -> list[str]:
        """Warnings that this model deserves on these data."""
        return []

    def remedy(self) -> str:
        """What to do when the data do not determine a parameter."""
        return "Hold it at a known value with fixed=, or fit Asymmetry(), which has no time course."

    def form_for(self, values: Mapping[str, float]) -> "GrowthModel":
        """The form of this model in which `values` can be tested by likelihood ratio."""
        return self

    def interpret(self, name: str, lower: float, upper: float) -> str:
        """What an interval of a parameter says about the plants, as a sentence, or ''."""
        return ""

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({settings})"
