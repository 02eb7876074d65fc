"""The figures of a plan."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from marketsim.market.rules import NO_MARKET
from marketsim.report.layout import paths_of, places_of
from marketsim.report.style import (
    BLUE,
    GREEN,
    GREY,
    HALO,
    INK,
    LIMIT,
    ORANGE,
    RED,
    SKY,
    add_legend,
    is_narrow,
    new_figure,
    short,
)
from marketsim.studies.plan.choice import cheapest
from marketsim.studies.plan.result import Plan
from marketsim.studies.plan.survey import BUILD, WORKS_ALONE
from marketsim.studies.plan.words import BASELINE, label_of, size_of
from marketsim.summary import count

KINDS = {"Without demand response": GREY, "With demand response": GREEN, "With works, and no market": BLUE}
MOST_LEVELS = 6
DATE_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
"""For ticks that are years, months, days, hours, minutes or seconds apart."""


def capacities(plan: Plan) -> pd.DataFrame:
    """The designs by what they host, and then the works."""
    hosting, kinds = plan.hosting, list(KINDS)
    designs = hosting.assign(
        label=[label_of(plan, design) for design in hosting.design],
        kind=np.where(hosting.design.isin((NO_MARKET, BASELINE)), *kinds[:2]),
    )
    designs = designs.sort_values(["kind", "size"], ascending=[False, True], kind="stable")
    if plan.remedies.empty:
        return designs
    labels = [works[:1].upper() + works[1:] for works in plan.remedies.works]
    return pd.concat([designs, plan.remedies.assign(label=labels, kind=kinds[2])], ignore_index=True)


def draw_hosting(plan: Plan) -> Figure:
    rows = capacities(plan).reset_index(drop=True)
    figure, (ax,) = new_figure(1.0 + 0.27 * len(rows))
    for kind, own in rows.groupby("kind", sort=False):
        whiskers = [own["size"] - own.lowest_size, own.highest_size - own["size"]]
        ax.barh(own.index, own["size"], xerr=whiskers, color=KINDS[str(kind)], label=kind, error_kw={"elinewidth": 1})
    ends = {"never_fails": " or more", "fails_without_growth": ": fails without any"}
    for row in rows.itertuples():
        text = f"{row.size:{',.0f' if plan.background else '.3g'}}{ends.get(row.status, '')}"
        ax.annotate(text, (row.highest_size, row.Index), (4, 0), textcoords="offset points", va="center")
    if today := plan.about.get("today"):
        ax.axvline(today["size"], label=f"Today: {today['size']:,.0f}", **LIMIT | {"color": INK})
    ax.set(yticks=rows.index, yticklabels=[short(label, 48) for label in rows.label], ylim=(len(rows) - 0.4, -0.6))
    ax.set_xlim(0, 1.2 * max(rows.highest_size.max(), today["size"] if today else 0.1))
    ax.set_xlabel(f"What fits ({plan.about['counted_in']})")
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure


def stages_of_works(plan: Plan) -> dict[str, pd.DataFrame]:
    """For the least and the largest growth that need any, by a label: the best option's, else the cheapest works."""
    stages = []
    for growth, rows in plan.choice[plan.choice.is_needed].groupby("growth"):
        best = cheapest(rows)
        if best is None or not best.works:
            alone = rows[rows.option.isin(WORKS_ALONE)]
            best = cheapest(alone, periods=None if alone.yearly_cost.notna().any() else 1)
        option = BUILD if best is None else best.option
        if len(plan.works) and len(works := plan.works[(plan.works.growth == growth) & (plan.works.option == option)]):
            is_today = growth == plan.about["today"]["growth"]
            stages.append(("Today" if is_today else f"For {size_of(plan, rows['size'].iloc[0])}", works))
    if len(stages) > 1 and stages[0][1].iloc[:, 2:].to_csv(index=False) == stages[-1][1].iloc[:, 2:].to_csv(
        index=False
    ):
        return {f"{stages[0][0]}, and {stages[-1][0].lower()}": stages[0][1]}
    return dict(stages[:1] + stages[-1:])


def draw_works(plan: Plan) -> Figure:
    feeder, stages = plan.background["feeder"], stages_of_works(plan)
    places = places_of(feeder)
    paths = dict(zip((line["name"] for line in feeder["lines"]), paths_of(feeder, places), strict=True))
    figure, axes = new_figure(float(np.clip(2.2 + 0.3 * places.y.nunique(), 3.0, 5.0)), 1, len(stages))
    for ax, (when, works) in zip(axes, stages.items(), strict=True):
        ax.add_collection(LineCollection(list(paths.values()), colors=GREY, linewidths=1, label="Stays as it is"))
        ax.plot(*places.loc[feeder["pcc"]], "s", color=INK, label="Point of supply")
        if len(cables := works.line[works.length_km.notna()]):
            ax.add_collection(
                LineCollection([paths[name] for name in cables], colors=RED, linewidths=4, label="New cable")
            )
        stations = works[works.length_km.isna()]
        for name, rows in stations.groupby("line"):
            is_new = rows.number.any()
            look = {"color": ORANGE, "label": "New transformer"} if is_new else {"color": SKY, "label": "Tap moved"}
            ax.plot(*paths[name][-1], "o", markersize=11, markeredgecolor=INK, **look)
        for name in list(dict.fromkeys([*stations.line, *cables[:1]]))[:4]:
            offset = (8, 9) if name in set(stations.line) else (4, -13)
            ax.annotate(short(name), paths[name][-1], offset, textcoords="offset points", path_effects=[HALO])
        ax.set_title(f"{when}: {works.investment.sum():,.0f} {plan.about['currency']}")
        ax.margins(0.1)
        ax.set_axis_off()
    add_legend(figure)
    return figure


def draw_period(plan: Plan) -> Figure:
    known, year = plan.background, plan.about["year"]
    times = pd.date_range(plan.about["start"], periods=len(known["stress"]), freq=f"{known['step_minutes']}min")
    columns = [("The days studied", times, known["stress"], known["outdoor_c"])]
    if year:
        dates = pd.date_range(year["start"], periods=year["days"])
        columns.append(
            (
                "The year: each day's peak, and its mean temperature",
                dates,
                known["year_stress"],
                known["year_outdoor_c"],
            )
        )
    if is_narrow():
        figure, axes = new_figure(4.0 * len(columns), 2 * len(columns))
        pairs = axes.reshape(-1, 2)
    else:
        figure, axes = new_figure(4.2, 2, len(columns), sharex="col", sharey="row")
        pairs = axes.reshape(2, -1).T
    for (top, bottom), (title, when, stress, outdoor_c) in zip(pairs, columns, strict=True):
        top.plot(when, 100 * np.minimum(stress, 3), color=BLUE, linewidth=1)
        top.axhline(100, label="Limit", **LIMIT)
        top.set_title(title)
        bottom.plot(when, outdoor_c, color=ORANGE, linewidth=1)
        for ax, label in ((top, "Room used (%)"), (bottom, "Outdoors (°C)")):
            locator = AutoDateLocator(minticks=2, maxticks=6)
            formatter = ConciseDateFormatter(locator, formats=DATE_FORMATS, show_offset=False)
            ax.xaxis.set(major_locator=locator, major_formatter=formatter)
            if ax.get_subplotspec().is_first_col():
                ax.set_ylabel(label)
        if when is not times:
            for ax in (top, bottom):
                ax.axvspan(times[0], times[-1], color=GREY, alpha=0.4, label="The days studied")
    add_legend(figure)
    return figure


def draw_choice(plan: Plan) -> Figure:
    """All costs are for one time: a year, or else the days that were played."""
    choice, days = plan.choice[plan.choice.passes], plan.about["days"]
    if is_yearly := choice.yearly_cost.notna().any():
        parts = choice[["building_cost", "yearly_market_cost", "yearly_loss_change"]].astype(float)
    else:
        parts = choice[["building_cost", "period_cost", "loss_change"]].astype(float) * [days / 365, 1, 1]
    needed = choice[choice.is_needed] if choice.is_needed.any() else choice
    levels = list(needed.groupby("growth"))[:MOST_LEVELS]
    counts = [len(rows) for _, rows in levels] or [1]
    figure, axes = new_figure(
        0.9 + 0.5 * len(counts) + 0.27 * sum(counts), len(counts), sharex=True, height_ratios=counts
    )
    for ax, (_, rows) in zip(axes, levels, strict=False):
        own = parts.loc[rows.index].fillna(0)
        own = own.loc[own.sum(axis=1).sort_values(kind="stable").index]
        at = np.arange(len(own))
        right = np.zeros(len(own))
        left = np.zeros(len(own))
        looks = {"Building": BLUE, "Market": GREEN, "Change in losses": ORANGE}
        for values, (label, colour) in zip(own.to_numpy().T, looks.items(), strict=True):
            ax.barh(at, values, left=np.where(values < 0, left, right), color=colour, label=label)
            right, left = right + values.clip(min=0), left + values.clip(max=0)
        ax.plot(own.sum(axis=1), at, "D", color=INK, markersize=4, label="In all")
        for y, total in enumerate(own.sum(axis=1)):
            text = f"{total:,.{2 * (abs(total) < 10)}f}"
            ax.annotate(text, (right[y], y), (6, 0), textcoords="offset points", va="center")
        ax.axvline(0, color=INK, linewidth=0.8)
        labels = [short(label_of(plan, option), 36) for option in rows.option[own.index]]
        size = rows["size"].iloc[0]
        title = f"For {size_of(plan, size)}" if plan.background else f"At a growth of {size:.3g}"
        ax.set(yticks=at, yticklabels=labels, ylim=(len(own) - 0.4, -0.6), title=title)
        ax.use_sticky_edges = False
        ax.margins(x=0.12)
        ax.grid(False, axis="y")
    when = "a year" if is_yearly else f"in {count(days, 'day')}, with building's share of a year"
    axes[-1].set_xlabel(f"Cost to the DSO {when} ({plan.about['currency']})")
    add_legend(figure)
    return figure
