"""95 % intervals for totals over days that were each played with several seeds."""

import numpy as np
import pandas as pd
from scipy import stats

from marketsim.schema import Floats
from marketsim.studies.spells import spell_numbers

LEAST_FOR_A_LINE = 5
FREEDOM_A_SPELL = 1.5
"""Half of what normal errors would give. Skewed costs need that for the coverage in experiments/chances.py."""
ROUNDING = 1e-9


def ci95(samples: pd.DataFrame) -> pd.Series:
    """Half-width of Student's interval for each row's mean over its columns; empty with one seed."""
    return samples.sem(axis=1) * stats.t.ppf(0.975, samples.count(axis=1) - 1)


def paired_ci95(values: pd.DataFrame, reference: pd.DataFrame) -> float:
    """Half-width for the difference of two totals, from tables [date, seed]. Spells and seeds both count as samples."""
    if not values.index.equals(reference.index):  # other days, so only the totals pair up
        values, reference = (table.sum(skipna=False).to_frame().T for table in (values, reference))
    whole = values.notna().all() & reference.notna().all()
    ours, base = (table.loc[:, whole] for table in (values, reference))
    telling = (ours != 0).any(axis=1) | (base != 0).any(axis=1)
    if not telling.any():
        return 0.0 if ours.size > 1 else np.nan
    spell = spell_numbers(ours.index[telling])
    difference, size = (table[telling].groupby(spell).sum().to_numpy(float) for table in (ours - base, base))
    return total_ci95(difference, size.mean(axis=1))


def total_ci95(difference: Floats, size: Floats) -> float:
    """Of the total of `difference` [spell, seed], as a mean over the seeds. `size` is each spell's own cost."""
    spells, seeds = difference.shape
    parts = [_between_spells(difference.mean(axis=1), size)] if spells > 1 else []
    if seeds > 1:
        # The scatter between spells already holds the part of a seed's luck that changes from spell to spell.
        luck = difference - difference.mean(axis=1, keepdims=True)
        changing = ((luck - luck.mean(axis=0)) ** 2).sum() / (seeds - 1) * spells / (spells - 1) if spells > 1 else 0.0
        parts.append((max(luck.sum(axis=0).var(ddof=1) - changing, 0.0) / seeds, seeds - 1))
    if not parts:
        return np.nan
    variances, freedoms = np.transpose(parts)
    if variances.sum() <= (ROUNDING * np.abs(difference).sum()) ** 2:
        return 0.0
    satterthwaite = variances.sum() ** 2 / (variances**2 / freedoms).sum()
    return float(np.sqrt(variances.sum()) * stats.t.ppf(0.975, satterthwaite))


def _between_spells(difference: Floats, size: Floats) -> tuple[float, float]:
    """The variance of the total, and its degrees of freedom.

    An effect usually grows with a spell's size, so a line through the spells takes that part out. Each spell is then
    held against the line through the others. Where a few spells carry most of that scatter, they count as few.
    """
    terms = np.column_stack([np.ones(len(size)), size])
    leverage = np.diag(terms @ np.linalg.pinv(terms)) if len(size) >= LEAST_FOR_A_LINE else np.ones(1)
    if leverage.max() > 1 - ROUNDING:
        terms, leverage = terms[:, :1], np.full(len(size), 1 / len(size))
    residual = difference - terms @ np.linalg.lstsq(terms, difference)[0]
    squares = (residual / (1 - leverage)) ** 2
    if not squares.any():
        return 0.0, 1.0
    effective = FREEDOM_A_SPELL * squares.sum() ** 2 / (squares**2).sum()
    return float(squares.sum()), float(min(effective, len(size) - terms.shape[1]))
