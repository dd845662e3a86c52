"""The moments of a size distribution, and their dynamics: equations 16 to 20 of Hara (1984)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError
from fitgrowth.forward.checks import increasing_times, vector

Coefficients = Sequence[float] | Callable[[float], Sequence[float]]


def _expectation(numbers: Floats) -> Callable[[Floats], Floats]:
    return lambda values: (
        np.sum(numbers * values, axis=-1, keepdims=True) / numbers.sum(-1, keepdims=True)
    )


def _described(number: Any, mean: Any, mu2: Any, mu3: Any, mu4: Any) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        shape = {"sd": np.sqrt(mu2), "skewness": mu3 / mu2**1.5, "kurtosis": mu4 / mu2**2}
    return {"number": number, "mean": mean} | shape


def moments(size: Floats, numbers: Floats) -> dict[str, Floats]:
    """Return the moments over the last axis of `numbers`.

    A normal distribution has a kurtosis of 3.
    """
    expect = _expectation(numbers)
    with np.errstate(all="ignore"):
        mean = expect(size)
        central = [expect((size - mean) ** k)[..., 0] for k in (2, 3, 4)]
    return _described(numbers.sum(axis=-1), mean[..., 0], *central)


def moment_rates(
    size: Floats, numbers: Floats, g: Floats, d: Floats, m: Floats
) -> dict[str, Floats]:
    """Return the rates of change of the moments, with that of skewness split by its cause."""
    expect = _expectation(numbers)

    def cov(x: Floats, y: Floats) -> Floats:
        return expect(x * (y - expect(y)))

    with np.errstate(all="ignore"):
        x = size - expect(size)
        mu2, mu3 = expect(x**2), expect(x**3)
        # Equation 17 for k = 2 and 3: the terms in G, in D and in M.
        second, third = (
            np.array(
                [
                    k * cov(x ** (k - 1), g),
                    k * (k - 1) / 2 * expect(x ** (k - 2) * d),
                    k * expect(x ** (k - 1)) * cov(x, m) - cov(x**k, m),
                ]
            )
            for k in (2, 3)
        )
        skewness = third / mu2**1.5 - 1.5 * mu3 * second / mu2**2.5  # from equation 18
        rates = {
            "number": -np.sum(numbers * m, axis=-1, keepdims=True),
            "mean": expect(g) - cov(x, m),  # equation 16
            "variance": second.sum(axis=0),
            "skewness": skewness.sum(axis=0),
            **{f"skewness_{cause}": part for cause, part in zip("GDM", skewness, strict=True)},
        }
    return {name: values[..., 0] for name, values in rates.items()}


def solve_moments(
    initial: ArrayLike,
    times: ArrayLike,
    *,
    growth: Coefficients = (0.0,),
    diffusion: Coefficients = (0.0,),
    mortality: float | Callable[[float], float] = 0.0,
) -> pd.DataFrame:
    """Return the moments through time with no grid, where their equations close (Hara's equation
    19).

    That takes a straight G, a quadratic D and an M that is free of size. Otherwise use
    `solve_forward`, and `moment_rates` on its result.

    Args:
        initial: The sizes at `times[0]`.
        times: When to report `number, mean, sd, skewness, kurtosis`.
        growth: (a_g, b_g), or a function of time that gives them.
        diffusion: (a_d, b_d, c_d), or a function of time that gives them.
        mortality: M, or a function of time.
    """
    from scipy import integrate

    size, when = vector("initial", initial), increasing_times(times)

    def at(name: str, given: Any, time: float, most: int) -> Floats:
        values = np.trim_zeros(vector(name, given(time) if callable(given) else given), "b")
        if len(values) > most:
            raise FitError(
                f"The moment equations close only with at most {most} coefficient(s) in {name}. "
                "Use solve_forward."
            )
        return np.pad(values, (0, most - len(values)))

    def change(time: float, state: Floats) -> list[float]:
        (a_g, b_g), (a_d, b_d, c_d) = (
            at("growth", growth, time, 2),
            at("diffusion", diffusion, time, 3),
        )
        number, mean, *central = state
        mu = [1, 0, *central]
        d0, d1 = a_d + b_d * mean + c_d * mean**2, b_d + 2 * c_d * mean
        return [-at("mortality", mortality, time, 1)[0] * number, a_g + b_g * mean] + [
            k * b_g * mu[k] + k * (k - 1) / 2 * (d0 * mu[k - 2] + d1 * mu[k - 1] + c_d * mu[k])
            for k in (2, 3, 4)
        ]

    states = [
        np.array([len(size), size.mean(), *(np.mean((size - size.mean()) ** k) for k in (2, 3, 4))])
    ]
    floor = 1e-14 * (np.abs(size).max() or 1) ** np.arange(5)
    for span in zip(when[:-1], when[1:], strict=True):
        solved = integrate.solve_ivp(change, span, states[-1], rtol=1e-10, atol=floor)
        states.append(solved.y[:, -1] if solved.success else np.full(5, np.nan))
    return pd.DataFrame({"time": when} | _described(*np.transpose(states)))
