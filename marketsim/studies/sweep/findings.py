"""A study's results in sentences, with what they do not prove."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from marketsim.scenario.study import Study
from marketsim.studies.sweep.analysis import MONEY, day_by_seed, runs_by_value
from marketsim.studies.sweep.intervals import paired_ci95
from marketsim.studies.sweep.runs import Runs
from marketsim.summary import count

UNDONE = {
    "violations_delivered": ("{:,.3g} violations as delivered", 0.0),
    "shed_kwh": ("{:,.1f} kWh shed", 0.05),
    "shed_caught_up_kwh": ("of which fleets catch up {:,.1f} kWh", 0.05),
    "uncharged_kwh": ("{:,.1f} kWh not charged", 0.05),
    "owed_kwh": ("{:,.0f} kWh still owed to the fleets at the end", 0.5),
    "discomfort_kh": ("{:,.1f} kelvin-hours of comfort lost", 0.05),
    "morning_cost": ("costs of {:,.2f} planned for the morning after", 0.05),
}
"""The words for each, and the amount from which it is worth them."""


RESPONSES = {
    "dr_value": "the value of demand response: the cost of congestion without blocks, less that with them",
    "relief_value": "the cost of congestion without blocks, less that with them, leaving out what they save on losses",
    "congestion_cost": "what the DSO's re-dispatch costs in AC; in a scenario, less the schedule's own losses",
    "relief_cost": "the cost of congestion, leaving out what the re-dispatch saves on losses",
    "cost": "the clearing's own cost, which includes buying the losses",
    "dso_paid": "what the DSO pays, net of what it gets back for blocks that were not delivered",
    "blocks_accepted": "the number of blocks bought",
    "shed_kwh": "the load that is shed",
    "violations_delivered": "the number of lines and buses beyond a limit as metered, counted in each step",
}


def define(response: str) -> str:
    return f"The response, {response}, is {RESPONSES[response]}."


def findings(study: Study, runs: Runs, effects: pd.DataFrame, indices: pd.DataFrame, currency: str) -> list[str]:
    unit = f" {currency}" if study.response in MONEY else ""
    if study.design in ("morris", "sobol"):
        said = _from_indices(study, runs, indices, unit)
    else:
        groups = [rows for _, rows in effects.dropna(subset="mean").groupby("parameter", sort=False)]
        said = [
            _from_effects(study, runs, rows, unit) for rows in sorted(groups, key=lambda rows: -np.ptp(rows["mean"]))
        ]
    return [*_faults(study, runs.points), *said, *_on_the_search(study, runs, unit)]


def _on_the_search(study: Study, runs: Runs, unit: str) -> Iterator[str]:
    if runs.points[study.response].isna().all():
        return
    if unit and (gap := runs.points.gap_cost.mean()) >= 0.005:
        scatter = (
            ""
            if runs.scatter is None
            else f"Searching again moves a difference by up to about {runs.scatter:,.2f}{unit}. "
        )
        yield f"{scatter}The solver's gap, which is the worst case, is {gap:,.2f}{unit} in the mean run."
    saved = runs.points.loss_savings
    if (
        unit
        and not study.response.startswith("relief")
        and saved.abs().max() > 0.05 * runs.points[study.response].abs().mean()
    ):
        yield (
            f"The costs include savings on losses of {saved.min():,.2f} to {saved.max():,.2f}{unit}. relief_cost "
            "leaves them out."
        )
    if study.scenario and len(study.seeds) == 1:
        yield (
            "All this rests on one seed, and another draws other devices and errors. List three or more under `seeds`."
        )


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


def _from_indices(study: Study, runs: Runs, indices: pd.DataFrame, unit: str) -> list[str]:
    response = runs.points[study.response]
    if indices.empty:
        cause = "some runs lack a result" if response.isna().any() else f"{study.response} never changes"
        return [f"There are no indices, because {cause}."]
    index, sentences = indices.columns[1], []
    for _, row in indices.sort_values(index, ascending=False).iterrows():
        interval = f"{row[index]:,.2f} ± {row[index + '_ci95']:,.2f}"
        if study.design == "morris":
            size, text = row[index], f"moves {study.response} by {interval}{unit} over its range (Morris μ*)"
        else:
            size = np.sqrt(max(row[index], 0)) * response.std()
            text = f"accounts for {interval} of the variance of {study.response} (Sobol total)"
        sentences.append(f"{row.parameter} {text}.{_caveat(size, np.nan, runs.scatter)}")
    worst = _undone(runs.points[list(UNDONE)].max())
    return sentences + [f"Single runs leave up to {worst}."] * bool(worst)


def _from_effects(study: Study, runs: Runs, rows: pd.DataFrame, unit: str) -> str:
    low, high = rows.loc[rows["mean"].idxmin()], rows.loc[rows["mean"].idxmax()]
    groups, key = runs_by_value(study, runs.points, low.parameter), low.parameter
    shown = [row for _, row in rows.iterrows() if row.name in (low.name, high.name) or row.violations_delivered > 0]
    undone = "".join(f" At {_plain(row.value)} it leaves {left}." for row in shown if (left := _undone(row)))
    if len(rows) == 1:
        return (
            f"At {key} = {_plain(low.value)}, {study.response} is "
            f"{low['mean']:,.2f}{unit}.{_averaged(study, runs, groups[low.value])}{undone}"
        )
    if low["mean"] == high["mean"]:
        return f"{key} leaves {study.response} at {low['mean']:,.2f}{unit}.{undone}"
    size = high["mean"] - low["mean"]
    noise = paired_ci95(*(day_by_seed(study, runs.days, groups[row.value].point) for row in (high, low)))
    span = f"from {low['mean']:,.2f} (at {_plain(low.value)}) to {high['mean']:,.2f}{unit} (at {_plain(high.value)})"
    interval = (
        ""
        if np.isnan(noise)
        else f" The difference is {size:,.2f} ± {noise:,.2f}{unit} (95 %, paired by spell and seed)."
    )
    averaged = _averaged(study, runs, groups[low.value], groups[high.value])
    return f"{key} moves {study.response} {span}.{averaged}{interval}{_caveat(size, noise, runs.scatter)}{undone}"


def _averaged(study: Study, runs: Runs, *groups: pd.DataFrame) -> str:
    first, every = groups[0], pd.concat(groups)[study.response]
    over = [count(n, what) for n, what in ((first.seed.nunique(), "seed"), (first.point.nunique(), "setting")) if n > 1]
    days = runs.days[runs.days.point.isin(first.point)].date.nunique()
    total = f" A run is the total of {days} days." * (days > 1)
    others = " of the other parameters" * (first.point.nunique() > 1)
    return total + (
        f" These are means over {' and '.join(over)}{others}; single runs go from {every.min():,.2f} to "
        f"{every.max():,.2f}."
        if over
        else ""
    )


def _undone(row: pd.Series) -> str:
    return ", ".join(words.format(row[name]) for name, (words, least) in UNDONE.items() if row[name] > least)


def _plain(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _caveat(size: float, noise: float, scatter: float | None) -> str:
    if size <= (scatter or 0.0):
        return " That is within the search's own scatter, so no effect is shown."
    return " That is within the noise between spells and seeds, so no effect is shown." if size <= noise else ""
