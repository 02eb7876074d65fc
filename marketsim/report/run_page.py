"""The report of a run, or of one cleared case."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from marketsim.errors import InputError, condense
from marketsim.market.settlement import DSO
from marketsim.report import day, explorer, feeder, overview, phases, words
from marketsim.report.page import Page, Section
from marketsim.results.run import Run
from marketsim.store.folder import DAY_TABLES
from marketsim.summary import count

MOST_REMARKS = 20


def run_page(run: Run, date: str | None) -> Page:
    manifest, currency, single = run.manifest, run.manifest["currency"], run.manifest["kind"] == "clear"
    days = run.days.astype(
        dict.fromkeys(("cost", "congestion_cost", "loss_cost", "lower_bound", "gap", "shed_kwh"), float)
    )
    if date is not None and date not in set(days.date):
        raise InputError(
            f"{run.folder or manifest['name']}: there is no day {date}. The results run from "
            f"{days.date.iloc[0]} to {days.date.iloc[-1]}."
        )
    date = (
        date or days.sort_values(["congestion_cost", "violations_before", "max_loading_before_percent"]).date.iloc[-1]
    )
    tables = {name: run.part(name, [date]) for name in DAY_TABLES}
    kinds = dict(zip(tables["dispatch"].unit, tables["dispatch"].kind, strict=True)) | {DSO: DSO}
    payments = run.table("payments")
    from_dso = _earned(payments[(payments.payer == DSO) | (payments.payee == DSO)]).drop(DSO, errors="ignore")

    page = Page(
        manifest["name"],
        words.headline(days, single, currency),
        words.answer(days, from_dso.groupby(kinds).sum(), currency, single),
    )
    violations = run.table("violations")
    page.answer += phases.on_phases(violations) if run.has_phases else []
    diverged = violations.query("kind == 'no_convergence'").stage.value_counts()
    if diverged.get("before", 0):
        page.answer.append(
            f"In {count(diverged['before'], 'step')} the schedule is so heavy that the voltage collapses: its "
            "power flow has no solution. Each counts as one violation, and is marked in the figures."
        )
    if design := manifest.get("design"):
        page.sections.append(Section(f"Design: {design['label']}", design["description"]))
    if devices := manifest.get("devices"):
        page.sections.append(Section("Homes and devices", " ".join(devices)))
    where = (
        "at the network's own coordinates"
        if feeder.own_places(manifest["feeder"])
        else "by connection, not by distance"
    )
    text = f"The worst that each line and bus saw in an AC power flow. The buses are drawn {where}."
    page.sections.append(Section("The feeder", text, "feeder", partial(_draw_feeder, run, diverged, single)))
    if not single:
        calendar = partial(overview.draw_calendar, days, currency)
        page.sections.append(
            Section(
                "Congestion and cost, day by day",
                "On a day without violations the market stays shut.",
                "calendar",
                calendar,
            )
        )
    text = "Point at a curve to read its values, and drag to zoom."
    title, text = ("The day", text) if single else ("Any congested day", f"Pick a day from the list. {text}")
    page.sections.append(Section(title, text, explore=partial(explorer.explorer, run, date)))
    page.sections += _day_sections(tables, manifest, "" if single else f" on {date}", single)
    if run.has_phases:
        after = "cleared" if single else "delivered"
        draw = partial(
            phases.draw_phases, run.part("phases", [date]), manifest["feeder"], manifest["step_minutes"], after
        )
        text = "At the bus and the line that come closest to a limit."
        page.sections.append(Section("Each phase" + f" on {date}" * (not single), text, "phases", draw))
    if not single and len(caps := run.part("caps", [date])):
        text = "The most and the least that each fleet may draw. Comfort and the cars' departures come first."
        page.sections.append(
            Section(f"Caps on {date}", text, "caps", partial(day.draw_caps, caps, manifest["step_minutes"]))
        )
    if len(earned := _earned(payments)):
        text = (
            "Paid as bid. Aggregators pay for their rebound energy; "
            "the TSO's balance is the energy that the others replaced or added."
        )
        page.sections.append(
            Section("Who paid and who earned", text, "money", partial(overview.draw_money, earned, kinds, currency))
        )
    if not single:
        page.sections.append(
            Section(
                "All days",
                "The gap is how much cheaper the best dispatch could be at most. days.csv has more columns.",
                table=_day_table(days, currency),
            )
        )

    remarks = [row.remarks if single else f"{row.date}: {row.remarks}" for row in days[days.remarks != ""].itertuples()]
    (page.answer if single else page.notes).extend(remarks[:MOST_REMARKS])
    if len(remarks) > MOST_REMARKS:
        page.notes.append(f"days.csv has remarks on {len(remarks) - MOST_REMARKS} more days.")
    if scenario := manifest["inputs"].get("scenario"):
        page.title += (
            f" · {days.date.iloc[0]} to {days.date.iloc[-1]} · {scenario['market']['design']} · model "
            f"{scenario['clearing']['model']}"
        )
        page.notes += filter(
            None,
            [
                scenario["description"],
                "" if scenario["prices"]["file"] else "The day-ahead price is synthetic.",
                *condense(run.notes),
            ],
        )
        if len(days) < scenario["days"]:
            page.answer.insert(0, f"This run is unfinished: it has {len(days)} of {scenario['days']} days.")
    else:
        page.title += f" · model {manifest['inputs']['clearing']['model']}"
    return page


def _earned(payments: pd.DataFrame) -> pd.Series:
    return payments.groupby("payee").amount.sum().sub(payments.groupby("payer").amount.sum(), fill_value=0)


def _draw_feeder(run: Run, diverged: pd.Series, single: bool) -> Figure:
    """Read a month at a time, so that years fit in memory."""
    dates = list(run.days.date)

    def extremes(table: str, element: str, unit: str) -> Any:
        columns = {f"{stage}_{unit}": stage for stage in ("before", "delivered")}
        months = (
            run.part(table, dates[k : k + 31], [element, *columns]).groupby(element) for k in range(0, len(dates), 31)
        )
        return (
            pd.concat([part for month in months for part in (month.min(), month.max())])
            .rename(columns=columns)
            .groupby(element)
        )

    voltages = extremes("voltages", "bus", "pu")
    highest = extremes("voltages", "bus", "highest_pu") if run.has_phases else voltages
    worst = {"loading": extremes("flows", "line", "percent").max(), "low": voltages.min(), "high": highest.max()}
    fleet_buses = {fleet["bus"] for fleet in run.manifest.get("fleets", ())}
    return feeder.draw_feeder(
        run.manifest["feeder"], fleet_buses, worst, diverged, "As cleared" if single else "As delivered"
    )


def _day_sections(
    tables: dict[str, pd.DataFrame], manifest: dict[str, Any], when: str, single: bool
) -> Iterator[Section]:
    minutes, grid, dispatch = manifest["step_minutes"], manifest["feeder"], tables["dispatch"]
    judge = grid.get("judge")
    if (dispatch.cleared_kw != dispatch.schedule_kw).any():
        text = "Up is more infeed or less consumption. The TSO balances the rest, and supplies the losses."
        yield Section(f"Regulation{when}", text, "regulation", partial(day.draw_regulation, dispatch, minutes))
    if len(tables["blocks"]):
        text = "A fleet responds, makes up for it in a rebound, and then rests."
        yield Section(
            f"Accepted blocks{when}",
            text,
            "blocks",
            partial(day.draw_blocks, tables["blocks"], dispatch.step.max(), minutes),
        )
    if tables["flows"].before_percent.max() > 0:
        stages = ["before", "cleared"] if single else ["before", "cleared", "delivered"]
        yield Section(
            f"The most loaded line{when}",
            f"On its most loaded phase. {judge} checked the tightest steps."
            if judge
            else "All curves are pandapower's.",
            "line",
            partial(day.draw_line, tables["flows"], minutes, stages),
        )
    voltages = phases.tightest_phase(tables["voltages"], grid["buses"])
    voltage = partial(day.draw_voltage, voltages, grid["buses"], grid["pcc"], minutes)
    yield Section(f"Voltage{when}", "At the bus that comes closest to a limit.", "voltage", voltage)
    if len(tables["temperatures"]):
        figure = partial(day.draw_temperatures, tables["temperatures"], minutes)
        yield Section(
            f"Fleet temperatures{when}",
            "A device at the edge of its band ignores the blocks; only load shedding overrides it.",
            "temperatures",
            figure,
        )


def _day_table(days: pd.DataFrame, currency: str) -> pd.DataFrame:
    names = {
        "date": "Date",
        "status": "Status",
        "violations_before": "Violations before",
        "violations_cleared": "As cleared",
        "violations_delivered": "As delivered",
        "blocks_accepted": "Blocks",
        "shed_kwh": "Shed (kWh)",
        "congestion_cost": f"Congestion ({currency})",
        "cost_without_blocks": f"Without blocks ({currency})",
        "loss_cost": f"Losses ({currency})",
        "gap": f"Gap ({currency})",
    }
    if not days.blocks_accepted.any():
        del names["cost_without_blocks"]
    return days.assign(gap=days.cost - days.lower_bound).reindex(columns=list(names)).rename(columns=names)
