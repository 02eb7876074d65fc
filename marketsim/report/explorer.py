"""One Plotly figure in which the reader picks a congested day, and reads values off its curves."""

import html
import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from marketsim.report.day import block_stretches
from marketsim.report.extremes import LEAST_LOADING_PERCENT
from marketsim.report.phases import tightest_phase
from marketsim.report.style import GREEN, GREY, INK, ORANGE, RED, STAGES, USING, bus_words, short
from marketsim.results.run import Run, is_congested

MOST_BYTES = 2_400_000
"""Of the days' data. With Plotly itself and the other figures, a page then stays below 10 MB."""
MOST_FLEETS = 16
LOADING, VOLTAGE, POWER, BLOCKS = "loading", "voltage", "power", "blocks"
PANEL_PIXELS = 140
GAP_PIXELS = 78
"""Between two panels, for the times and the next title."""
FLEET_PIXELS = 26
BEFORE, CLEARED, DELIVERED = (stage["color"] for stage in STAGES.values())


class Curve(NamedTuple):
    panel: str
    words: str
    colour: str
    dash: str = "solid"


CURVES = {
    "Loading before": Curve(LOADING, "before", BEFORE),
    "Loading as cleared": Curve(LOADING, "as cleared", CLEARED),
    "Loading as delivered": Curve(LOADING, "as delivered", DELIVERED, "dot"),
    "Limit of the loading": Curve(LOADING, "limit", RED, "dash"),
    "Voltage before": Curve(VOLTAGE, "before", BEFORE),
    "Voltage as cleared": Curve(VOLTAGE, "as cleared", CLEARED),
    "Voltage as delivered": Curve(VOLTAGE, "as delivered", DELIVERED, "dot"),
    "Limit of the voltage": Curve(VOLTAGE, "limit", RED, "dash"),
    "Fleets left alone": Curve(POWER, "fleets alone", GREY),
    "Fleets as metered": Curve(POWER, "as metered", GREEN),
    "Generators, up or down": Curve(POWER, "generators", ORANGE),
    "Load shed": Curve(POWER, "shed", RED),
}
BARS = [(way, is_rebound) for way in USING for is_rebound in (False, True)]


class View(NamedTuple):
    """One day, as the two arguments of Plotly's `update`."""

    traces: dict[str, list[Any]]
    layout: dict[str, Any]


def dates_to_list(run: Run, first_date: str) -> list[str]:
    """The dearest first."""
    days = run.days.astype({"congestion_cost": float})
    days = days.sort_values("congestion_cost", ascending=False, na_position="first")
    return list(dict.fromkeys([first_date, *days.date[is_congested(days) | (days.violations_delivered > 0)]]))


def explorer(run: Run, first_date: str) -> str:
    from plotly import io

    dates = dates_to_list(run, first_date)
    panels = _panels(run, first_date)
    views: dict[str, View] = {}
    size = 0
    for date in dates:
        view = _view(run, date, panels)
        size += len(json.dumps(view, separators=(",", ":")))
        if size > MOST_BYTES and views:
            break
        views[date] = view

    fleets = max(map(_fleets_in, views.values())) if BLOCKS in panels else 0
    heights = [max(FLEET_PIXELS * fleets, 70) if panel == BLOCKS else PANEL_PIXELS for panel in panels]
    figure = _empty_figure(panels, heights, run.manifest["step_minutes"] / 60, has_menu=len(views) > 1)
    figure.update_xaxes(labelalias=_times_to_point_at(run))
    figure.plotly_relayout(views[first_date].layout)
    content = figure.to_dict()
    for k, trace in enumerate(content["data"]):
        trace |= {name: values[k] for name, values in views[first_date].traces.items() if values[k] is not None}
    if len(views) > 1:
        content["layout"]["updatemenus"] = [_menu(run, views, first_date, heights)]
    options = {"displaylogo": False, "responsive": True, "modeBarButtons": [["resetScale2d"]]}
    page = io.to_html(content, options, include_plotlyjs=True, full_html=False, validate=False, div_id="explorer")
    if left_out := len(dates) - len(views):
        page += f'<p class="quiet">The list leaves out the {left_out} cheapest congested days.</p>'
    return page


def _panels(run: Run, first_date: str) -> list[str]:
    """Those that have something to show on some day."""
    days = run.days
    has_fleets = (run.part("dispatch", [first_date], ["kind"]).kind == "aggregator").any()
    is_shown = {
        LOADING: days.max_loading_before_percent.astype(float).max() > LEAST_LOADING_PERCENT,
        VOLTAGE: True,
        POWER: has_fleets or is_congested(days).any(),
        BLOCKS: days.blocks_accepted.any(),
    }
    return [panel for panel in is_shown if is_shown[panel]]


def _fleets_in(view: View) -> int:
    """The bars are the last traces."""
    return len({name for names in view.traces["y"][-len(BARS) :] for name in names})


def _inner_pixels(heights: list[int]) -> int:
    return sum(heights) + GAP_PIXELS * (len(heights) - 1)


def _empty_figure(panels: list[str], heights: list[int], step_hours: float, *, has_menu: bool) -> Any:
    from plotly import graph_objects, subplots

    rows = len(panels)
    spacing = GAP_PIXELS / _inner_pixels(heights)
    figure = subplots.make_subplots(
        rows, 1, shared_xaxes=True, vertical_spacing=spacing, row_heights=heights, subplot_titles=panels
    )
    for name, curve in CURVES.items():
        if curve.panel in panels:
            is_limit = curve.words == "limit"
            line = {"color": curve.colour, "dash": curve.dash, "shape": "hv", "width": 1 if is_limit else 1.8}
            trace = graph_objects.Scatter(x0=0, dx=step_hours, mode="lines", name=name, line=line, hoverinfo="x+y+name")
            figure.add_trace(trace, panels.index(curve.panel) + 1, 1)
    for way, is_rebound in BARS if BLOCKS in panels else ():
        marker = {"color": USING[way], "pattern": {"shape": "/" if is_rebound else "", "size": 5, "solidity": 0.4}}
        below_its_name = {"width": 0.45, "offset": -0.47}
        figure.add_trace(graph_objects.Bar(orientation="h", marker=marker, hoverinfo="text", **below_its_name), rows, 1)
    if BLOCKS in panels:
        figure.update_yaxes(
            type="category",
            row=rows,
            tickfont_size=10,
            ticklabelposition="inside top",
            ticklabeloverflow="allow",
            showgrid=False,
        )
        figure.update_xaxes(row=rows, ticklabeloverflow="allow")
    figure.update_xaxes(showticklabels=True, showspikes=True, spikethickness=1, hoverformat=".2f", ticksuffix=" h")
    figure.update_annotations(x=0, xshift=-40, xanchor="left", align="left", font_size=12)
    top = 90 if has_menu else 50
    return figure.update_layout(
        template="plotly_white",
        font_color=INK,
        height=top + _inner_pixels(heights) + 30,
        margin={"l": 44, "r": 20, "t": top, "b": 30},
        hovermode="x",
        hoverlabel_namelength=-1,
        barmode="overlay",
        showlegend=False,
    )


def _menu(run: Run, views: dict[str, View], first_date: str, heights: list[int]) -> dict[str, Any]:
    costs = run.days.set_index("date").congestion_cost.astype(float)
    buttons = []
    for date, view in sorted(views.items()):
        cost = "no dispatch" if np.isnan(costs[date]) else f"{costs[date]:,.2f} {_text(run.manifest['currency'])}"
        buttons.append({"label": f"{date}: {cost}", "method": "update", "args": list(view)})
    above = 1 + 88 / _inner_pixels(heights)
    active = sorted(views).index(first_date)
    return {"buttons": buttons, "active": active, "x": 0, "xanchor": "left", "y": above, "yanchor": "top"}


def _view(run: Run, date: str, panels: list[str]) -> View:
    flows = run.part("flows", [date], ["step", "line", *(f"{stage}_percent" for stage in STAGES)])
    bus, limit_pu = _tightest_bus(run, date)
    blocks = run.part("blocks", [date])
    step_hours = run.manifest["step_minutes"] / 60
    values = _values(run, date, flows, bus, limit_pu)
    shown = [name for name, curve in CURVES.items() if curve.panel in panels]

    traces: dict[str, list[Any]] = {name: [None] * len(shown) for name in ("x", "base", "hovertext")}
    traces["y"] = [values.get(name, []) for name in shown]
    stretches = block_stretches(blocks, MOST_FLEETS)
    for way, is_rebound in BARS if BLOCKS in panels else ():
        is_that_way = stretches.kw > 0 if way == "less" else stretches.kw < 0
        rows = stretches[is_that_way & ((stretches.kw * stretches.sign < 0) == is_rebound)]
        traces["y"].append([_text(short(name, 24)) for name in rows.aggregator])
        traces["x"].append(_rounded(rows.steps * step_hours, 3))
        traces["base"].append(_rounded(rows.first_step * step_hours, 3))
        hours = rows.steps * step_hours
        traces["hovertext"].append(
            [f"{abs(kw):,.1f} kW {way} for {h:.3g} h" for kw, h in zip(rows.kw, hours, strict=True)]
        )

    worst_line = flows.line[flows.before_percent.fillna(-1).idxmax()] if len(flows) else ""
    has_collapse = bus.before_pu.isna().any()
    titles = {
        LOADING: f"Highest loading (%), worst on {_text(short(worst_line, 20))}",
        VOLTAGE: f"Voltage at {_text(short(bus_words(bus.bus.iloc[0]), 20))} (p.u.)"
        + ("; a gap is a collapse" if has_collapse else ""),
        POWER: "Power (kW)",
        BLOCKS: _blocks_title(blocks, stretches, len(bus)),
    }
    keys = {
        panel: [_key(CURVES[name].words, CURVES[name].colour) for name in values if CURVES[name].panel == panel]
        for panel in panels
    }
    keys[BLOCKS] = [*(_key(f"using {way}", colour) for way, colour in USING.items()), "hatched in a rebound"]
    layout: dict[str, Any] = {}
    for k, panel in enumerate(panels):
        layout[f"annotations[{k}].text"] = f"{titles[panel]}<br>{' · '.join(keys[panel])}"
        layout |= _clock(f"xaxis{k + 1 if k else ''}", bus.time, step_hours)
    return View(traces, layout)


def _blocks_title(blocks: pd.DataFrame, stretches: pd.DataFrame, steps: int) -> str:
    if blocks.empty:
        return "No block was bought on this day"
    title = f"Blocks of the {MOST_FLEETS} largest fleets" if blocks.aggregator.nunique() > MOST_FLEETS else "Blocks"
    ends = (stretches.first_step + stretches.steps)[stretches.kw.notna()]
    return f"{title}; some end tomorrow" if ends.max() > steps else title


def _tightest_bus(run: Run, date: str) -> tuple[pd.DataFrame, float]:
    """Its rows, and the limit that it comes nearest to."""
    feeder = run.manifest["feeder"]
    voltages = tightest_phase(run.part("voltages", [date]), feeder["buses"])
    limits = pd.DataFrame(feeder["buses"]).set_index("name")
    seen = voltages.groupby("bus")[["before_pu", "delivered_pu"]]
    below = seen.min().min(axis=1) - limits.v_min_pu
    above = limits.v_max_pu - seen.max().max(axis=1)
    room = np.fmin(below, above).fillna(np.inf).drop(feeder["pcc"] if len(limits) > 1 else [])
    bus = room.idxmin()
    return voltages[voltages.bus == bus], limits.v_max_pu[bus] if above[bus] < below[bus] else limits.v_min_pu[bus]


def _values(run: Run, date: str, flows: pd.DataFrame, bus: pd.DataFrame, limit_pu: float) -> dict[str, list[Any]]:
    """By curve. One that is zero, or only repeats the stage before it, is left out."""
    series = {}
    loading = flows.groupby("step")
    for quantity, by_stage, limit in (
        ("loading", {stage: loading[f"{stage}_percent"].max().round(1) for stage in STAGES}, 100),
        ("voltage", {stage: bus[f"{stage}_pu"].round(4) for stage in STAGES}, limit_pu),
    ):
        previous = None
        for stage, own in by_stage.items():
            if previous is None or not own.equals(previous):
                series[f"{quantity.capitalize()} {STAGES[stage]['label'].lower()}"] = own
            previous = own
        series[f"Limit of the {quantity}"] = pd.Series(limit, bus.index)

    columns = ["step", "kind", "schedule_kw", "cleared_kw", "true_baseline_kw", "metered_kw", "shed_kw"]
    dispatch = run.part("dispatch", [date], columns)
    is_fleet = dispatch.kind == "aggregator"
    powers = {
        "Fleets left alone": dispatch.true_baseline_kw.where(is_fleet, 0),
        "Fleets as metered": dispatch.metered_kw.where(is_fleet, 0),
        "Generators, up or down": (dispatch.cleared_kw - dispatch.schedule_kw).where(dispatch.kind == "generator", 0),
        "Load shed": dispatch.shed_kw,
    }
    for name, kw in powers.items():
        if (total_kw := kw.astype(float).groupby(dispatch.step).sum().round(1)).any():
            series[name] = total_kw
    points = {name: _rounded(own, 4) for name, own in series.items()}
    return {name: own + own[-1:] for name, own in points.items()}  # a stair needs a point at the last step's end


def _clock(axis: str, times: pd.Series, step_hours: float) -> dict[str, Any]:
    """The axis counts hours, and its labels follow the local clock, also on a day on which that changes."""
    day_hours = len(times) * step_hours
    if pd.api.types.is_timedelta64_dtype(times):  # a lone case has no clock
        return {f"{axis}.range": [0, day_hours]}
    ticks = {k * step_hours: f"{time:%H:%M}" for k, time in enumerate(times) if time.minute == time.hour % 6 == 0}
    ticks[day_hours] = "24:00"
    settings = {"range": [0, day_hours], "tickvals": list(ticks), "ticktext": list(ticks.values())}
    settings["ticksuffix"] = f"/{len(times)}"  # picks this day's among the times to point at
    return {f"{axis}.{name}": value for name, value in settings.items()}


def _times_to_point_at(run: Run) -> dict[str, str]:
    """The local time for each label that Plotly makes of the hours. Days with as many steps have the same clock."""
    aliases: dict[str, str] = {}
    if run.manifest["kind"] == "clear":
        return aliases
    for date in run.days.drop_duplicates("steps").date:
        times = run.part("voltages", [date]).groupby("step").time.first()
        for k, time in enumerate(times):
            aliases[f"{k * run.manifest['step_minutes'] / 60:.2f}/{len(times)}"] = f"{time:%H:%M}"
    return aliases


def _text(words: str) -> str:
    """Plotly reads tags, but would show an escaped quote as it stands."""
    return html.escape(words, quote=False)


def _key(words: str, colour: str) -> str:
    return f'<b><span style="color:{colour}">{words}</span></b>'


def _rounded(values: pd.Series, digits: int) -> list[float | None]:
    return [None if np.isnan(value) else value or 0 for value in values.to_numpy(float).round(digits).tolist()]
