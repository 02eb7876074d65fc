"""The report of a plan, and its figures."""

from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.market.rules import NO_MARKET
from marketsim.report.page import Page, Section
from marketsim.report.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, add_legend, new_figure, short
from marketsim.studies.planning.choice import BOTH, BUILD, MARKET
from marketsim.studies.planning.result import Plan

BUILDING = {BUILD: ("Build", INK), BOTH: ("Build part, buy the rest", SKY), NO_MARKET: ("No market", GREY)}
DESIGN_COLOURS = (BLUE, RED, ORANGE, PINK, GREEN, "#6A3D9A", "#8C564B", "#999933")


def _looks(plan: Plan) -> dict[str, tuple[str, str]]:
    """Each option's label and colour. Plans of earlier releases know their designs by name only."""
    known = plan.about["designs"]
    designs = zip(plan.hosting.design[plan.hosting.design != NO_MARKET], cycle(DESIGN_COLOURS))
    return BUILDING | {
        name: (short(known[name]["label"]) if name in known else name, colour) for name, colour in designs
    }


def plan_page(plan: Plan) -> Page:
    currency, days = plan.about["currency"], plan.about["days"]
    hosting = {
        "design": "Design",
        "factor": "Growth",
        "devices": "Devices",
        "solar_kw": "Solar (kW)",
        "limit": "What fails next",
        "congestion_cost": f"Cost to the DSO ({currency})",
        "discomfort_kh": "Comfort lost (K·h)",
        "uncharged_kwh": "Not charged (kWh)",
    }
    options = {
        "growth": "Growth",
        "option": "Option",
        "passes": "Passes",
        "building_cost": f"Building ({currency} a year)",
        "period_cost": f"Market ({currency} in {days} days)",
        "periods_to_pay": "Periods a year that pay for building",
        "violations_delivered": "Violations",
        "shed_kwh": "Shed (kWh)",
        "discomfort_kh": "Comfort lost (K·h)",
        "uncharged_kwh": "Not charged (kWh)",
        "borne_by": "Who bears it",
    }
    upgrades = {
        "line": "Where",
        "equipment": "What",
        "number": "How many",
        "replaces": "Replaces the old",
        "length_km": "Length (km)",
        "investment": f"Investment ({currency})",
    }
    sections = [
        Section(
            "How much fits",
            (
                "Growth is a multiple of the scenario's size. Each bar ends at the largest that passes the test, "
                "to within 2 %. Costs and comfort are those of the days played, at that growth."
            ),
            "hosting",
            partial(draw_hosting, plan),
            plan.hosting[list(hosting)].rename(columns=hosting),
        ),
        Section(
            "Build or buy",
            (
                "What each option costs the DSO. A cross marks one that fails the test. Under some designs, households "
                "also pay, in kelvin-hours of comfort for the mean device and in energy that their cars did not get. "
                "In a market they give up comfort too, but are paid for it."
            ),
            "choice",
            partial(draw_choice, plan),
            plan.choice[list(options)].rename(columns=options),
        ),
    ]
    if designs := plan.about["designs"]:
        table = pd.DataFrame.from_dict(designs, orient="index").rename_axis("design").reset_index()
        sections.append(Section("The designs", "", table=table.rename(columns=str.capitalize)))
    if len(plan.upgrades):
        text = "For the scenario as it is. pandapower confirms that it then breaks no limit."
        sections.append(
            Section("The reinforcement", text, table=plan.upgrades[list(upgrades)].rename(columns=upgrades))
        )
    sections.append(
        Section(
            "Unit costs",
            "Set your own under `plan` in the scenario.",
            table=plan.assumptions.rename(columns=str.capitalize),
        )
    )
    return Page(
        f"{plan.about['name']} · plan · {days} days",
        plan.findings[0],
        list(plan.findings[1:]),
        sections,
        list(plan.notes),
    )


def draw_hosting(plan: Plan) -> Figure:
    hosting = plan.hosting
    figure, (ax,) = new_figure(1.1 + 0.36 * len(hosting))
    labels, colours = zip(*map(_looks(plan).__getitem__, hosting.design), strict=True)
    bars = ax.barh(range(len(hosting)), hosting.factor, color=colours, tick_label=labels)
    ends = {"never_fails": "or more", "fails_without_growth": "fails without any"}
    ax.bar_label(
        bars,
        [f"{row.factor:.3g}: {ends.get(row.status) or short(row.limit, 44)}" for row in hosting.itertuples()],
        padding=4,
    )
    ax.set(xlabel=f"Hosting capacity (times the scenario's {plan.about['grow']})", ylim=(len(hosting) - 0.4, -0.6))
    ax.set_xlim(0, 1.6 * max(hosting.factor.max(), 0.1))
    ax.grid(False, axis="y")
    return figure


def draw_choice(plan: Plan) -> Figure:
    """A short period's cost is drawn as it is, and labelled so."""
    about, periods = plan.about, plan.about["periods_per_year"]
    figure, (ax,) = new_figure(4.4)
    for option, rows in plan.choice.groupby("option", sort=False):
        label, colour = _looks(plan)[option]
        cost = (rows.building_cost.astype(float) + (periods or 1) * rows.period_cost.astype(float)).to_numpy()
        ax.plot(rows.growth, cost, color=colour, label=label, linewidth=2 if option in (BUILD, BOTH, MARKET) else 1)
        for passes, marker in ((True, "o"), (False, "x")):
            ax.plot(rows.growth, np.where(rows.passes == passes, cost, np.nan), marker, color=colour, clip_on=False)
    ax.plot([], [], "x", color=GREY, label="Fails the test")
    ax.set_yscale("symlog", linthresh=100, linscale=0.4)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlabel(f"Growth (times the scenario's {about['grow']})")
    ax.set_ylabel(f"{'Yearly cost' if periods else 'Cost'} to the DSO ({about['currency']})")
    ax.set_ylim(bottom=min(plan.choice.period_cost.min(), 0))
    if not periods:
        ax.set_title(f"Building is per year. The market's cost covers only the {about['days']} days played.")
    add_legend(figure, columns=4)
    return figure
