"""Coupled Richards growth: Damgaard, Weiner and Nagashima (2002), J. Ecol. 90, 666-671.

    dv_i/dt = kappa * f(v_i) * (R^(delta - 1) - 1) / (1 - delta)      R = sum_j v_j / (n * alpha)
    dv_i/dt = -kappa * f(v_i) * log R                                 at delta = 1

These are a reconstruction of the paper's equations 1 to 3 from its prose.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.errors import check_choice
from fitgrowth.models.base import Drift, Hypothesis, Parameter, Params, Prior, Start, require_area
from fitgrowth.models.size_effect import SizeEffectModel, relative_growth
from fitgrowth.models.special import exprel
from fitgrowth.models.stand import Stand


@dataclass(frozen=True, kw_only=True, repr=False)
class Richards(SizeEffectModel):
    """Plants that share one Richards curve, each in proportion to a power of its size.

    Args:
        size_effect: `"shifted"` for f(v) = (v + 1)^a - 1, the paper's form, or `"power"` for
            f(v) = v^a, which is free of the unit of size.
        capacity: `"number"` makes alpha the final size per plant of the first census; `"area"`
            makes it a yield per area, which plots of any density can share.
        mortality: `True` or a `Mortality`, to fit the deaths too.
    """

    capacity: str = "number"

    description = "the coupled Richards model of Damgaard, Weiner and Nagashima (2002)"
    drift = Drift("a", "kappa")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("capacity", self.capacity, ["number", "area"])

    @property
    def parameters(self) -> Sequence[Parameter]:
        per = "plant at the start" if self.capacity == "number" else "unit of area"
        return (
            Parameter("kappa", meaning="growth rate"),
            self.asymmetry,
            Parameter("alpha", meaning=f"final size per {per}"),
            Parameter("delta", positive=False, limits=(-15, 30), meaning="shape of the curve"),
        )

    def rate(self, size: Array, params: Params, stand: Stand) -> Array:
        n = stand.first_number if self.capacity == "number" else stand.area
        log_r = jnp.log(stand.total(size) / (n * params["alpha"]))
        # (R^(delta - 1) - 1) / (1 - delta), written so that it is smooth through delta = 1.
        saturation = -log_r * exprel((params["delta"] - 1) * log_r)
        return params["kappa"] * self.f(size, params["a"]) * saturation

    @property
    def hypotheses(self) -> Sequence[Hypothesis]:
        curves = {0.0: "monomolecular", 2 / 3: "von Bertalanffy", 1.0: "Gompertz", 2.0: "logistic"}
        shapes = [Hypothesis("delta", value, f"{name} curve") for value, name in curves.items()]
        return (*super().hypotheses, *shapes)

    def check(self, steps: Steps) -> None:
        if self.capacity == "area":
            require_area(steps, "capacity='area'")

    def starts(self, steps: Steps) -> list[Start]:
        """Curves through the plots' totals. At a = 1, z = R^(1 - delta) has z' = kappa (1 - z)."""
        before, after = self._yields(steps)
        delta = np.arange(-1.05, 6, 0.2)[:, None, None]
        alpha = after.max() * np.array([1.002, 1.01, 1.03, 1.1, 1.3, 2, 4, 10])[:, None]
        gap_before, gap_after = (np.expm1((1 - delta) * np.log(y / alpha)) for y in (before, after))
        change = np.log(np.maximum(np.log(gap_before / gap_after), 1e-12))
        log_kappa = change - np.log(steps.frame["duration"].to_numpy())
        middle = np.median(log_kappa, axis=-1)
        misfit = np.abs(log_kappa - middle[..., None]).mean(axis=-1)
        # Among curves that fit alike, as all do through one step, prefer a usual shape.
        misfit += 0.01 * np.abs(delta[..., 0] - 1.2)

        def best(allowed: Any) -> Start:
            i, j = np.unravel_index(np.where(allowed, misfit, np.inf).argmin(), misfit.shape)
            kappa = np.exp(middle[i, j])
            return {"kappa": kappa, "a": 1.0, "alpha": alpha[j, 0], "delta": delta[i, 0, 0]}

        first = best(True)
        away = delta[..., 0] - first["delta"]
        near_the_top = 1.5 * after.max() > alpha.T
        other_side = near_the_top != (first["alpha"] < 1.5 * after.max())
        return [
            first,
            best(other_side),
            *(best(far) for far in (away > 0.5, away < -0.3) if far.any()),
        ]

    def without_time_course(self, steps: Steps) -> dict[str, float]:
        return {"alpha": 1e4 * float(self._yields(steps)[1].max()), "delta": 3.0}

    def limits(self, steps: Steps) -> Mapping[str, tuple[float, float]]:
        before, after = self._yields(steps)
        speed = float(np.median(relative_growth(steps)))
        return {
            "kappa": (speed * 1e-30, speed * 1e30),  # its unit changes with a
            "alpha": (before.min() / 1e3, after.max() * 1e4),
        }

    def priors(self, steps: Steps) -> Mapping[str, Prior]:
        after = self._yields(steps)[1]
        top = np.log(pd.Series(after).groupby(steps.frame["plot"]).transform("max").to_numpy())
        return self._priors(steps, "kappa", np.log(np.median(relative_growth(steps)))) | {
            "alpha": Prior(top + 0.5, 1.5, edge=top),
            "delta": Prior(1.0, 1.5),
        }

    def _yields(self, steps: Steps) -> tuple[Floats, Floats]:
        """Each step's total size at its start and, roughly, at its end, in the unit of alpha."""
        n = steps.frame["first_number" if self.capacity == "number" else "area"].to_numpy()
        before = steps.total(steps.size) / n
        return before, before * np.exp(relative_growth(steps) * steps.frame["duration"].to_numpy())
