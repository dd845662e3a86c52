"""The analysis of variance of a harvest: its blocks, the curves' lack of fit, and pure error."""

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.inference.harvests.least_squares import Curves


def lack_of_fit_table(curves: Curves, exponent: float, rss: float, df: int) -> pd.DataFrame:
    """Return the table for curves whose residuals have that sum of squares and df."""
    centred, cells = [], 0
    for name, (at, size) in curves.groups.items():
        columns = pd.DataFrame(np.c_[curves.transformed(size, exponent), curves.blocks[name]])
        centred.append(columns - columns.groupby(at).transform("mean"))
        cells += len(np.unique(at))
    sizes, blocks = np.split(np.vstack(centred), [1], axis=1)
    effects, _, rank, _ = np.linalg.lstsq(blocks, sizes, rcond=1e-9)
    pure, pure_df = np.sum((sizes - blocks @ effects) ** 2), len(sizes) - cells - rank
    rows = [("lack of fit", max(rss - pure, 0.0), df - pure_df)]
    if blocks.size:
        rows.insert(0, ("blocks", np.sum(sizes**2) - pure, rank))
    table = []
    for term, squares, term_df in rows:
        can_be_tested = min(term_df, pure_df) >= 1 and pure > 0
        ratio = squares / term_df / (pure / pure_df) if can_be_tested else np.nan
        table.append((term, squares, term_df, ratio, special.fdtrc(term_df, pure_df, ratio)))
    table.append(("residuals", pure, pure_df, np.nan, np.nan))
    return pd.DataFrame(table, columns=["term", "sum_of_squares", "df", "statistic", "p_value"])
