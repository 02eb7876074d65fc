"""Several runs laid over each other."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.errors import InputError, some, suggest
from marketsim.report.run_page import chosen_date
from marketsim.report.style import LIMIT, RED, SERIES, STAGES, add_legend, date_axis, hour_axis, new_figure, short
from marketsim.results.run import Run

Runs = Mapping[str, Run]
DASHES = ("-", (0, (4, 1.5)), (0, (1.5, 1)))
"""So that a curve still shows where another covers it."""


def labelled(runs: Sequence[Run]) -> Runs:
    """By the first of their design, name, model and seed in which all differ, or else by number and design."""

    def design(run: Run) -> str:
        return run.manifest["inputs"].get("scenario", {}).get("market", {}).get("design", "")

    def model(run: Run) -> str:
        inputs = run.manifest["inputs"]
        return inputs.get("scenario", inputs)["clearing"]["model"]

    for label_of in (design, lambda run: run.manifest["name"], model, lambda run: f"Seed {run.manifest.get('seed')}"):
        if len(by_label := {label_of(run): run for run in runs}) == len(runs) and all(by_label):
            return by_label
    return {f"Run {k}, {design(run) or model(run)}": run for k, run in enumerate(runs, start=1)}


def draw_over(runs: Runs, name: str, date: str | None) -> Figure:
    of_a_day: dict[str, Callable[[Runs, str], Figure]] = {"line": _loading, "voltage": _voltage, "fleets": _fleets}
    if not runs or len(runs) > len(SERIES):
        raise InputError(f"Give from 1 to {len(SERIES)} runs to lay over each other.")
    if name == "calendar":
        return _calendar(runs)
    if name not in of_a_day:
        raise InputError(f"Several runs have no figure '{name}'. {suggest(name, [*of_a_day, 'calendar'])}")
    if date is None:
        shared = set.intersection(*(set(run.days.date) for run in runs.values()))
        if not shared:
            raise InputError("These runs have no day in common. Draw them one by one, or draw their 'calendar'.")
        first = next(iter(runs.values()))
        date = chosen_date(Run(first.days[first.days.date.isin(shared)], None), None)
    for run in runs.values():
        chosen_date(run, date)  # refuses a date that the run lacks
    return of_a_day[name](runs, date)


def _stairs(ax: Any, runs: Runs, by_step: Callable[[Run, str], pd.Series], before: str = "Before") -> None:
    """Each run as delivered. The state before is drawn once if all share it, and else left out."""
    befores = [by_step(run, "before") for run in runs.values()]
    minutes = [run.manifest["step_minutes"] for run in runs.values()]
    first = befores[0]
    if all(len(own) == len(first) and np.allclose(own, first, rtol=1e-3, equal_nan=True) for own in befores):
        ax.stairs(first, hour_axis(ax, len(first), minutes[0]), baseline=None, **STAGES["before"] | {"label": before})
    for k, (label, run) in enumerate(runs.items()):
        values = by_step(run, "delivered")
        look = {"color": SERIES[k], "linestyle": DASHES[k % len(DASHES)], "linewidth": 1.5}
        ax.stairs(values, hour_axis(ax, len(values), minutes[k]), baseline=None, label=_legend(label), **look)


def _legend(label: object) -> str:
    """matplotlib would hide a label that begins with an underscore."""
    return f" {short(label)}" if str(label).startswith("_") else short(label)


def _on(date: str) -> str:
    return "" if date == "case" else f" on {date}"


def _loading(runs: Runs, date: str) -> Figure:
    figure, (ax,) = new_figure(3.3)
    _stairs(ax, runs, lambda run, stage: run.part("flows", [date]).groupby("step")[f"{stage}_percent"].max())
    ax.axhline(100, label="Limit", **LIMIT)
    ax.set(title=f"The highest loading of any line, as delivered{_on(date)}", ylabel="Loading (% of the limit)")
    add_legend(figure)
    return figure


def _voltage(runs: Runs, date: str) -> Figure:
    def by_step(run: Run, column: str) -> Any:
        voltages = run.part("voltages", [date])
        return voltages[voltages.bus != run.manifest["feeder"]["pcc"]].groupby("step")[column]

    figure, (low, high) = new_figure(3.3, 1, 2)
    _stairs(low, runs, lambda run, stage: by_step(run, f"{stage}_pu").min())
    _stairs(
        high, runs, lambda run, stage: by_step(run, f"{stage}_highest_pu" if run.has_phases else f"{stage}_pu").max()
    )
    feeders = [run.manifest["feeder"] for run in runs.values()]
    buses = [bus for feeder in feeders for bus in feeder["buses"] if bus["name"] != feeder["pcc"]]
    for ax, words, key in ((low, "Lowest", "v_min_pu"), (high, "Highest", "v_max_pu")):
        if len(limits := {bus[key] for bus in buses}) == 1:
            ax.axhline(limits.pop(), label="Limit", **LIMIT)
        ax.set(title=f"{words} voltage{_on(date)}", ylabel="Voltage (p.u.)")
    add_legend(figure)
    return figure


def _fleets(runs: Runs, date: str) -> Figure:
    def power_kw(run: Run, stage: str) -> pd.Series:
        dispatch = run.part("dispatch", [date])
        own = dispatch["true_baseline_kw" if stage == "before" else "metered_kw"]
        return own.where(dispatch.kind == "aggregator", 0).groupby(dispatch.step).sum()

    figure, (ax,) = new_figure(3.3)
    _stairs(ax, runs, power_kw, "Left alone")
    ax.set(title=f"All fleets, as metered{_on(date)}", ylabel="Power (kW)")
    add_legend(figure)
    return figure


def _calendar(runs: Runs) -> Figure:
    if any(run.manifest["kind"] == "clear" for run in runs.values()):
        raise InputError("A cleared case has no calendar. Choose from: line, voltage, fleets.")
    if len(currencies := {run.manifest["currency"] for run in runs.values()}) > 1:
        raise InputError(f"These runs are in different currencies: {some(sorted(currencies))}. Draw them one by one.")
    dates = pd.Index(sorted({date for run in runs.values() for date in run.days.date}))
    figure, (top, bottom) = new_figure(4.4, 2, sharex=True)
    for k, (label, run) in enumerate(runs.items()):
        days = run.days.set_index("date").reindex(dates)
        look = {"color": SERIES[k], "linestyle": DASHES[k % len(DASHES)], "marker": "o" if len(dates) <= 35 else ""}
        top.plot(days.violations_delivered.to_numpy(float), label=_legend(label), markersize=4, **look)
        bottom.plot(days.congestion_cost.to_numpy(float), markersize=4, **look)
        if len(unsolved := np.flatnonzero(days.status.notna() & days.cost.isna())):
            bottom.plot(unsolved, 0 * unsolved, "x", color=RED, label="No dispatch")
    top.set_ylabel("Violations\nas delivered")
    top.locator_params(axis="y", integer=True, min_n_ticks=1)
    bottom.set_ylabel(f"Cost of congestion\n({currencies.pop()})")
    date_axis(bottom, pd.DatetimeIndex(dates))
    add_legend(figure)
    return figure
