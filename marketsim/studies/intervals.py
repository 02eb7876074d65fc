"""95 % intervals for totals over days that were each played with several seeds."""

import numpy as np
import pandas as pd
from scipy import stats

from marketsim.schema import Floats


def ci95(samples: pd.DataFrame) -> pd.Series:
    """Half-width of Student's interval for each row's mean over its columns; empty with one seed."""
    return samples.sem(axis=1) * stats.t.ppf(0.975, samples.count(axis=1) - 1)


def paired_ci95(values: pd.DataFrame, reference: pd.DataFrame) -> float:
    """Half-width for the difference of two totals, from tables [day, seed]. Days and seeds both count as samples.

    An effect usually grows with the day's size. So the part of each difference that is in proportion to the reference
    is taken out, as for a ratio estimator, and the interval says how well that proportion is known. An effect that has
    nothing to do with the reference's size is known better without that, and then keeps its plain interval.
    """
    if not values.index.equals(reference.index):  # other days, so only the totals pair up
        values, reference = (table.sum(skipna=False).to_frame().T for table in (values, reference))
    whole = values.notna().all() & reference.notna().all()
    ours, base = (table.loc[:, whole].to_numpy(float) for table in (values, reference))
    telling = (ours != 0).any(axis=1) | (base != 0).any(axis=1)
    difference, base = (ours - base)[telling], base[telling]
    if not telling.any():
        return 0.0 if ours.size > 1 else np.nan
    half_width = _of_mean(difference)
    if len(base) > 1 and base.sum() > 0.5 * np.abs(base).sum():
        half_width = min(half_width, _of_mean(difference - base * difference.sum() / base.sum()))
    return len(base) * half_width


def _of_mean(cells: Floats) -> float:
    """Two crossed random effects, with Satterthwaite's degrees of freedom."""
    days, seeds = cells.shape
    if 1 in cells.shape:
        return float(stats.sem(cells.ravel()) * stats.t.ppf(0.975, cells.size - 1)) if cells.size > 1 else np.nan
    by_day, by_seed = cells.mean(axis=1, keepdims=True), cells.mean(axis=0)
    freedom = (days - 1) * (seeds - 1)
    rest = ((cells - by_day - by_seed + cells.mean()) ** 2).sum() / freedom
    effects = [(seeds * by_day.var(ddof=1), days - 1), (days * by_seed.var(ddof=1), seeds - 1)]
    terms = [term for term in effects if term[0] > rest]
    squares, freedoms = np.transpose([*terms, ((1 - len(terms)) * rest, freedom)])
    if squares.sum() <= 0:
        return 0.0
    return float(
        np.sqrt(squares.sum() / cells.size)
        * stats.t.ppf(0.975, max(squares.sum() ** 2 / (squares**2 / freedoms).sum(), 1))
    )
