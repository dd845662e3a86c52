"""Spatial models: python -m tests.benchmarks.neighbours PART [RUNS]

`grid`, `clumped`, `precise`, `soil`, `hectare`, `area` and `scipy` simulate. `shuffled`, `stands`,
`scbi`, `blocks` and `pictures` need FITGROWTH_FIELD_DATA.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.spatial import KDTree

import fitgrowth as fg
from fitgrowth.inference.studies import cross_validation
from tests import field, mapped
from tests.benchmarks.timing import machine, peak_gb, side_by_side
from tests.stands import quietly

PLAIN = fg.Asymmetry(size_effect="power")


def recovery(seed, layout, sigma=0.55):
    """That noise is a third of the growth, as in the radiata pines."""
    table = mapped.stand(seed, 40, layout, steps=3, margin=10, sigma=sigma)
    fit = quietly(fg.fit, mapped.census_of(table, 40), fg.Neighbourhood())
    rows, found = fit.summary().set_index("parameter"), {"blocks": fit.replicate == "block"}
    for name in "a", "crowding", "reach", "dominance":
        row = rows.loc[name]
        found |= {
            name: row["estimate"],
            f"{name} covered": row["lower"] <= mapped.TRUTH[name] <= row["upper"],
        }
    return found | {"open": not rows["identified"].all()}


def soil(seed):
    """Patchy ground and no competition."""
    census = mapped.census_of(mapped.stand(seed, 60, soil=0.2, crowding=0.0, steps=1), 60)
    found = {}
    for unit in "plant", "auto":
        fit = quietly(
            fg.fit, census, PLAIN, formulas={"c": "x"}, replicate=unit, intervals="curvature"
        )
        row = fit.coefficients().iloc[0]
        found[f"slope on x covered, {unit}"] = row["lower"] <= 0 <= row["upper"]
    return found | {"blocks": fit.replicate == "block"}


def shuffled(seed):
    table = field.MAPS["radiata"]().table[[*field.COLUMNS, "x.coord", "y.coord"]]
    places = table.groupby("plant")[["x.coord", "y.coord"]].first()
    places[:] = np.random.default_rng(seed).permutation(places.to_numpy())
    table = table.assign(**{name: table["plant"].map(places[name]) for name in places})
    census = quietly(fg.read_census, table, position=list(places), outline=(0, 40, 0, 40))
    found = quietly(fg.fit, census, fg.Neighbourhood(), intervals="curvature").test(crowding=0)
    chi_squared = special.chdtrc(3, found.statistic)
    return {"rejects": found.p_value < 0.05, "chi-squared rejects": chi_squared < 0.05}


def repeated(function, runs):
    rows = []
    for seed in range(runs):
        rows.append(function(seed))
        if (seed + 1) % 25 == 0 or seed + 1 == runs:
            print(seed + 1, pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)


def described(fit, seconds):
    rows = fit.summary().query("parameter in ['a', 'crowding', 'reach', 'dominance', 'kin']")
    values = [
        f"{r.parameter} {r.estimate:.2f} ({r.lower:.2f}, {r.upper:.2f})" for r in rows.itertuples()
    ]
    return (
        f"{fit.model!r}: {seconds:.1f} s, AIC {fit.aic:.1f}, {fit.replicate}; {'; '.join(values)}"
    )


def timed_fit(census, model, **options):
    start = time.perf_counter()
    fit = quietly(fg.fit, census, model, **options)
    print(described(fit, time.perf_counter() - start), flush=True)
    if getattr(model, "decay", None):
        print("  ", fit.test(**{model.no_neighbours.name: model.no_neighbours.value}), flush=True)
    return fit


def stands(names):
    for name in names or ["radiata", "hauersteig", "scbi hectare"]:
        print(name)
        species = "sp" if name.startswith(("scbi", "bigwoods")) else None
        near = timed_fit(field.MAPS[name](), fg.Neighbourhood(species=species))
        timed_fit(near.census, PLAIN, by=None, formulas={"c": "`sp (pace)`"} if species else None)


def pictures():
    """Those of the case study, with its figures."""
    census, age = field.MAPS["radiata"](), {"a": "log(time - 1993.5)"}
    for formulas in None, age:
        for model in PLAIN, *(fg.Neighbourhood(decay=decay) for decay in mapped.KERNELS):
            timed_fit(census, model, formulas=formulas)
    fit = timed_fit(census, fg.Neighbourhood(mortality=fg.Mortality(crowding=True)), formulas=age)
    print(fit.summary().tail(3), fit.checks()[["finding", "passed"]].to_string(), sep="\n")
    rivals = {"neighbours": fit, "none": quietly(fg.fit, census, PLAIN, formulas=age)}
    print(quietly(fg.validate, rivals, hold="block"))
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 3), layout="constrained")
    fg.plot.stem_map(fit, ax=axes[:2])
    fg.plot.decay(fit, ax=axes[2])
    figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "radiata_map.png", dpi=100)


def scbi():
    timed_fit(field.MAPS["scbi"](), fg.Neighbourhood(species="sp"))
    print(f"{peak_gb():.2f} GB")


def blocks():
    """forestecology's case, by the RMSE of dbh growth in each of four blocks that are held out."""
    files = [
        Path(os.environ["FITGROWTH_FIELD_DATA"], "field", f"scbi.stem{i}.rdata") for i in (2, 3)
    ]
    # Its case takes every stem that has both sizes, also one that has died.
    table = quietly(
        fg.read_census, files, size="dbh**2 / 100", time_unit="years", status=False
    ).table
    place = table.groupby("plant")[["gx", "gy"]].transform("last")
    sprouts = table["codes"].str.contains("R").fillna(False).astype(bool) & (
        table["time"] == table["time"].max()
    )
    kept = (
        (place["gx"] < 300)
        & place["gy"].between(300, 600)
        & ~sprouts.groupby(table["plant"]).transform("any")
    )
    table = table.loc[kept, [*field.COLUMNS, "own_time", "gx", "gy", "sp"]]
    census = quietly(fg.read_census, table, outline=(0, 300, 300, 600))
    near = timed_fit(census, fg.Neighbourhood(species="sp"), intervals="curvature")
    plain = timed_fit(near.census, PLAIN, formulas={"c": "`sp (pace)`"}, intervals="curvature")
    fits = {"neighbours": near, "no neighbours": plain}
    steps = near.steps
    focal = steps.measured & (np.abs(steps.place - [150, 450]) <= 142.5).all(axis=1)
    print(f"{focal.sum()} focal stems")
    for name, fit in fits.items():
        errors = []
        for kept in cross_validation._training_sets(fit._specification, "block", 4):
            fold = cross_validation._Fold(name, fit._specification, kept, "block", 0.95)
            out = steps.measured & ~kept
            predicted = steps.end[out] - cross_validation._refitted(fold)[0].error
            error = (np.sqrt(steps.end[out]) - np.sqrt(predicted)) / steps.duration[out]
            errors.append(error[focal[out]])
        rmse = [np.sqrt(np.mean(part**2)) for part in (*errors, np.concatenate(errors))]
        print(f"{name}: mean of blocks {np.mean(rmse[:-1]):.4f}, pooled {rmse[-1]:.4f}", flush=True)


def large_stand(side, seed=1):
    """Too large for all pairs, so grown by the package."""
    rng = np.random.default_rng(seed)
    place = rng.uniform(0, side, (int(side**2 / 8), 2))
    sizes, values = (
        rng.lognormal(np.log(60), 0.6, len(place)),
        mapped.TRUTH | mapped.NOISE | {"reach": 1.7},
    )
    return fg.simulate(
        fg.Neighbourhood(),
        values,
        sizes,
        [0, 1, 2],
        position=place,
        outline=(0, side, 0, side),
        seed=seed,
    )


def ratio(rivals):
    times = side_by_side(
        {name: lambda pair=pair: quietly(fg.fit, *pair) for name, pair in rivals.items()}
    )
    first, second = times.values()
    print(
        {name: round(each, 2) for name, each in times.items()},
        f"ratio {second / first:.1f}",
        flush=True,
    )


def hectare():
    censuses = {"simulated": large_stand(100)}
    if "FITGROWTH_FIELD_DATA" in os.environ:
        censuses |= {name: field.MAPS[name]() for name in ("radiata", "scbi hectare")}
    for name, census in censuses.items():
        ratio(
            {f"{name}, Asymmetry": (census, PLAIN), "Neighbourhood": (census, fg.Neighbourhood())}
        )


def area():
    ratio({f"{ha} ha": (large_stand(100 * np.sqrt(ha)), fg.Neighbourhood()) for ha in (1, 10)})


def with_scipy(census, side=100, cutoff=16.0):
    """The same likelihood as a careful user would write it: pairs from a k-d tree, the edge from
    a quadrature, L-BFGS-B by differences, and each end of each profile by Brent's method."""
    steps, angle = [], (np.arange(64) + 0.5) * np.pi / 32
    for now, duration in mapped.steps_of(census.table):
        place, size = now[["x", "y"]].to_numpy(), now["size"].to_numpy()
        i, j = KDTree(place).query_pairs(cutoff, output_type="ndarray").T
        i, j = np.r_[i, j], np.r_[j, i]
        rays = np.array([np.cos(angle), np.sin(angle)])[:, None]
        edge = (np.where(rays > 0, side, 0) - place.T[:, :, None]) / rays
        distance = np.hypot(*(place[i] - place[j]).T)
        steps.append(
            (
                size,
                now["end"].to_numpy(),
                duration,
                i,
                size[j],
                np.log(size[i] / size[j]),
                distance,
                edge.min(axis=0).clip(max=cutoff),
            )
        )

    def cost(x):
        (a, crowding, reach, dominance, exponent, sigma), total = x[:6], 0.0
        reach = np.exp(reach)
        for c, (size, end, duration, i, other, ratio, distance, edge) in zip(
            x[6:], steps, strict=True
        ):
            z = np.bincount(
                i,
                np.exp(-distance / reach) * other * 2 / (1 + np.exp(dominance * ratio)),
                len(size),
            )
            z /= (
                2
                * np.pi
                * reach**2
                * np.mean(1 - (1 + edge / reach) * np.exp(-edge / reach), axis=1)
            )
            pace = duration * np.exp(c - crowding * (z / (size.sum() / side**2) - 1))
            total += mapped.density(
                end, mapped.power_law(size, a, pace), {"boxcox": exponent, "sigma": np.exp(sigma)}
            )
        return -total if np.isfinite(total) else 1e12

    best = optimize.minimize(
        cost, [0.7, 0.2, 0.5, 1, 0.4, -1, *[-0.5] * len(steps)], method="L-BFGS-B"
    )
    errors, bounds = np.sqrt(np.diag(best.hess_inv.todense())), []
    for k, estimate in enumerate(best.x):

        def excess(value, k=k):
            found = optimize.minimize(
                lambda x: cost(np.insert(x, k, value)), np.delete(best.x, k), method="L-BFGS-B"
            )
            return np.sqrt(2 * max(found.fun - best.fun, 0)) - 1.96

        for side_ in -1, 1:
            reach = min(2.5 * errors[k], 0.3)
            while excess(estimate + side_ * reach) < 0:
                reach *= 2
            bounds.append(
                optimize.brentq(excess, estimate, estimate + side_ * reach, xtol=reach / 100)
            )
    return -best.fun, np.reshape(bounds, (-1, 2))[:4].round(3).tolist()


def scipy_rival():
    census = large_stand(100)
    ours = side_by_side({"": lambda: quietly(fg.fit, census, fg.Neighbourhood())})[""]
    print(f"log-likelihood {timed_fit(census, fg.Neighbourhood()).loglik:.2f}")
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        print(with_scipy(census))
    theirs = time.perf_counter() - start
    print(f"ours {ours:.1f} s, SciPy {theirs:.0f} s, ratio {theirs / ours:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fg.FitgrowthWarning)
    print(machine())
    part, *rest = sys.argv[1:]
    drawn = {"soil": soil, "shuffled": shuffled} | {
        n: lambda seed, n=n: recovery(seed, n) for n in ("grid", "clumped")
    }
    drawn["precise"] = lambda seed: recovery(seed, "clumped", 0.25)
    if part in drawn:
        repeated(drawn[part], int(rest[0]) if rest else 200)
    elif part == "pictures":
        pictures()
    elif part == "stands":
        stands(rest)
    else:
        {"scbi": scbi, "blocks": blocks, "hectare": hectare, "area": area, "scipy": scipy_rival}[
            part
        ]()
