"""What a study's points say: means and intervals over paired seeds, and each parameter's effect."""

import numpy as np
import pandas as pd
from scipy import stats

from marketsim.files.study import Study

MONEY = ("dr_value", "congestion_cost", "cost", "dso_paid")
BINS = 4


def ci95(samples: pd.DataFrame) -> pd.Series:
    """Half-width of Student's interval for each row's mean over its columns; empty with one seed."""
    return samples.sem(axis=1) * stats.t.ppf(0.975, samples.shape[1] - 1)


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


def parameter_effects(study: Study, points: pd.DataFrame) -> pd.DataFrame:
    """The mean response at each value of each parameter, over all the others. Sobol's values are put in four bins."""
    rows = []
    for key, parameter in study.parameters.items():
        varied = points[points[key].notna()]
        level = varied[key]
        if study.design == "sobol" and not parameter.values:
            level = in_bins(level)
        by_seed = varied.groupby([level.rename("level"), "seed"], sort=False)[study.response].mean().unstack()
        order = level.drop_duplicates()
        by_seed = by_seed.loc[order.sort_values() if pd.api.types.is_numeric_dtype(level) else order]
        gap, interval, paired = varied.groupby(level).gap_cost.mean(), ci95(by_seed), ci95(by_seed - by_seed.iloc[0])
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


def findings(
    study: Study, points: pd.DataFrame, effects: pd.DataFrame, indices: pd.DataFrame, currency: str
) -> list[str]:
    unit = f" {currency}" if study.response in MONEY else ""
    sentences = _faults(study, points)
    if study.design in ("morris", "sobol"):
        if indices.empty:
            return [*sentences, "There are no indices, because some runs lack a result or the response never changes."]
        index, gap = indices.columns[1], points.gap_cost.mean()
        for _, row in indices.sort_values(index, ascending=False).iterrows():
            interval = f"{row[index]:,.2f} ± {row[index + '_ci95']:,.2f}"
            if study.design == "morris":
                size, text = row[index], f"moves {study.response} by {interval}{unit} over its range (Morris μ*)"
            else:
                size = np.sqrt(max(row[index], 0)) * points[study.response].std()
                text = f"accounts for {interval} of the variance of {study.response} (Sobol total)"
            sentences.append(f"{row.parameter} {text}.{_caveat(size, gap, np.nan, unit)}")
        return sentences
    groups = [rows for _, rows in effects.dropna(subset="mean").groupby("parameter", sort=False)]
    for rows in sorted(groups, key=lambda rows: -np.ptp(rows["mean"])):
        low, high = (rows.loc[pick] for pick in (rows["mean"].idxmin(), rows["mean"].idxmax()))
        caveat = _caveat(
            high["mean"] - low["mean"], max(low.gap_cost, high.gap_cost), max(low.paired_ci95, high.paired_ci95), unit
        )
        span = (
            f"from {low['mean']:,.2f} (at {_plain(low.value)}) to {high['mean']:,.2f}{unit} (at {_plain(high.value)})"
        )
        sentences.append(f"{low.parameter} moves {study.response} {span}.{caveat}")
    return sentences


def _faults(study: Study, points: pd.DataFrame) -> list[str]:
    """Runs without a result, and runs whose result comes with a warning, such as a time limit."""
    lacking, remarked = points[study.response].isna(), points.remarks.fillna("") != ""
    sentences = []
    for chosen, fault in ((lacking, "have no result"), (remarked & ~lacking, "come with a warning")):
        if chosen.any():
            first = points[chosen].iloc[0]
            sentences.append(
                f"{chosen.sum()} of {len(points)} runs {fault}; points.csv has the remarks. "
                f"Point {first.point}, seed {first.seed}: {first.remarks}"
            )
    return sentences


def _plain(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _caveat(size: float, gap: float, noise: float, unit: str) -> str:
    if unit and size <= gap:
        return f" That is smaller than the solver's gap of {gap:,.2f}{unit}, so it is not proven."
    return " That is within the noise between seeds." if size <= noise else ""
