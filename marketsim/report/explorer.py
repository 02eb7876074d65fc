"""One Plotly figure in which the reader picks a congested day, and reads values off its curves."""

import json
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from marketsim.report.day import block_stretches
from marketsim.report.phases import tightest_phase
from marketsim.report.style import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, short
from marketsim.results.run import Run

MOST_BYTES = 2_800_000
"""Of the days' data. With Plotly itself and the other figures, a page then stays below 10 MB."""
MOST_FLEETS = 16
# Row, name, colour and dash of each curve.
CURVES = (
    (1, "Loading before", GREY, "solid"),
    (1, "Loading as cleared", BLUE, "solid"),
    (1, "Loading as delivered", INK, "dot"),
    (2, "Voltage before", GREY, "solid"),
    (2, "Voltage as delivered", INK, "dot"),
    (3, "Fleets left alone", GREY, "solid"),
    (3, "Fleets as metered", GREEN, "solid"),
    (3, "Generators, up or down", ORANGE, "solid"),
    (3, "Load shed", RED, "solid"),
)
BARS = {"Using less": GREEN, "Using more": SKY}


def explorer(run: Run, first_date: str) -> str:
    from plotly import graph_objects, io, subplots

    views, left_out = _views(run, first_date)
    figure = subplots.make_subplots(4, 1, shared_xaxes=True, vertical_spacing=0.07, subplot_titles=["."] * 4)
    hours = run.manifest["step_minutes"] / 60
    for row, name, colour, dash in CURVES:
        line = {"color": colour, "dash": dash, "shape": "hv", "width": 1.8}
        figure.add_trace(
            graph_objects.Scatter(x0=0, dx=hours, mode="lines", name=name, line=line, showlegend=False), row, 1
        )
    for name, colour in BARS.items():
        bars = graph_objects.Bar(
            orientation="h", name=name, marker_color=colour, showlegend=False, hoverinfo="text", width=0.7
        )
        figure.add_trace(bars, 4, 1)
    figure.add_hline(100, row=1, line={"color": RED, "dash": "dash", "width": 1}, exclude_empty_subplots=False)
    for row, title in enumerate(("% of the limit", "p.u.", "kW"), start=1):
        figure.update_yaxes(title=title, row=row)
    figure.update_yaxes(type="category", row=4, tickfont_size=10)
    figure.update_xaxes(showticklabels=True, showspikes=True, spikethickness=1, hoverformat=".2f", ticksuffix=" h")
    figure.update_annotations(x=0, xanchor="left", font_size=13)
    buttons = [{"label": label, "method": "update", "args": view} for label, view in views.values()]
    menu = {
        "buttons": buttons,
        "active": list(views).index(first_date),
        "x": 0,
        "xanchor": "left",
        "y": 1.1,
        "yanchor": "top",
    }
    figure.update_layout(
        template="plotly_white",
        height=900,
        margin={"l": 60, "r": 10, "t": 90, "b": 30},
        hovermode="x",
        barmode="overlay",
    )
    content = figure.to_dict()
    data, titles = views[first_date][1]
    for k, trace in enumerate(content["data"]):
        trace |= {name: values[k] for name, values in data.items() if values[k] is not None}
    for annotation, text in zip(content["layout"]["annotations"], titles.values(), strict=True):
        annotation["text"] = text
    content["layout"]["updatemenus"] = [menu] * (len(views) > 1)
    options = {"displaylogo": False, "responsive": True}
    html = io.to_html(content, options, include_plotlyjs=True, full_html=False, validate=False, div_id="explorer")
    return html + f'<p class="quiet">The list leaves out the {left_out} cheapest congested days.</p>' * bool(left_out)


def _views(run: Run, first_date: str) -> tuple[dict[str, tuple[str, list[Any]]], int]:
    """By date, a label and what to show. The dearest days come in first, until the page is full."""
    days = (
        run.days.astype({"congestion_cost": float})
        .set_index("date")
        .sort_values("congestion_cost", ascending=False, na_position="first")
    )
    eventful = days.index[(days.status != "calm") | (days.violations_before > 0) | (days.violations_delivered > 0)]
    dates, views, size = list(dict.fromkeys([first_date, *eventful])), dict[str, tuple[str, list[Any]]](), 0
    for date in dates:
        cost, view = days.congestion_cost[date], _view(run, date)
        if (size := size + len(json.dumps(view, separators=(",", ":")))) > MOST_BYTES and views:
            break
        views[date] = (
            f"{date}: " + ("no dispatch" if np.isnan(cost) else f"{cost:,.2f} {escape(run.manifest['currency'])}"),
            view,
        )
    return dict(sorted(views.items())), len(dates) - len(views)


def _view(run: Run, date: str) -> list[Any]:
    flows, voltages, dispatch, blocks = (run.part(name, [date]) for name in ("flows", "voltages", "dispatch", "blocks"))
    voltages = tightest_phase(voltages, run.manifest["feeder"]["buses"])
    limits = (
        pd.DataFrame(run.manifest["feeder"]["buses"]).set_index("name").reindex(voltages.bus).reset_index(drop=True)
    )
    room = np.fmin(voltages.before_pu - limits.v_min_pu, limits.v_max_pu - voltages.before_pu)
    at = room.where(voltages.bus != run.manifest["feeder"]["pcc"]).fillna(np.inf).idxmin()
    bus, loading = voltages[voltages.bus == voltages.bus[at]], flows.groupby("step")
    fleets, generators = (dispatch.kind == kind for kind in ("aggregator", "generator"))
    powers = (
        dispatch.true_baseline_kw * fleets,
        dispatch.metered_kw.where(fleets, 0),
        (dispatch.cleared_kw - dispatch.schedule_kw) * generators,
        dispatch.shed_kw,
    )
    curves = [_rounded(loading[f"{stage}_percent"].max(), 1) for stage in ("before", "cleared", "delivered")]
    curves += [_rounded(bus[f"{stage}_pu"], 4) for stage in ("before", "delivered")]
    curves += [_rounded(kw.astype(float).groupby(dispatch.step).sum(), 1) for kw in powers]
    bars, hours, none = _bars(blocks), run.manifest["step_minutes"] / 60, [None] * len(CURVES)
    data = {
        "y": [*curves, *([escape(short(name, 24)) for name in rows.aggregator] for rows in bars)],
        "x": [*none, *(_rounded(rows.steps * hours, 3) for rows in bars)],
        "base": [*none, *(_rounded(rows.first_step * hours, 3) for rows in bars)],
        "hovertext": [*none, *([f"{abs(kw):,.1f} kW" for kw in rows.kw] for rows in bars)],
    }
    worst = flows.line[flows.before_percent.fillna(-1).idxmax()] if len(flows) else ""
    titles = [
        (
            f"The highest loading of any line, {_key('before', GREY)} (worst on {escape(short(worst, 24))}), "
            f"{_key('as cleared', BLUE)} and {_key('as delivered', INK)}"
            + "; a gap is a voltage collapse"
            * any(None in curve for curve in curves[:3])
        ),
        (
            f"Voltage at {escape(short(voltages.bus[at], 24))}, whose limits are {limits.v_min_pu[at]:g} and "
            f"{limits.v_max_pu[at]:g}: {_key('before', GREY)} and {_key('as delivered', INK)}"
        ),
        (
            f"The fleets {_key('left alone', GREY)} and {_key('as metered', GREEN)}; "
            f"{_key('generators', ORANGE)}, up or down; {_key('load shed', RED)}"
        ),
        f"Blocks, {_key('using less', GREEN)} and {_key('using more', SKY)}"
        + f" (the {MOST_FLEETS} largest fleets)" * (blocks.aggregator.nunique() > MOST_FLEETS),
    ]
    return [data, {f"annotations[{k}].text": title for k, title in enumerate(titles)}]


def _bars(blocks: pd.DataFrame) -> list[pd.DataFrame]:
    stretches = block_stretches(blocks, MOST_FLEETS)
    return [stretches[stretches.kw > 0], stretches[stretches.kw < 0]]


def _key(words: str, colour: str) -> str:
    return f'<b><span style="color:{colour}">{words}</span></b>'


def _rounded(values: pd.Series, digits: int) -> list[float | None]:
    return [None if np.isnan(value) else value or 0 for value in values.to_numpy(float).round(digits).tolist()]
