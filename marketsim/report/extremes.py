"""The worst that each line and bus saw in a run, and how much room that left."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from marketsim.errors import InputError
from marketsim.report.style import bus_words
from marketsim.results.run import Run

DAYS_AT_A_TIME = 31
"""So that years fit in memory."""
LEAST_LOADING_PERCENT = 0.05
"""Where no line gets above this, the ratings are placeholders, such as 99,999 kA, and no loading is shown."""


@dataclass(frozen=True, eq=False)
class Extremes:
    """Each table has a row for each element, and the columns `before` and `delivered`."""

    loading_percent: pd.DataFrame
    lowest_pu: pd.DataFrame
    highest_pu: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> "Extremes":
        voltages = _by_month(run, "voltages", "bus", "pu")
        highest = _by_month(run, "voltages", "bus", "highest_pu") if run.has_phases else voltages
        return cls(_by_month(run, "flows", "line", "percent").max(), voltages.min(), highest.max())


def _by_month(run: Run, table: str, element: str, unit: str) -> Any:
    """Each month's least and most, grouped by element."""
    columns = {f"{stage}_{unit}": stage for stage in ("before", "delivered")}
    parts = []
    for first in range(0, len(run.days), DAYS_AT_A_TIME):
        dates = run.days.date[first : first + DAYS_AT_A_TIME]
        month = run.part(table, dates, [element, *columns]).groupby(element)
        parts += [month.min(), month.max()]
    return pd.concat(parts).rename(columns=columns).groupby(element)


def inputs_of(run: Run) -> pd.DataFrame:
    """Empty where the results have none."""
    try:
        return run.part("inputs", run.days.date, ["date", "step", "outdoor_c"])
    except InputError:
        return pd.DataFrame(columns=["date", "step", "outdoor_c"])


def room_left(run: Run, worst: Extremes) -> list[str]:
    """For a run without violations: the line and the bus that came nearest to a limit, when, and in what weather."""
    sentences = []
    loading = worst.loading_percent.delivered
    if loading.max() > LEAST_LOADING_PERCENT:
        line = loading.idxmax()
        when = _when(run, "flows", "line", line, "delivered_percent", highest=True)
        sentences.append(
            f"The most loaded line, {line}, reached {loading[line]:.1f} % of its limit {when}, which left "
            f"{max(100 - loading[line], 0):.1f} % of room."
        )
    feeder = run.manifest["feeder"]
    limits = pd.DataFrame(feeder["buses"]).set_index("name").drop(feeder["pcc"])
    below = (worst.lowest_pu.delivered - limits.v_min_pu).dropna()
    above = (limits.v_max_pu - worst.highest_pu.delivered).dropna()
    if len(below):
        is_high = above.min() < below.min()
        room_pu = above if is_high else below
        bus = room_pu.idxmin()
        reached_pu = (worst.highest_pu if is_high else worst.lowest_pu).delivered[bus]
        limit_pu = limits.v_max_pu[bus] if is_high else limits.v_min_pu[bus]
        column = "delivered_highest_pu" if is_high and run.has_phases else "delivered_pu"
        when = _when(run, "voltages", "bus", bus, column, highest=is_high)
        sentences.append(
            f"The voltage came nearest to a limit at {bus_words(bus)}, with {reached_pu:.3f} p.u. {when}. That is "
            f"{max(room_pu[bus], 0):.3f} p.u. from its limit of {limit_pu:g}."
        )
    return sentences


def _when(run: Run, table: str, element: str, name: str, column: str, *, highest: bool) -> str:
    by_day = []
    for date in run.days.date:
        rows = run.part(table, [date], [element, "step", column])
        rows = rows[rows[element] == name]
        by_day.append(rows.sort_values(column, ascending=not highest).head(1).assign(date=date))
    peak = pd.concat(by_day).sort_values(column, ascending=not highest, kind="stable").iloc[0]
    time = run.part(table, [peak.date]).groupby("step").time.first()[peak.step]
    inputs = inputs_of(run)
    outdoor_c = inputs.outdoor_c[(inputs.date == peak.date) & (inputs.step == peak.step)]
    weather = f", at {outdoor_c.iloc[0]:.1f} °C outdoors" if len(outdoor_c) else ""
    return f"on {peak.date} at {time:%H:%M}{weather}"
