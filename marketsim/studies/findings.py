"""A study's results in sentences, with what they do not prove."""

import numpy as np
import pandas as pd

from marketsim.scenario.study import Study
from marketsim.studies.analysis import MONEY, ci95, responses_by_seed


def findings(
    study: Study, points: pd.DataFrame, effects: pd.DataFrame, indices: pd.DataFrame, currency: str
) -> list[str]:
    unit = f" {currency}" if study.response in MONEY else ""
    if study.design in ("morris", "sobol"):
        return [*_faults(study, points), *_from_indices(study, points, indices, unit)]
    groups = [rows for _, rows in effects.dropna(subset="mean").groupby("parameter", sort=False)]
    groups.sort(key=lambda rows: -np.ptp(rows["mean"]))
    return [*_faults(study, points), *(_from_effects(study, points, rows, unit) for rows in groups)]


def _faults(study: Study, points: pd.DataFrame) -> list[str]:
    """Runs without a result, and runs whose result comes with a warning, such as a time limit."""
    lacking, remarked = points[study.response].isna(), points.remarks.fillna("") != ""
    faults = {"have no result, and the means leave them out": lacking, "come with a warning": remarked & ~lacking}
    sentences = []
    for fault, chosen in faults.items():
        if chosen.any():
            first = points[chosen].iloc[0]
            sentences.append(
                f"{chosen.sum()} of {len(points)} runs {fault}; points.csv has the remarks. "
                f"Point {first.point}, seed {first.seed}: {first.remarks}"
            )
    return sentences


def _from_indices(study: Study, points: pd.DataFrame, indices: pd.DataFrame, unit: str) -> list[str]:
    response = points[study.response]
    if indices.empty:
        cause = "some runs lack a result" if response.isna().any() else f"{study.response} never changes"
        return [f"There are no indices, because {cause}."]
    index, gap, sentences = indices.columns[1], points.gap_cost.mean(), []
    for _, row in indices.sort_values(index, ascending=False).iterrows():
        interval = f"{row[index]:,.2f} ± {row[index + '_ci95']:,.2f}"
        if study.design == "morris":
            size, text = row[index], f"moves {study.response} by {interval}{unit} over its range (Morris μ*)"
        else:
            size = np.sqrt(max(row[index], 0)) * response.std()
            text = f"accounts for {interval} of the variance of {study.response} (Sobol total)"
        sentences.append(f"{row.parameter} {text}.{_caveat(size, gap, np.nan, unit)}")
    return sentences


def _from_effects(study: Study, points: pd.DataFrame, rows: pd.DataFrame, unit: str) -> str:
    low, high = rows.loc[rows["mean"].idxmin()], rows.loc[rows["mean"].idxmax()]
    if len(rows) == 1:
        return f"At {low.parameter} = {_plain(low.value)}, {study.response} is {low['mean']:,.2f}{unit}."
    if low["mean"] == high["mean"]:
        return f"{low.parameter} leaves {study.response} at {low['mean']:,.2f}{unit}."
    by_seed = responses_by_seed(study, points, low.parameter)
    noise = ci95(by_seed - by_seed.loc[low.value])[high.value]
    caveat = _caveat(high["mean"] - low["mean"], max(low.gap_cost, high.gap_cost), noise, unit)
    span = f"from {low['mean']:,.2f} (at {_plain(low.value)}) to {high['mean']:,.2f}{unit} (at {_plain(high.value)})"
    return f"{low.parameter} moves {study.response} {span}.{caveat}"


def _plain(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _caveat(size: float, gap: float, noise: float, unit: str) -> str:
    if unit and size <= gap:
        return f" That is smaller than the solver's gap of {gap:,.2f}{unit}, so it is not proven."
    return " That is within the noise between seeds." if size <= noise else ""
