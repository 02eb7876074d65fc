"""The planner's questions: how much more fits, and is the market cheaper than copper?"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from marketsim.agents.setup import Setup
from marketsim.errors import InputError
from marketsim.inputs.loading import Loaded, ScenarioLike, as_scenario, load_scenario
from marketsim.runs.growth import own_growth
from marketsim.runs.progress import Progress, progress_or_default
from marketsim.runs.year import in_the_worst_week, load_year
from marketsim.scenario.plan import PlanKeys
from marketsim.schema import MAX_DEVICES
from marketsim.store import given
from marketsim.store.folder import ResultFolder, claim
from marketsim.studies.cluster.tasks import open_tasks
from marketsim.studies.plan.answer import as_plan
from marketsim.studies.plan.choice import periods_a_year
from marketsim.studies.plan.planner import Planner
from marketsim.studies.plan.reinforcement import as_upgrades
from marketsim.studies.plan.result import Plan
from marketsim.studies.plan.site import Site
from marketsim.studies.plan.words import BASELINE

CSV_TABLES = ("hosting", "upgrades", "choice", "remedies", "placements", "works", "turning_points")


def plan(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
    worst_week: bool = False,
) -> Plan:
    """Find the hosting capacity under each design and after each kind of works, and which remedy costs least.

    The scenario's section `plan` holds the test and the unit costs. With `worst_week`, the hardest seven days of the
    year replace the scenario's. If `out` holds part of the work, only the rest is done.
    """
    tell = progress_or_default(progress, "Planning")
    with claim(out, "plan", force=force, resume=not force) as folder, open_tasks(folder, workers, scheduler) as tasks:
        chosen = as_scenario(scenario, overrides)
        tell(0, 0, "reading the inputs")
        loaded = load_scenario(chosen)
        keys = _completed_keys(loaded)
        if worst_week:
            tell(0, 0, "finding the worst week")
            week, note = in_the_worst_week(loaded.scenario, growing=True)
            loaded = load_scenario(week)
            loaded = replace(loaded, notes=(note, *loaded.notes))
        if folder:
            folder.start({"name": loaded.setup.name, "inputs": given.describe(loaded)}, loaded.paths, _comparable)
            folder.write(given.given_files(loaded))
        year, on_the_year = _year_of(loaded)
        planner = Planner(loaded.setup, year, Site.of(loaded), keys, own_growth(loaded.scenario), tasks, tell)
        found = as_plan(planner, planner.results(), (*loaded.notes, *on_the_year))
        if folder:
            _write(folder, found, planner.site, loaded)
    return found


def _comparable(inputs: dict[str, Any]) -> dict[str, Any]:
    """Each task is named after its design and seed, so a plan can go on with others."""
    keys = PlanKeys(**inputs["scenario"]["plan"]).model_dump(mode="json", exclude={"designs", "placements"})
    return given.comparable(inputs) | {"plan": keys}


def _completed_keys(loaded: Loaded) -> PlanKeys:
    scenario = loaded.scenario
    setup = loaded.setup
    keys = loaded.scenario.plan
    if not (setup.fleets if keys.grow == "fleets" else any(plant.is_solar and plant.kw for plant in setup.generators)):
        other = "solar" if keys.grow == "fleets" else "fleets"
        raise InputError(
            f"{scenario.document.where(('plan', 'grow'))}: the scenario has no {keys.grow} to grow. "
            f"Add some, or set plan.grow: {other}."
        )
    designs = [*keys.designs, *([] if "designs" in keys.model_fields_set else [setup.rules.design])]
    changes: dict[str, Any] = {"designs": tuple(dict.fromkeys([*designs, BASELINE] if designs else []))}
    if keys.grow == "fleets":
        devices = sum(portfolio.siting.count(1.0) for portfolio in setup.portfolios)
        changes["most_growth"] = min(keys.most_growth, MAX_DEVICES / devices)
        if (most := devices * max(keys.growth, default=0)) > MAX_DEVICES:
            where = scenario.document.where(("plan", "growth"))
            raise InputError(f"{where}: that makes {most:,.0f} devices, and the limit is {MAX_DEVICES:,}. Lower it.")
    changes["placements"] = keys.placements or (3 if sum(fleet.devices for fleet in setup.fleets) > 1000 else 5)
    if not (setup.fleets or any(dict(setup.forecast_error).values())):  # nothing depends on the seed
        changes["placements"] = 1
    return keys.model_copy(update=changes)


def _year_of(loaded: Loaded) -> tuple[Setup | None, list[str]]:
    keys = loaded.scenario.plan
    if periods_a_year(keys, len(loaded.setup.days)) or not keys.year_days:
        return None, []
    try:
        return replace(load_year(loaded.scenario), feeder=loaded.setup.feeder), []
    except InputError as error:
        remedy = "Give them for a year, or set plan.periods_per_year."
        return None, [f"There are no yearly costs, since the inputs do not cover a year. {remedy} The reason: {error}"]


def _write(folder: ResultFolder, found: Plan, site: Site, loaded: Loaded) -> None:
    for name in CSV_TABLES:
        folder.write_csv(name, getattr(found, name))
    if found.reinforcement["confirmed"]:
        folder.write(site.files(as_upgrades(found.reinforcement["upgrades"]), loaded.source.net))
    folder.write_json("background", found.background)
    folder.write_json("outcome", found.to_dict())
