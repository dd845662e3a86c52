"""The result of a test, with what a bootstrap needs to repeat it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.display import Display, Shown
from fitgrowth.inference.mle.robust.variance import FTest
from fitgrowth.likelihood.objective import Objective


class Null(NamedTuple):
    """The maximum under a hypothesis, for a bootstrap to draw from.

    The hypothesis is `rows` of the `free` objective, or else the design of the `held` one.
    """

    free: Objective
    estimate: Floats
    held: Objective
    coefficients: Floats
    rows: Floats | None


class Robust(NamedTuple):
    """The cluster-robust test of a hypothesis, and the p-value by the likelihood alone."""

    test: FTest
    plain: float


@dataclass(frozen=True, eq=False, repr=False)
class TestResult(Shown):
    """A likelihood-ratio test, whose p-value allows for the fit's unit of replication.

    Attributes:
        hypothesis: What was tested, in words.
        statistic: Twice the log-likelihood that the hypothesis costs.
        df: The number of constraints.
        p_value: NaN if no test was made, and then `method` says why.
        method: How the p-value was found, with the `note` if there is one.
        note: What is unusual about this test, or ''.
        replicate: What the p-value takes as an independent observation.
        size: The size at which rates of growth were compared, if not as the paper does.
    """

    __test__ = False  # not a test case, whatever pytest makes of the name

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    _reference: str
    note: str = ""
    _credibility: Callable[[], pd.DataFrame] | None = field(default=None)
    _null: Null | None = None
    replicate: str = "increment"
    _robust: Robust | None = None
    _is_bootstrap: bool = False
    size: float | None = None
    _has_closed_groups: bool = True

    @property
    def method(self) -> str:
        return "; ".join(filter(None, [self._reference, self.note]))

    @cached_property
    def intervals(self) -> pd.DataFrame | None:
        """For a test of an effect, each group's credibility interval: `group, lower, upper`."""
        return None if self._credibility is None else self._credibility()

    @property
    def non_overlap(self) -> bool | None:
        """The paper's rule: whether the credibility intervals of some two groups lie apart.

        It is None where a profile is too flat to give an interval.
        """
        if not self._has_closed_groups or self.intervals is None:
            return None
        if self.intervals["lower"].max() > self.intervals["upper"].min():
            return True
        return False if np.isfinite(self.intervals["upper"]).all() else None

    def _display(self) -> Display:
        return Display(
            f"Test of {self.hypothesis}: statistic {self.statistic:.2f}, df {self.df}, "
            f"p = {self.p_value:.3g} ({self.method})"
        )


def untestable(hypothesis: str, df: int, name: str) -> TestResult:
    """Return the result for a hypothesis about a parameter that the plan marks as unidentified."""
    note = f"not testable, with too few steps to tell {name} from the random effects of intervals"
    return TestResult(hypothesis, np.nan, df, np.nan, "", note)
