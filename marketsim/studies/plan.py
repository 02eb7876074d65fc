"""The planner's questions: how much more fits, and is the market cheaper than copper?"""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.agents.plugins import designs
from marketsim.agents.setup import Setup
from marketsim.errors import InputError, SolverError
from marketsim.grid.feeder import Bus, Line
from marketsim.inputs.cases import records_table
from marketsim.inputs.loading import Loaded, ScenarioLike, load_scenario
from marketsim.market.rules import NO_MARKET
from marketsim.scenario.homes import count_all_homes, describe_devices, devices_by_kind
from marketsim.scenario.limits import named_limits_kva
from marketsim.scenario.plan import DEFAULT_COSTS, PlanKeys
from marketsim.schema import MAX_DEVICES
from marketsim.store import given
from marketsim.store.earlier import run_again_notes
from marketsim.store.files import csv_text
from marketsim.store.folder import ResultFolder, claim
from marketsim.studies.planning import choice
from marketsim.studies.planning.choice import BOTH, BUILD, MARKET
from marketsim.studies.planning.hosting import hosting_capacity
from marketsim.studies.planning.reinforcement import Site, as_upgrades, reinforce, worst_part
from marketsim.studies.planning.result import HOSTING_COLUMNS, Plan, on_hosting, on_reinforcement
from marketsim.studies.planning.trials import TOTALS, grown, trial
from marketsim.studies.run import Progress
from marketsim.studies.screening import rank_days
from marketsim.studies.tasks import Tasks, identity, open_tasks


def plan(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Plan:
    """Find the hosting capacity under each design, a cheap reinforcement, and which of them costs less.

    The scenario's section `plan` holds the test and the unit costs.
    If `out` holds part of the work, only the rest is done.
    """
    with claim(out, "plan", force=force, resume=not force) as folder, open_tasks(folder, workers, scheduler) as tasks:
        loaded = load_scenario(scenario, overrides)
        planner = _Planner(loaded, tasks, progress or (lambda *_: None))
        if folder:
            folder.start({"name": loaded.setup.name, "inputs": given.describe(loaded)}, loaded.paths, _comparable)
            folder.write(given.given_files(loaded))
        found = planner.answer()
        if folder:
            found = replace(found, notes=(*run_again_notes(folder.manifest()), *found.notes))
            _write(folder, found, planner.site, loaded)
    return found


def _comparable(inputs: dict[str, Any]) -> dict[str, Any]:
    return given.comparable(inputs) | {"plan": PlanKeys(**inputs["scenario"]["plan"]).model_dump(mode="json")}


class _Planner:
    def __init__(self, loaded: Loaded, tasks: Tasks, tell: Progress) -> None:
        scenario, setup = loaded.scenario, loaded.setup
        self.loaded, self.tasks, self.tell, self.keys, self.own = loaded, tasks, tell, scenario.plan, 1.0
        self.designs = designs(setup.plugins)
        own_design = () if "designs" in self.keys.model_fields_set else (setup.rules.design,)
        self.keys = self.keys.model_copy(update={"designs": tuple(dict.fromkeys((*self.keys.designs, *own_design)))})
        if self.keys.grow == "fleets":
            self.own = scenario.rebound.fleet_size_scale
            devices = sum(portfolio.siting.count(1.0) for portfolio in setup.portfolios)
            most = min(self.keys.most_growth, MAX_DEVICES / max(devices, 1))
            self.keys = self.keys.model_copy(update={"most_growth": most})
        if not (setup.fleets if self.keys.grow == "fleets" else any(g.is_solar and g.kw for g in setup.generators)):
            other = "solar" if self.keys.grow == "fleets" else "fleets"
            raise InputError(
                f"{scenario.document.where(('plan', 'grow'))}: the scenario has no {self.keys.grow} to grow. "
                f"Add some, or set plan.grow: {other}."
            )
        net = copy.copy(loaded.source.net)
        if net is not None:
            net.pop("profiles", None)  # large, and no worker needs them
        grid = scenario.grid.model_copy(update={"limits_kva": named_limits_kva(loaded.source.grid, scenario.grid)})
        self.setup, self.site = setup, Site(setup.feeder, grid, net)

    def _do(self, words: str, jobs: Mapping[Any, Callable[[], dict[str, Any]]]) -> dict[Any, dict[str, Any]]:
        names = {identity(words, key): key for key in jobs}
        self.tasks.finish(names, lambda name: jobs[names[name]], lambda done, total: self.tell(done, total, words))
        results = {key: self.tasks.results[name] for name, key in names.items()}
        for key, result in results.items():
            if isinstance(result, Exception):
                raise SolverError(f"Planning failed at {words}, {key}: {type(result).__name__}: {result}") from result
        return results

    def _grown(self, factor: float) -> Setup:
        return grown(self.setup, self.keys, factor)

    def answer(self) -> Plan:
        setup, keys = self.setup, self.keys
        ranked = self._do("the worst days", {"all": partial(rank_days, self._grown(1.5 * self.own))})["all"]
        worst = list(dict.fromkeys([ranked["by_excess"][0], ranked["by_peak"][0]]))
        hosting = self._do(
            "hosting capacity",
            {d: partial(hosting_capacity, setup, keys, d, worst, self.own) for d in (*keys.designs, NO_MARKET)},
        )
        periods = choice.periods_a_year(keys, len(setup.days))
        reinforcement, options = self._options(hosting, periods)
        table = pd.DataFrame(
            [self._hosting_row(d, hosting[d]) for d in (NO_MARKET, *keys.designs)],
            columns=[*HOSTING_COLUMNS, *TOTALS, "homes", "devices_by_kind"],
        )
        findings = (
            *choice.conclude(options, table.factor[0], len(setup.days), periods, setup.currency),
            *on_hosting(table, keys.grow),
            on_reinforcement(reinforcement, setup.currency),
        )
        remarks = [f"{design}, {found['remarks']}" for design, found in hosting.items() if found["remarks"]]
        about = {
            "name": setup.name,
            "currency": setup.currency,
            "days": len(setup.days),
            "grow": keys.grow,
            "periods_per_year": periods,
            "designs": {name: self.designs[name].about() for name in keys.designs},
        }
        notes = (*self.loaded.notes, *self._notes(reinforcement), *remarks)
        return Plan(table, reinforcement, options, choice.assumptions(keys, setup.currency), findings, notes, about)

    def _hosting_row(self, design: str, found: dict[str, Any]) -> dict[str, Any]:
        setup = self._grown(found["factor"])
        sizes = {
            "devices": sum(f.devices for f in setup.fleets),
            "devices_by_kind": devices_by_kind(setup),
            "homes": count_all_homes(setup),
            "solar_kw": sum(g.capacity_kw or 0.0 for g in setup.generators if g.is_solar),
        }
        return found | sizes | {"design": design, "fleet_size_scale": setup.rebound.fleet_size_scale}

    def _options(
        self, hosting: dict[str, dict[str, Any]], periods: float | None
    ) -> tuple[dict[str, Any], pd.DataFrame]:
        """A design that is blind to the rebound is not played beyond its capacity, where it only adds violations."""
        keys, capacity = self.keys, {design: found["factor"] for design, found in hosting.items()}
        levels = choice.growth_levels(keys, capacity, self.own)
        part = {g: choice.partial_growth(g, capacity) for g in levels if MARKET in capacity and g > capacity[NO_MARKET]}
        built = self._do(
            "reinforcement",
            {
                g: partial(reinforce, self._grown(g), self.site, keys)
                for g in sorted({self.own, *levels, *part.values()})
            },
        )
        setups = {
            (g, d): self._grown(g)
            for d in keys.designs
            for g in levels[::-1]
            if self.designs[d].sees_rebound or g <= capacity[d]
        }
        parts = {g: worst_part(built[g], built[smaller], keys) for g, smaller in part.items()}
        for g, some_of_it in parts.items():
            if some_of_it:
                setups[g, BOTH] = replace(
                    self._grown(g), feeder=self.site.upgraded(as_upgrades(some_of_it["upgrades"]))
                )
        known = {(capacity[d], d): hosting[d] for d in keys.designs if hosting[d]["passes"]}
        jobs = {
            key: partial(trial, [setup], keys, MARKET if key[1] == BOTH else key[1], to_the_end=True)
            for key, setup in setups.items()
            if key not in known
        }
        played, rows = known | self._do("the options", jobs), []
        for g in levels:
            row = partial(choice.option_row, g, full_cost=built[g]["yearly_cost"], periods=periods)
            rows.append(row(BUILD, built[g], None))
            rows += [row(BOTH, parts[g], played[g, BOTH])] if (g, BOTH) in setups else []
            rows += [
                row(d, None, played[g, d], unpaid=self.designs[d].households_bear_it)
                for d in keys.designs
                if (g, d) in setups
            ]
        return built[self.own], pd.DataFrame(rows, columns=choice.COLUMNS).astype(
            dict.fromkeys(choice.COLUMNS[3:-1], float)
        )

    def _notes(self, reinforcement: dict[str, Any]) -> Iterator[str]:
        keys, spec, lengths = (
            self.keys,
            self.site.spec,
            [line.length_km for line in self.site.feeder.lines if line.length_km],
        )
        yield f"As the scenario stands: {' '.join(describe_devices(self.setup)) or 'no devices.'}"
        if self.setup.currency != "EUR" and not all(getattr(keys, name) for name in DEFAULT_COSTS):
            yield (
                f"The default unit costs are in EUR, and are not converted to {self.setup.currency}. Set them "
                "under `plan`."
            )
        if len(lengths) > 2 and set(lengths) == {1.0}:
            yield (
                "Every line is 1 km long, which looks like a placeholder. Give true values of length_km, or the "
                "cables' costs mean little."
            )
        if spec.limit_scale != 1:
            yield f"grid.limit_scale of {spec.limit_scale:g} also applies to the new cables and transformers."
        if named := [up["line"] for up in reinforcement["upgrades"] if up["line"] in spec.limits_kva]:
            yield (
                f"The reinforced grid holds the limits of {', '.join(named)} itself. To run it, take them out of "
                "grid.limits_kva."
            )


def _write(folder: ResultFolder, found: Plan, site: Site, loaded: Loaded) -> None:
    for name in ("hosting", "upgrades", "choice"):
        folder.write_csv(name, getattr(found, name))
    upgrades = as_upgrades(found.reinforcement["upgrades"])
    if found.reinforcement["confirmed"] and site.net is not None:
        import pandapower

        folder.write({"reinforced.json": pandapower.to_json(replace(site, net=loaded.source.net).network(upgrades))})
    elif found.reinforcement["confirmed"]:
        feeder, scale = site.upgraded(upgrades), site.spec.limit_scale
        lines = records_table(Line, feeder.lines).assign(limit_kva=lambda table: table.limit_kva / scale)
        folder.write(
            {
                "reinforced/buses.csv": csv_text(records_table(Bus, feeder.buses)),
                "reinforced/lines.csv": csv_text(lines),
            }
        )
    folder.write_json("outcome", found.to_dict())
