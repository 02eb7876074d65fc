"""The report of a run, or of one cleared case."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import pandas as pd

from marketsim.errors import InputError, condense
from marketsim.market.settlement import DSO
from marketsim.report import day, explorer, feeder, money, overview, phases, words
from marketsim.report.extremes import Extremes, inputs_of, room_left
from marketsim.report.layout import own_places
from marketsim.report.page import Page, Section
from marketsim.results.run import Run, is_congested
from marketsim.summary import count

MOST_REMARKS = 20
NOTABLE_ERROR_PU = 1e-4


def run_page(run: Run, date: str | None) -> Page:
    single = run.manifest["kind"] == "clear"
    currency = run.manifest["currency"]
    numbers = ("cost", "congestion_cost", "loss_cost", "lower_bound", "gap", "shed_kwh")
    days = run.days.astype(dict.fromkeys(numbers, float))
    date = chosen_date(run, date)
    is_calm = not (single or is_congested(days).any() or days.violations_delivered.any())
    dispatch = run.part("dispatch", [date])
    kinds = dict(zip(dispatch.unit, dispatch.kind, strict=True)) | {DSO: DSO}
    earned = money.balances(run.table("payments"), kinds)
    violations = run.table("violations")
    diverged = violations.query("kind == 'no_convergence'").stage.value_counts()
    extremes = cache(partial(Extremes.of, run))

    answer = words.answer(days, money.paid_by_the_dso(earned), currency, single)
    page = Page(_title(run), words.headline(run), answer)
    if is_calm:
        page.answer[:0] = room_left(run, extremes())
    page.answer += _on_the_flow(run, violations, diverged)
    page.sections += _overview(run, days, extremes, diverged, is_calm)
    page.sections += _day_sections(run, date, is_calm)
    page.sections += _figures_for_print(run, date, dispatch)
    if len(earned):
        draw = partial(money.draw_money, earned, kinds, currency)
        text = "The TSO trades the energy that the others replaced or added."
        if days.blocks_accepted.any():
            text += " Blocks are paid as bid, net of their rebound's energy."
        is_shown = earned.abs().max(axis=None) >= words.LEAST_MONEY
        page.sections.append(Section("Who paid for what", text, "money", draw, is_shown=is_shown))
    if not (single or is_calm):
        text = "The gap is how much cheaper the best dispatch could be at most. days.csv has more columns."
        page.sections.append(Section("All days", text, table=_day_table(days, currency)))
    page.sections += _what_was_played(run)
    _add_notes(page, run)
    return page


def chosen_date(run: Run, date: str | None) -> str:
    """By default the day that left most violations, or else the dearest, or else the most loaded."""
    days = run.days
    if date is None:
        order = ["violations_delivered", "congestion_cost", "violations_before", "max_loading_before_percent"]
        ranked = days.astype(dict.fromkeys(order, float)).assign(is_unsolved=days.cost.isna())
        return str(ranked.sort_values(["is_unsolved", *order]).date.iloc[-1])
    if date not in set(days.date):
        raise InputError(
            f"{run.folder or run.manifest['name']}: there is no day {date}. The results run from "
            f"{days.date.iloc[0]} to {days.date.iloc[-1]}."
        )
    return date


def _title(run: Run) -> str:
    name, inputs = run.manifest["name"], run.manifest["inputs"]
    if not (scenario := inputs.get("scenario")):
        return f"{name} · model {inputs['clearing']['model']}"
    period = f"{run.days.date.iloc[0]} to {run.days.date.iloc[-1]}"
    return f"{name} · {period} · {scenario['market']['design']} · model {scenario['clearing']['model']}"


def _on_the_flow(run: Run, violations: pd.DataFrame, diverged: pd.Series) -> Iterator[str]:
    if run.has_phases:
        yield from phases.on_phases(violations)
    if diverged.get("before", 0):
        yield (
            f"In {count(diverged['before'], 'step')} the schedule is so heavy that the voltage collapses: its "
            "power flow has no solution. Each counts as one violation, and is marked in the figures."
        )
    if run.manifest["kind"] == "clear":
        error_pu = day.model_error_pu(run.table("voltages")).max()
        if error_pu > NOTABLE_ERROR_PU:
            yield f"The model's voltages are up to {error_pu:.2g} p.u. from those in AC."


def _overview(
    run: Run, days: pd.DataFrame, extremes: Callable[[], Extremes], diverged: pd.Series, is_calm: bool
) -> Iterator[Section]:
    single = run.manifest["kind"] == "clear"
    grid = run.manifest["feeder"]
    fleet_buses = {fleet["bus"] for fleet in run.manifest.get("fleets", ())}
    stages = {"before": "Before"} if not is_calm else {}
    stages["delivered"] = "As cleared" if single else "As delivered"
    where = "at the network's own coordinates" if own_places(grid) else "by connection, not by distance"
    text = f"The worst that each line and bus saw in an AC power flow. The buses are drawn {where}."
    yield Section(
        "The feeder", text, "feeder", lambda: feeder.draw_feeder(grid, fleet_buses, extremes(), diverged, stages)
    )
    if is_calm:
        outdoor_c = inputs_of(run).groupby("date").outdoor_c.mean()
        yield Section(
            "Day by day", "", "calendar", partial(overview.draw_calm_days, days, outdoor_c), is_shown=len(days) > 1
        )
    elif not single:
        draw = partial(overview.draw_calendar, days, run.manifest["currency"])
        text = "On a day without violations the market stays shut."
        yield Section("Day by day", text, "calendar", draw, is_shown=len(days) > 1)


def _day_sections(run: Run, date: str, is_calm: bool) -> Iterator[Section]:
    single = run.manifest["kind"] == "clear"
    minutes = run.manifest["step_minutes"]
    when = "" if single else f" on {date}"
    text = "Point at a curve to read its values, and drag to zoom."
    explore = partial(explorer.explorer, run, date)
    if len(explorer.dates_to_list(run, date)) > 1:
        yield Section("Any congested day", f"Pick a day from the list. {text}", explore=explore)
    else:
        heading = f"The tightest day, {date}" if is_calm else f"The day, {date}"
        yield Section("The day" if single else heading, text, explore=explore)
    if run.has_phases:
        after = "cleared" if single else "delivered"
        draw = partial(phases.draw_phases, run.part("phases", [date]), run.manifest["feeder"], minutes, after)
        yield Section(f"Each phase{when}", "At the bus and the line that come closest to a limit.", "phases", draw)
    if not single and len(caps := run.part("caps", [date])):
        text = "The most and the least that each fleet may draw. Comfort and the cars' departures come first."
        yield Section(f"Caps{when}", text, "caps", partial(day.draw_caps, caps, minutes))
    if len(temperatures := run.part("temperatures", [date])):
        text = "A device at the edge of its band ignores blocks and caps. Only shedding and dimming override it."
        draw = partial(day.draw_temperatures, temperatures, minutes)
        yield Section(f"Fleet temperatures{when}", text, "temperatures", draw, is_shown=not is_calm)


def _figures_for_print(run: Run, date: str, dispatch: pd.DataFrame) -> Iterator[Section]:
    """The page has the same in its interactive figure."""
    minutes, grid = run.manifest["step_minutes"], run.manifest["feeder"]
    if (dispatch.cleared_kw != dispatch.schedule_kw).any():
        yield Section.unshown("regulation", partial(day.draw_regulation, dispatch, minutes))
    if len(blocks := run.part("blocks", [date])):
        yield Section.unshown("blocks", partial(day.draw_blocks, blocks, dispatch.step.max(), minutes))
    flows = run.part("flows", [date])
    if flows.before_percent.max() > 0:
        stages = ["before", "cleared"] if run.manifest["kind"] == "clear" else ["before", "cleared", "delivered"]
        yield Section.unshown("line", partial(day.draw_line, flows, minutes, stages))
    voltages = phases.tightest_phase(run.part("voltages", [date]), grid["buses"])
    yield Section.unshown("voltage", partial(day.draw_voltage, voltages, grid["buses"], grid["pcc"], minutes))


def _what_was_played(run: Run) -> Iterator[Section]:
    if design := run.manifest.get("design"):
        yield Section(f"Design: {design['label']}", design["description"])
    if devices := run.manifest.get("devices"):
        yield Section("Homes and devices", " ".join(devices))


def _add_notes(page: Page, run: Run) -> None:
    remarked = run.days[run.days.remarks != ""]
    if not (scenario := run.manifest["inputs"].get("scenario")):
        page.answer += list(remarked.remarks)
        return
    page.notes += [f"{row.date}: {row.remarks}" for row in remarked.head(MOST_REMARKS).itertuples()]
    if len(remarked) > MOST_REMARKS:
        page.notes.append(f"days.csv has remarks on {len(remarked) - MOST_REMARKS} more days.")
    synthetic = "" if scenario["prices"]["file"] else "The day-ahead price is synthetic."
    page.notes += filter(None, [scenario["description"], synthetic, *condense(run.notes)])
    if len(run.days) < scenario["days"]:
        page.answer.insert(0, f"This run is unfinished: it has {len(run.days)} of {scenario['days']} days.")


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
        del names["cost_without_blocks"], names["blocks_accepted"]
    status = days.status.mask((days.status == "calm") & is_congested(days), "calm after orders")
    return (
        days.assign(status=status, gap=days.cost - days.lower_bound)
        .reindex(columns=list(names))
        .round(2)
        .rename(columns=names)
    )
