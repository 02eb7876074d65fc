"""What a report says and draws about a grid's phases."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.grid.ac_check import Violation
from marketsim.report.day import model_error_pu
from marketsim.report.style import BLUE, GREEN, LIMIT, ORANGE, STAGES, add_legend, hour_axis, new_figure, short

COLOURS = {"a": BLUE, "b": ORANGE, "c": GREEN}


def on_phases(violations: pd.DataFrame) -> list[str]:
    """Which phases are at fault before the market."""
    before = violations[(violations.stage == "before") & (violations.phase != "")]
    if before.empty:
        return []
    rows = before[["kind", "element", "step", "size", "unit", "phase"]].itertuples(index=False)
    worst = max((Violation(*row) for row in rows), key=lambda violation: violation.severity)
    shares = ", ".join(f"{number:,} on phase {phase}" for phase, number in before.phase.value_counts().items())
    return [f"Of the violations before the market, the worst is an {worst.in_words}. By phase, there are {shares}."]


def tightest_phase(voltages: pd.DataFrame, buses: list[dict[str, Any]]) -> pd.DataFrame:
    """The table `voltages`, with the highest phase for buses that come nearer to their upper limit than the lower."""
    if "before_highest_pu" not in voltages:
        return voltages
    limits = pd.DataFrame(buses).set_index("name")
    by_bus = voltages.groupby("bus")
    room_above = limits.v_max_pu - by_bus.before_highest_pu.max()
    is_high = voltages.bus.isin(room_above.index[room_above.lt(by_bus.before_pu.min() - limits.v_min_pu)])
    chosen = {f"{stage}_pu": voltages[f"{stage}_pu"].mask(is_high, voltages[f"{stage}_highest_pu"]) for stage in STAGES}
    return voltages.assign(**chosen, model_pu=voltages.model_pu.mask(is_high), error_pu=model_error_pu(voltages))


def draw_phases(phases: pd.DataFrame, feeder: dict[str, Any], step_minutes: float, after: str) -> Figure:
    """The bus and the line that come nearest to a limit, before and at the stage `after`."""
    limits = pd.DataFrame(feeder["buses"]).set_index("name")
    buses, lines = (phases[phases.kind == kind] for kind in ("bus", "line"))
    seen = buses.groupby("element").before_pu
    room_below = (seen.min() - limits.v_min_pu).drop(feeder["pcc"]).fillna(np.inf)
    room_above = (limits.v_max_pu - seen.max()).drop(feeder["pcc"]).fillna(np.inf)
    bus = np.minimum(room_below, room_above).idxmin()
    limit_pu = limits.v_min_pu[bus] if room_below[bus] < room_above[bus] else limits.v_max_pu[bus]
    line = lines.groupby("element").before_percent.max().fillna(0).idxmax()

    figure, axes = new_figure(5.4, 2, 2, sharey="row")
    for phase, colour in COLOURS.items():  # a bus may lack some, and the legend should keep their order
        axes[0].plot([], [], color=colour, label=f"Phase {phase}")
    panels = (
        (buses[buses.element == bus], "pu", limit_pu, "Voltage (p.u.)", bus),
        (lines[lines.element == line], "percent", 100, "Loading (% of the limit)", line),
    )
    for pair, (rows, unit, limit, quantity, name) in zip(axes.reshape(2, 2), panels, strict=True):
        pair[0].set_ylabel(quantity)
        for ax, stage in zip(pair, ("before", after), strict=True):
            edges = hour_axis(ax, rows.step.max(), step_minutes)
            for phase, own in rows.groupby("phase"):
                ax.stairs(own[f"{stage}_{unit}"], edges, baseline=None, color=COLOURS[phase])
            ax.axhline(limit, label="Limit", **LIMIT)
            ax.set_title(f"{short(name)}, {STAGES[stage]['label'].lower()}")
    add_legend(figure)
    return figure
