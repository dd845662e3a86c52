"""The result of `sample`."""

import ast
import operator
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.covariates import ALL
from fitgrowth.census.table.cells import label
from fitgrowth.display import Display
from fitgrowth.errors import FitError, check_choice, check_level, counted, listing, unknown
from fitgrowth.inference.bayes import arviz_versions
from fitgrowth.inference.bayes.draws import Draws
from fitgrowth.inference.bayes.inference_data import inference_data
from fitgrowth.inference.checks import with_allowance
from fitgrowth.inference.mle.derived import derived_values
from fitgrowth.inference.mle.step_by_step import step_by_step
from fitgrowth.inference.result import Result
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.step_values import on_all_steps
from fitgrowth.likelihood.design import unlink
from fitgrowth.likelihood.observation_model import Check

_MOSTLY_PRIOR = 0.4
_MOST_R_HAT, _LEAST_ESS = 1.01, 400
_COMPARISONS = {
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
}


class Settings(NamedTuple):
    """The arguments of `sample` that cannot be read from the draws."""

    seed: int
    tune: int
    own_priors: list[str]


class Posterior(Result):
    """Draws from the joint posterior of a model. `sample` makes one.

    It has `converged` if no draw diverged, and R-hat and ESS are good for every parameter.

    Attributes:
        priors: Each prior, in words.
        seed: The seed that repeats these draws.
        divergences: The number of draws at which the sampler lost its way.
    """

    def __init__(
        self,
        specification: Specification,
        draws: Draws,
        priors: dict[str, str],
        level: float,
        settings: Settings,
        pymc_model: Any = None,
    ) -> None:
        super().__init__(specification, level, ("pymc", "nutpie", "arviz"))
        self._draws, self._settings, self._pymc_model = draws, settings, pymc_model
        self.seed, self.varying = settings.seed, draws.varying
        self.priors = pd.Series(priors, name="prior")
        self.divergences = int(draws.statistics["diverging"].sum())

        keys, linked, natural = [], [], []
        for submodel, coefficients in zip(specification.submodels, draws.coefficients, strict=True):
            conversion = submodel.rate_conversion
            for parameter, group, contrast, *_ in submodel.design.quantities():
                keys.append((parameter.name, group))
                linked.append(coefficients @ contrast)
                if conversion and parameter.name == conversion.unit.rate:
                    exponent = coefficients[..., conversion.places] @ conversion.exponent_row(group)
                    linked[-1] = linked[-1] + conversion.shift(exponent)
                natural.append(unlink(parameter, linked[-1]))
        if self.model.derived(dict.fromkeys((p.name for p in self.model.parameters), 1.0)):
            derived = derived_values(
                self.model, specification.growth.design, draws.step_params(specification)[0]
            )
            keys += derived
            natural += [values.reshape(draws.log_prior.shape) for values in derived.values()]
            linked += map(np.log, natural[-len(derived) :])
        for name in draws.varying:
            keys.append((f"{name}_sd", ALL))
            natural.append(draws.variables[f"{name}_sd"].to_numpy())
            linked.append(natural[-1])
        self._values = np.stack(natural, axis=-1)
        self._rows = pd.DataFrame(keys, columns=["parameter", "group"])
        r_hat, ess = arviz_versions.diagnostics(self._values)
        share = _prior_share(np.stack(linked, axis=-1), draws.log_prior)
        self._mixing = pd.DataFrame(
            {"r_hat": r_hat, "ess": ess, "mostly_prior": share > _MOSTLY_PRIOR}
        )
        trouble = self._trouble()
        self.converged = not trouble
        self.warnings = trouble + self._prior_warning()

    @property
    def arguments(self) -> dict[str, Any]:
        """The options of `sample` that it was made with, but only the names of `priors`."""
        chains, draws = self._draws.log_prior.shape
        seed, tune, priors = self._settings
        of_sampler = {"varying": list(self.varying), "draws": draws, "chains": chains, "tune": tune}
        return self._shared_arguments() | of_sampler | {"seed": seed, "priors": list(priors)}

    def draws(self, name: str) -> dict[str, Floats]:
        """Return a parameter's draws in each group, over (chain, draw)."""
        rows = self._rows[self._rows["parameter"] == name]
        if rows.empty:
            raise FitError(unknown("free parameter", name, self._rows["parameter"].unique()))
        return {
            group: self._values[..., i].copy()
            for i, group in zip(rows.index, rows["group"], strict=True)
        }

    def summary(
        self, *, interval: str = "equal-tailed", level: float | None = None
    ) -> pd.DataFrame:
        """Return a table of `parameter, group, estimate, lower, upper, r_hat, ess, mostly_prior`.

        Args:
            interval: `"equal-tailed"`, or `"hdi"` for the highest-density interval. The estimate
                is the median either way.
            level: The level of the intervals, if not that of `sample`.
        """
        parts = [self._rows, self._intervals(self._values, interval, level), self._mixing]
        return self._with_fixed(pd.concat(parts, axis=1), mostly_prior=False)

    def contrast(
        self, name: str, *, interval: str = "equal-tailed", level: float | None = None
    ) -> pd.DataFrame:
        """Return each difference in a parameter between two groups, later minus earlier.

        The columns are `parameter, contrast, estimate, lower, upper, probability`; the last is
        that of the difference being positive.
        """
        draws = self.draws(name)
        if len(draws) < 2:
            raise FitError(
                f"{name} has one value for all plots, so there is no contrast. Sample with by= or "
                "formulas=, on a column that differs between plots."
            )
        pairs = list(combinations(draws, 2))
        differences = np.stack([draws[later] - draws[first] for first, later in pairs], axis=-1)
        table = self._intervals(differences, interval, level)
        table.insert(0, "contrast", [f"{later} - {first}" for first, later in pairs])
        table.insert(0, "parameter", name)
        return table.assign(probability=(differences > 0).mean(axis=(0, 1)))

    def coefficients(self) -> pd.DataFrame:
        """Return the regressions in `formulas`, on the link scale: `parameter, term, estimate,
        ...`.
        """
        named = [
            (name, term, coefficients @ contrast)
            for submodel, coefficients in zip(
                self._specification.submodels, self._draws.coefficients, strict=True
            )
            for name, term, contrast in submodel.design.named_coefficients()
        ]
        values = np.stack([row[2] for row in named], -1) if named else self._values[..., :0]
        names = pd.DataFrame([row[:2] for row in named], columns=["parameter", "term"])
        return pd.concat([names, self._intervals(values, "equal-tailed", None)], axis=1)

    def probability(self, statement: str, *, group: object = None) -> float:
        """Return the probability of a comparison such as `"a > 1"` or `"0.5 < delta < 1"`.

        It is that of holding in every group at once, unless `group` names one.
        """
        try:
            tree = ast.parse(str(statement).strip(), mode="eval").body
        except SyntaxError:
            tree = ast.Constant(None)
        fault = FitError(
            f"{statement!r} must compare parameters and numbers with < or >, as in 'a > 1'."
        )
        if not isinstance(tree, ast.Compare) or not {*map(type, tree.ops)} <= _COMPARISONS.keys():
            raise fault

        def value(node: ast.expr) -> Any:
            match node:
                case ast.Constant(value=int() | float() as number):
                    return number
                case ast.UnaryOp(ast.USub(), operand):
                    return -value(operand)
                case ast.BinOp(top, ast.Div(), ast.Constant(value=int() | float() as bottom)) if (
                    bottom
                ):
                    return value(top) / bottom
                case ast.Name(id=name):
                    draws = self.draws(name)
                    if group is None or list(draws) == [ALL]:
                        return np.array(list(draws.values()))
                    if label(group) not in draws:
                        raise FitError(unknown(f"group of {name}", label(group), draws))
                    return draws[label(group)][None]
            raise fault

        sides = [value(node) for node in (tree.left, *tree.comparators)]
        holds = np.ones((1, *self._values.shape[:2]), dtype=bool)
        for op, left, right in zip(tree.ops, sides, sides[1:], strict=False):
            holds = holds & _COMPARISONS[type(op)](left, right)
        return float(holds.all(axis=0).mean())

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container. Its large groups are computed when they are read."""
        return inference_data(self._specification, self._draws, self._pymc_model, self.seed)

    @property
    def pymc_model(self) -> Any:
        """The `pm.Model` that was sampled."""
        if self._pymc_model is None:
            raise FitError("A saved posterior keeps its priors only in words. Use fg.pymc_model.")
        return self._pymc_model

    def _record(self) -> tuple[dict[str, Any], dict[str, Any]]:
        draws, axes = self._draws, ("chain", "draw")
        searched = {
            f"part_{i}": ((*axes, f"coefficient_{i}"), values)
            for i, values in enumerate(draws.coefficients)
        }
        settings = self._settings._asdict()
        return {"kind": "posterior", "priors": self.priors.to_dict(), "settings": settings}, {
            "posterior": draws.variables,
            "sample_stats": draws.statistics,
            "coefficients": searched | {"log_prior": (axes, draws.log_prior)},
        }

    def _plausible(
        self, draws: int, rng: np.random.Generator
    ) -> tuple[dict[str, Floats], list[str]]:
        if not draws:
            raise FitError("A posterior is projected from its draws. Give draws= above 0.")
        total = self._draws.log_prior.size
        chosen = rng.choice(total, min(draws, total), replace=False)
        step_param_sets = self._draws.step_params(self._specification, chosen)
        return on_all_steps(self._specification, step_param_sets), []

    def _step_by_step(self, plots: Sequence[str]) -> pd.DataFrame:
        return step_by_step(self._specification, self.level, plots)

    def _typical(self) -> list[Floats]:
        return self._draws.typical(self._specification)

    def _with_allowance(self, check: Check) -> Check:
        return with_allowance(check, "increment", "Those of fit do.")

    def _intervals(self, values: Floats, interval: str, level: float | None) -> pd.DataFrame:
        level = self.level if level is None else level
        check_level(level)
        check_choice("interval", interval, ["equal-tailed", "hdi"])
        flat = values.reshape(self._draws.log_prior.size, -1)
        middle, lower, upper = np.quantile(flat, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        if interval == "hdi":
            lower, upper = arviz_versions.hdi(values, level)
        return pd.DataFrame({"estimate": middle, "lower": lower, "upper": upper})

    def _names(self, chosen: pd.Series) -> str:
        return listing(self._rows.loc[chosen, "parameter"].unique())

    def _trouble(self) -> list[str]:
        messages, r_hat, ess = [], self._mixing["r_hat"], self._mixing["ess"]
        if self.divergences:
            messages.append(
                f"{counted(self.divergences, 'draw')} of {self._draws.log_prior.size:,} diverged, "
                "so part of the posterior may be missed. The usual cause is a parameter that the "
                f"data do not determine. Narrow it with priors=. {self.model.remedy()}"
            )
        if r_hat.isna().any():
            messages.append(
                "R-hat cannot be found. Raise chains= to at least 2, and draws= to 100."
            )
        elif r_hat.max() > _MOST_R_HAT:
            messages.append(
                f"R-hat is above {_MOST_R_HAT} for {self._names(r_hat > _MOST_R_HAT)} (worst "
                f"{r_hat.max():.3f}): the chains disagree. Raise draws= and tune=."
            )
        if not (ess >= _LEAST_ESS).all():
            messages.append(
                f"The effective sample size (ESS) is below {_LEAST_ESS} for "
                f"{self._names(~(ess >= _LEAST_ESS))} (least {ess.min():.0f}), so the ends of "
                "intervals are rough. Raise draws=."
            )
        return messages

    def _prior_warning(self) -> list[str]:
        if not self._mixing["mostly_prior"].any():
            return []
        return [
            f"The data say little of {self._names(self._mixing['mostly_prior'])}: the interval is "
            f"mostly the prior. {self.model.remedy()}"
        ]

    def _display(self) -> Display:
        head = f"{self.model!r}: posterior medians and {self.level:.0%} equal-tailed intervals"
        return Display(head, self.summary(), self.warnings)


def _prior_share(linked: Floats, log_prior: Floats) -> Floats:
    """Return the share of each quantity's precision that comes from the priors.

    It is minus the slope of its log variance in a power to which the priors are raised, and that
    slope is a covariance over the draws.
    """
    flat = linked.reshape(log_prior.size, -1)
    squares = (flat - flat.mean(axis=0)) ** 2
    centred = log_prior.ravel() - log_prior.mean()
    # With many parameters the log prior is noisy: only what stands clear of that counts.
    products = -centred[:, None] * (squares / np.maximum(squares.mean(axis=0), 1e-300) - 1)
    return products.mean(axis=0) - 2 * products.std(axis=0) / np.sqrt(len(flat))
