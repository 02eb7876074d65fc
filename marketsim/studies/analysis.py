"""What a study's points say: means and intervals over paired seeds, and each parameter's effect."""

import numpy as np
import pandas as pd
from scipy import stats

from marketsim.scenario.study import Study

MONEY = ("dr_value", "congestion_cost", "cost", "dso_paid")
BINS = 4


def ci95(samples: pd.DataFrame) -> pd.Series:
    """Half-width of Student's interval for each row's mean over its columns; empty with one seed."""
    return samples.sem(axis=1) * stats.t.ppf(0.975, samples.count(axis=1) - 1)


def in_bins(values: pd.Series) -> pd.Series:
    """Each value as the rounded mean of its quartile."""
    means = values.groupby(pd.qcut(values, BINS, duplicates="drop"), observed=True).transform("mean")
    return means.map(lambda mean: float(f"{mean:.3g}"))


def summarise_points(study: Study, points: pd.DataFrame) -> pd.DataFrame:
    """Each point, and its difference from the first.

    Differences are taken seed by seed, so the noise they share cancels.
    """
    by_seed = points.pivot(index="point", columns="seed", values=study.response)
    difference = by_seed - by_seed.iloc[0]
    gap = points.groupby("point").gap_cost.mean()
    table = points.drop_duplicates("point").set_index("point")[list(study.parameters)]
    table = table.assign(
        mean=by_seed.mean(axis=1, skipna=False),
        ci95=ci95(by_seed),
        difference=difference.mean(axis=1, skipna=False),
        difference_ci95=ci95(difference),
        gap_cost=gap,
    )
    within = (table.difference.abs() <= np.maximum(gap, gap.iloc[0])) & (study.response in MONEY) & (table.index > 0)
    return table.assign(within_gap=within).reset_index()


def _levels(study: Study, points: pd.DataFrame, key: str) -> pd.Series:
    """A parameter's value in each run that sets it. Sobol's values are put in bins."""
    values = points[key].dropna().rename("level")
    return in_bins(values) if study.design == "sobol" and not study.parameters[key].values else values


def responses_by_seed(study: Study, points: pd.DataFrame, key: str) -> pd.DataFrame:
    """The mean response over the other parameters, with a row for each of this one's values and a column per seed."""
    levels = _levels(study, points, key)
    table = points.loc[levels.index].groupby([levels, "seed"], sort=False)[study.response].mean().unstack()
    order = levels.drop_duplicates()
    return table.loc[order.sort_values() if pd.api.types.is_numeric_dtype(levels) else order]


def parameter_effects(study: Study, points: pd.DataFrame) -> pd.DataFrame:
    """The mean response at each value of each parameter. `paired_ci95` is for its difference from the first value."""
    rows = []
    for key in study.parameters:
        by_seed = responses_by_seed(study, points, key)
        gap = points.gap_cost.groupby(_levels(study, points, key)).mean()
        interval, paired = ci95(by_seed), ci95(by_seed - by_seed.iloc[0])
        rows += [
            {
                "parameter": key,
                "value": value,
                "mean": mean,
                "ci95": interval[value],
                "paired_ci95": paired[value],
                "gap_cost": gap[value],
            }
            for value, mean in by_seed.mean(axis=1).items()
        ]
    return pd.DataFrame(rows)
