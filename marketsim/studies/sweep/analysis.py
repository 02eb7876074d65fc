"""What a study's points say: means and intervals over paired seeds, and each parameter's effect."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from marketsim.scenario.study import Study
from marketsim.studies.sweep.intervals import ci95, paired_ci95
from marketsim.studies.sweep.measure import LEFT_UNDONE

MONEY = ("dr_value", "congestion_cost", "cost", "dso_paid", "relief_cost", "relief_value")
BESIDE = (*LEFT_UNDONE, "loss_savings")
"""What stands beside every response."""
BINS = 4
DESIGN = "market.design"
ALL_DESIGNS = ""


def in_bins(values: pd.Series) -> pd.Series:
    """Each value as the rounded mean of its quartile."""
    means = values.groupby(pd.qcut(values, BINS, duplicates="drop"), observed=True).transform("mean")
    return means.map(lambda mean: float(f"{mean:.3g}"))


def day_by_seed(study: Study, days: pd.DataFrame, points: Iterable[int]) -> pd.DataFrame:
    """The response, as the mean of these points."""
    rows = days[days.point.isin(set(points))]
    return (
        rows.astype({study.response: float})
        .groupby(["date", "seed"])[study.response]
        .mean()
        .unstack()
        .reindex(columns=study.seeds)
    )


def summarise_points(study: Study, points: pd.DataFrame, days: pd.DataFrame) -> pd.DataFrame:
    """Each point, and its difference from the first, taken day by day and seed by seed so that shared noise cancels."""
    by_seed = points.pivot(index="point", columns="seed", values=study.response)
    gap = points.groupby("point").gap_cost.mean()
    first = day_by_seed(study, days, [0])
    table = points.drop_duplicates("point").set_index("point")[list(study.parameters)]
    table = table.assign(
        mean=by_seed.mean(axis=1, skipna=False),
        ci95=ci95(by_seed),
        difference=(by_seed - by_seed.iloc[0]).mean(axis=1, skipna=False),
        difference_ci95=[paired_ci95(day_by_seed(study, rows, [k]), first) for k, rows in days.groupby("point")],
        gap_cost=gap,
    )
    within = (table.difference.abs() <= np.maximum(gap, gap.iloc[0])) & (study.response in MONEY) & (table.index > 0)
    return table.assign(within_gap=within).join(points.groupby("point")[list(BESIDE)].mean()).reset_index()


def _levels(study: Study, points: pd.DataFrame, key: str) -> pd.Series:
    """A parameter's value in each run that sets it. Sobol's values are put in bins."""
    values = points[key].dropna().rename("level")
    return in_bins(values) if study.design == "sobol" and not study.parameters[key].values else values


def runs_by_value(study: Study, points: pd.DataFrame, key: str) -> dict[Any, pd.DataFrame]:
    levels = _levels(study, points, key)
    order = levels.drop_duplicates()
    order = order.sort_values() if pd.api.types.is_numeric_dtype(levels) else order
    return {value: points.loc[levels.index[levels == value]] for value in order}


def parameter_effects(study: Study, points: pd.DataFrame, days: pd.DataFrame) -> pd.DataFrame:
    """The mean response at each value of each parameter. `paired_ci95` is for its difference from the first value."""
    rows = []
    for key in study.parameters:
        groups = runs_by_value(study, points, key)
        first = day_by_seed(study, days, next(iter(groups.values())).point)
        for value, runs in groups.items():
            by_seed = runs.groupby("seed")[study.response].mean()
            row = {"parameter": key, "value": value, "mean": by_seed.mean(), "ci95": ci95(by_seed.to_frame().T).iloc[0]}
            row["paired_ci95"] = paired_ci95(day_by_seed(study, days, runs.point), first)
            rows.append(row | runs[["gap_cost", *BESIDE]].mean().to_dict())
    return pd.DataFrame(rows)


def runs_by_design(study: Study, points: pd.DataFrame, key: str) -> dict[str, pd.DataFrame]:
    """A key may not touch some designs at all, so a mean over designs would flatten its effect."""
    is_crossed = DESIGN in study.parameters and study.design != "one-at-a-time"
    if key == DESIGN or not is_crossed:
        return {ALL_DESIGNS: points}
    return {str(design): runs for design, runs in points.groupby(DESIGN, sort=False)}


def curves(study: Study, points: pd.DataFrame) -> pd.DataFrame:
    """A row for each parameter, design and value, with the `points` that it stands for and the most that they left."""
    rows = []
    for key in study.parameters:
        for design, own in runs_by_design(study, points, key).items():
            for value, runs in runs_by_value(study, own, key).items():
                by_seed = runs.groupby("seed")[study.response].mean()
                row = {"parameter": key, "design": design, "value": value, "points": set(runs.point)}
                row |= {"mean": by_seed.mean(), "least": by_seed.min(), "most": by_seed.max()}
                rows.append(row | runs.reindex(columns=["violations_delivered", "owed_kwh"]).max().to_dict())
    return pd.DataFrame(rows)


def spans(study: Study, points: pd.DataFrame, days: pd.DataFrame) -> pd.DataFrame:
    """A row for each parameter and design, the largest first: its lowest and highest mean, and their interval."""
    rows = []
    for (key, design), curve in (
        curves(study, points).dropna(subset="mean").groupby(["parameter", "design"], sort=False)
    ):
        low, high = curve.loc[curve["mean"].idxmin()], curve.loc[curve["mean"].idxmax()]
        interval = np.nan
        if len(days) and len(curve) > 1:
            interval = paired_ci95(day_by_seed(study, days, high.points), day_by_seed(study, days, low.points))
        row = {"parameter": key, "design": design, "levels": len(curve), "low_at": low.value, "high_at": high.value}
        row |= {"low_breaks": low.violations_delivered > 0, "high_breaks": high.violations_delivered > 0}
        rows.append(row | {"low": low["mean"], "high": high["mean"], "ci95": interval})
    columns = ["parameter", "design", "levels", "low_at", "high_at", "low_breaks", "high_breaks", "low", "high", "ci95"]
    table = pd.DataFrame(rows, columns=columns, dtype=object).astype(dict.fromkeys(["low", "high", "ci95"], float))
    return table.assign(change=table.high - table.low).sort_values("change", ascending=False, kind="stable")
