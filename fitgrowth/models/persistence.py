"""The equilibrium of Dercole, Niklas and Rand (2005), in their normalised units.

With y = 1 - x and z the number above x, dz/dy = n = n(1) + mortality z + z^2 / 2. So

    z = n(1) S / d        n = n(1) / d^2        d = C - mortality S / 2

where S = sinh(k y) / k, C = cosh(k y) and 4 k^2 = mortality^2 - 2 n(1). That is equation 17; for an
imaginary k = i c it is 19, and at k = 0 it is 21. The seeding condition, 18 and 20, is
seeding S d = 1 at y = 1. It is solved for log n(1), and not for k, which would lose every digit
when mortality is large.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from fitgrowth.arrays import Floats


def threshold(mortality: ArrayLike) -> Floats:
    """Return the seeding above which the population persists: equation 13."""
    return 1 / special.exprel(-np.asarray(mortality, dtype=float))


def _s_and_d(mortality: float, top: float, y: ArrayLike) -> tuple[Floats, Floats]:
    y, square = np.asarray(y, dtype=float), mortality**2 / 4 - top / 2
    k = np.sqrt(abs(square))
    if square <= 0:
        s = y * np.sinc(k * y / np.pi)
        return s, np.cos(k * y) - mortality * s / 2
    s = y * np.exp(k * y) * special.exprel(-2 * k * y)
    return s, np.exp(-k * y) - top * s / (mortality + 2 * k)


@dataclass(frozen=True)
class Equilibrium:
    """The steady size distribution, on sizes scaled to [0, 1].

    Attributes:
        mortality: Over growth.
        seeding: Over growth.
        scale: growth / shading, which takes normalised numbers to real ones.
        top: The normalised density at the largest size.
    """

    mortality: float
    seeding: float
    scale: float
    top: float

    @classmethod
    def at(cls, mortality: float, seeding: float, scale: float = 1.0) -> "Equilibrium":
        def excess(log_top: float) -> float:
            s, d = _s_and_d(mortality, np.exp(log_top), 1.0)
            return float(seeding * s * d - 1)

        if seeding <= threshold(mortality) or excess(-700) <= 0:
            return cls(mortality, seeding, scale, 0.0)
        # At the upper end c = pi / 2, where d is no longer positive.
        root = scipy.optimize.brentq(
            excess, -700, np.log((mortality**2 + np.pi**2) / 2), xtol=1e-14
        )
        return cls(mortality, seeding, scale, float(np.exp(root)))

    @property
    def region(self) -> str:
        """The region of the parameter plane, which is `"C"` if the population dies out.

        The border of A and B (equation 16) counts as B.
        """
        return "C" if not self.top else "A" if self.seeding * (2 - self.mortality) > 2 else "B"

    @property
    def k(self) -> float:
        """The paper's k in region B, or its c in region A."""
        return float(np.sqrt(abs(self.mortality**2 / 4 - self.top / 2)))

    @property
    def margin(self) -> float:
        """The margin of persistence: seeding over its threshold, less 1."""
        return float(self.seeding / threshold(self.mortality) - 1)

    @property
    def total(self) -> float:
        return float(self.above(0.0))

    def above(self, x: ArrayLike) -> Floats:
        """Return the number of plants larger than x."""
        s, d = _s_and_d(self.mortality, self.top, 1 - np.clip(x, 0, 1))
        return self.scale * self.top * s / d

    def density(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, dtype=float)
        d = _s_and_d(self.mortality, self.top, 1 - np.clip(x, 0, 1))[1]
        return self.scale * self.top / d / d * ((x >= 0) & (x <= 1))
