"""The report of a plan: the verdict, and then what it rests on."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from marketsim.report import plan_figures as figures
from marketsim.report.page import Page, Section
from marketsim.scenario.homes import kinds_in_words
from marketsim.studies.plan.result import Plan
from marketsim.studies.plan.sizes import HOMES
from marketsim.studies.plan.words import label_of, money, on_turning_points, size_of
from marketsim.summary import count

UNIT_COSTS = {
    "lv_cable_per_km": "A km of low-voltage cable, with its trench",
    "mv_cable_per_km": "A km of medium-voltage cable, with its trench",
    "lv_extra_cable_per_km": "A km of each further low-voltage cable in that trench",
    "mv_extra_cable_per_km": "A km of each further medium-voltage cable in that trench",
    "lv_transformer": "A transformer of 630 kVA",
    "mv_transformer": "A transformer of 40 MVA",
    "regulating_transformer": "A regulating transformer",
    "fixed_cost": "Setting up each site",
    "interest": "Interest",
    "lifetime_years": "Lifetime of the works",
}


def plan_page(plan: Plan) -> Page:
    """A plan of release 0.2 has no background, and so only some of the sections."""
    sections = [_hosting(plan)]
    if plan.background:
        sections += [*_works(plan), _period(plan)]
    sections.append(_choice(plan))
    if points := list(on_turning_points(plan) if len(plan.turning_points) else ()):
        text = "One price moves at a time, while the works and what is bought stay as they are."
        sections.append(Section("When the verdict turns", text, points=points))
    costs = plan.assumptions.assign(what=plan.assumptions.key.map(UNIT_COSTS))[
        ["what", "value", "unit", "source", "key"]
    ]
    sections.append(
        Section(
            "What is assumed",
            "Set your own values in the scenario's section plan.",
            table=costs.rename(columns=str.capitalize),
            points=list(_assumed(plan)) if plan.background else [],
        )
    )
    if designs := plan.about["designs"]:
        table = pd.DataFrame(designs.values()).assign(label=[label_of(plan, key) for key in designs], key=list(designs))
        sections.append(Section("The designs", "", table=table.rename(columns=str.capitalize)))
    title = f"{plan.about['name']} · plan · {count(plan.about['days'], 'day')}"
    return Page(title, plan.findings[0], list(plan.findings[1:]), sections, list(plan.notes))


def _hosting(plan: Plan) -> Section:
    rows = figures.capacities(plan)
    table = pd.DataFrame({"With": rows.label, plan.about["counted_in"].capitalize().replace("Kw", "kW"): rows["size"]})
    if plan.about["grow"] == "fleets" and "devices_by_kind" in rows:
        table["Devices"] = rows.devices_by_kind.map(kinds_in_words)
    if "gain_over_no_dr" in rows and rows.gain_over_no_dr.notna().any():
        table["Added by demand response (%)"] = (100 * rows.gain_over_no_dr.astype(float)).round()
    table["What fails next"] = rows.limit
    placements = plan.about.get("test", {}).get("placements", 1)
    text = f"The bars are the median of {placements} random placements of the devices, and the whiskers their range."
    text = text if placements > 1 else "For one placement of the devices."
    return Section("How much fits", text, "hosting", partial(figures.draw_hosting, plan), table.round(2))


def _works(plan: Plan) -> Iterator[Section]:
    if not (stages := figures.stages_of_works(plan)):
        return
    rows = pd.concat(stages.values(), keys=stages).reset_index(level=0, names="when")
    how = rows.replaces.map({True: "in place of the old", False: "beside the old"})
    how = how.mask(rows.tap_move != 0, rows.tap_move.map("{:+.0f} positions; + raises the voltage".format))
    how = how.mask(
        rows.v_min_pu.notna(), "keeping " + rows.v_min_pu.astype(str) + " to " + rows.v_max_pu.astype(str) + " p.u."
    )
    table = pd.DataFrame(
        {
            "When": rows.when,
            "Where": rows.line,
            "What": rows.equipment.where(rows.number < 2, rows.number.astype(str) + " × " + rows.equipment),
            "How": how,
            "Length (m)": (1e3 * rows.length_km.astype(float)).round(),
            f"Investment ({plan.about['currency']})": rows.investment.round(),
        }
    )
    text = "The works of the cheapest option. Where that has none, the cheapest works that would need no market."
    yield Section("What to build", text, "works", partial(figures.draw_works, plan), table)


def _period(plan: Plan) -> Section:
    outdoor_c, about = pd.Series(plan.background["outdoor_c"]), plan.about
    text = (
        f"What fits was counted on {count(about['days'], 'day')} from {about['start']}, at a mean of "
        f"{outdoor_c.mean():.1f} °C and a lowest of {outdoor_c.min():.1f} °C. The curve shows how much of its room the "
        "tightest line or voltage uses today, if nobody acts."
    )
    return Section("The days that were studied", text, "period", partial(figures.draw_period, plan))


def _choice(plan: Plan) -> Section:
    rows, currency = plan.choice, plan.about["currency"]
    failure = (rows.limit.fillna("") + " on " + rows.date.fillna("")).astype(str).str.strip().str.removeprefix("on")
    columns = {
        plan.about["counted_in"].capitalize().replace("Kw", "kW"): rows["size"].round(2 * (not plan.background)),
        "Option": [label_of(plan, option) for option in rows.option],
        "Passes": ("no: " + failure).str.removesuffix(": ").mask(rows.passes, "yes"),
        f"Investment ({currency})": rows.investment,
        "Building a year": rows.building_cost,
    }
    if rows.yearly_cost.notna().any():
        columns |= {"Market a year": rows.yearly_market_cost, "Losses a year": rows.yearly_loss_cost}
        columns["Total a year"] = rows.yearly_cost
    else:
        columns |= {"Market in these days": rows.period_cost, "Losses in these days": rows.loss_cost}
        columns["Such periods a year that pay for building"] = rows.periods_to_pay.where(rows.passes)
    table = pd.DataFrame(columns | {"Who bears it": rows.borne_by, "Works": rows.works.fillna("")})
    numbers = table.iloc[:, 3:-2].astype(float)
    table[numbers.columns] = numbers.round(1).mask(numbers.abs() >= 10, numbers.round())
    text = "Each option that passes the test, beside the losses that the grid would have as it is."
    return Section("Build or buy", text, "choice", partial(figures.draw_choice, plan), table)


def _assumed(plan: Plan) -> Iterator[str]:
    about, test = plan.about, plan.about["test"]
    if about["counted_in"] == HOMES:
        yield (
            "All kinds of device grow in step. The number of homes is that of the most common kind. Beyond the "
            f"grid's {about['today']['homes']:,} homes, some have two."
        )
    else:
        yield f"The {size_of(plan, about['today']['size'])} of today grow in step, where they are."
    limits = [
        f"at most {count(test['allowed_violations'], 'violation')}"
        if test["allowed_violations"]
        else "no limit broken",
        f"at most {test['allowed_shed_kwh']:g} kWh cut off" if test["allowed_shed_kwh"] else "nobody cut off",
        f"cars at most {test['allowed_uncharged_kwh']:g} kWh short"
        if test["allowed_uncharged_kwh"]
        else "every car full",
        f"no device more than {test['allowed_outside_comfort_k']:g} K out of its comfort band for the grid's sake",
    ]
    if test["most_cost"] is not None:
        limits.append(f"a cost of at most {money(plan, test['most_cost'])}")
    if test["most_curtailed_kwh"] is not None:
        limits.append(f"at most {test['most_curtailed_kwh']:,.0f} kWh curtailed")
    yield f"To pass the test, the days studied must end with: {'; '.join(limits)}."
    if year := about["year"]:
        yield (
            f"Yearly costs are for the {year['days']} days from {year['start']}. Works and losses are checked on all "
            f"of them. A market is played on up to {year['played']} congested days, the worst among them, and its "
            "cost on the others is estimated from those."
        )
    elif about["periods_per_year"]:
        yield f"A year is taken to be {about['periods_per_year']:.3g} such periods, for the market and the losses."
    yield "Works and costs are for the devices as the scenario's own seed places them."
    yield "An investment counts by its annuity. Maintenance, metering and running the market are left out."
