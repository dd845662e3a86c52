"""The laws of mean size w against density rho, at one harvest.

    shinozaki-kira       1 / w = a + b rho
    bleasdale-nelder     w^-theta = a + b rho
    farazdaghi-harris    1 / w = a + b rho^phi
    holliday             1 / w = a + b rho + c rho^2

The first three are in the appendix of Aikman and Watkinson (1980). Under the first, the yield rho w
levels off at 1 / b. Each of the others has that as a case, and beside it a yield that peaks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.census.table.headers import fold
from fitgrowth.errors import FitError, unknown
from fitgrowth.models.base import Parameter

_ANY_UNIT = (1e-140, 1e140)
_A = Parameter("a", limits=_ANY_UNIT, meaning="term of a plant alone")
_B = Parameter("b", limits=_ANY_UNIT, meaning="term of density")


class Shape(NamedTuple):
    """The third parameter. The yield peaks on one `side` of its `level` value: -1 below, 1 above.

    Attributes:
        sets_units: The parameters whose units depend on it.
        optimum: From the values to the density of the peak.
        peaked: All of the law's curves of log w that peak at rho = 1, but for a constant. It takes
            rho and one more number, which may be any.
    """

    name: str
    level: float
    side: int
    sets_units: tuple[str, ...]
    optimum: Callable[..., float]
    peaked: Callable[[Floats, Any], Floats]


class Law(NamedTuple):
    """A law of yield and density. `log_size` takes rho and then the values of the `parameters`."""

    name: str
    title: str
    equation: str
    parameters: tuple[Parameter, ...]
    log_size: Callable[..., Floats]
    shape: Shape | None = None

    def optimum(self, values: Floats) -> float:
        """Return the density of the greatest yield, or NaN if it rises without end."""
        if self.shape is None or self.shape.side * (values[2] - self.shape.level) <= 0:
            return np.nan
        return float(self.shape.optimum(*values))


_LAWS = [
    Law(
        "shinozaki-kira",
        "Shinozaki and Kira",
        "1/w = a + b rho",
        (_A, _B),
        lambda rho, a, b: -np.log(a + b * rho),
    ),
    Law(
        "bleasdale-nelder",
        "Bleasdale and Nelder",
        "w^-theta = a + b rho",
        (
            _A,
            _B,
            Parameter(
                "theta", positive=False, limits=(0.02, 8), meaning="shape: below 1, the yield peaks"
            ),
        ),
        lambda rho, a, b, theta: -np.log(a + b * rho) / np.maximum(theta, 0),
        Shape(
            "theta",
            1.0,
            -1,
            ("a", "b"),
            optimum=lambda a, b, theta: a * theta / (b * (1 - theta)),
            peaked=lambda rho, t: -(1 + np.exp(t)) * np.log1p(rho / np.exp(t)),
        ),
    ),
    Law(
        "farazdaghi-harris",
        "Farazdaghi and Harris",
        "1/w = a + b rho^phi",
        (
            _A,
            _B,
            Parameter(
                "phi", positive=False, limits=(0.05, 12), meaning="shape: above 1, the yield peaks"
            ),
        ),
        lambda rho, a, b, phi: -np.log(a + b * rho**phi),
        Shape(
            "phi",
            1.0,
            1,
            ("b",),
            optimum=lambda a, b, phi: (a / (b * (phi - 1))) ** (1 / phi),
            peaked=lambda rho, t: -np.logaddexp(t, (1 + np.exp(t)) * np.log(rho)),
        ),
    ),
    Law(
        "holliday",
        "Holliday",
        "1/w = a + b rho + c rho^2",
        (
            _A,
            Parameter("b", positive=False, meaning=_B.meaning),
            Parameter("c", positive=False, meaning="shape: above 0, the yield peaks"),
        ),
        lambda rho, a, b, c: -np.log(a + b * rho + c * rho**2),
        Shape(
            "c",
            0.0,
            1,
            (),
            optimum=lambda a, b, c: np.sqrt(a / c),
            peaked=lambda rho, t: -np.log((rho - 1) ** 2 + np.exp(t) * rho),
        ),
    ),
]
LAWS = {law.name: law for law in _LAWS}
USUAL = "holliday"
"""It can peak sharply, and its parameters stay apart where the others' run along a ridge."""


def named_law(name: object) -> Law:
    for law in _LAWS:
        if fold(str(name)) == fold(law.name):
            return law
    raise FitError(unknown("law", name, LAWS))


def linearised(law: Law, density: Floats, size: Floats) -> list[Floats]:
    """Return values to search from: at each of several shapes the law is a regression of a power of
    w.
    """
    shape = law.shape and law.shape.name
    candidates = []
    for power in np.geomspace(0.1, 4, 9) if shape in ("theta", "phi") else (1.0, 0.0):
        response = size ** -(power if shape == "theta" else 1)
        exponents = [0, power if shape == "phi" else 1, *[2] * (shape == "c" and power == 1)]
        columns = density[:, None] ** np.array(exponents) / response[:, None]
        norms = np.linalg.norm(columns, axis=0)
        terms = np.linalg.lstsq(columns / norms, np.ones(len(size)))[0]
        positive = [p.positive for p in law.parameters[: len(terms)]]
        terms = np.where(positive, np.maximum(terms, 0.02 * np.abs(terms).max()), terms) / norms
        candidates.append(np.r_[terms, power][: len(law.parameters)])
    return candidates
