"""The work of a plan, as tasks: hosting capacities, surveys of each growth, and the designs played at each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from marketsim.agents.plugins import designs
from marketsim.agents.setup import Setup
from marketsim.errors import SolverError
from marketsim.market.rules import NO_MARKET
from marketsim.runs.growth import grown
from marketsim.runs.progress import Progress
from marketsim.runs.screening import rank_days
from marketsim.runs.year import FORESEEN_GROWTH
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.cluster.tasks import Tasks, identity
from marketsim.studies.plan.choice import Level, growth_levels, periods_a_year
from marketsim.studies.plan.hosting import FEW_DAYS, PRECISION, hosting_capacity
from marketsim.studies.plan.reinforcement import as_upgrades
from marketsim.studies.plan.site import Site
from marketsim.studies.plan.sizes import sizes_at
from marketsim.studies.plan.survey import AS_IT_IS, BOTH, BUILD, WORKS_ALONE, survey
from marketsim.studies.plan.trials import Row, trial
from marketsim.studies.plan.year import play_year

Jobs = dict[tuple[Any, ...], Callable[[], dict[str, Any]]]
BySeed = dict[int, Row]
METHOD = 2
"""Part of each task's name, so that a resumed plan takes nothing from release 0.2."""


@dataclass(frozen=True, eq=False)
class Remedy:
    name: str
    works: dict[str, Any]
    hosting: BySeed


@dataclass(frozen=True, eq=False)
class Results:
    hosting: dict[str, BySeed]
    remedies: list[Remedy]
    levels: dict[float, Level]
    """Those that are compared, and the scenario's own."""
    options: list[Row]
    bought_with_works: str


@dataclass(frozen=True, eq=False)
class Planner:
    setup: Setup
    year: Setup | None
    site: Site
    keys: PlanKeys
    own: float
    """The scenario's growth."""
    tasks: Tasks
    tell: Progress

    @property
    def seeds(self) -> range:
        return range(self.setup.seed, self.setup.seed + (self.keys.placements or 1))

    def results(self) -> Results:
        keys, first = self.keys, self.setup.seed
        worst_days = self._worst_days()
        names = sorted((NO_MARKET, *keys.designs), key=self._effort, reverse=True)
        search = {name: partial(_hosting, self.setup, keys, name, worst_days) for name in names}

        jobs: Jobs = {("hosting", name, first): partial(search[name], first, self.own, 1.2) for name in names}
        done = self._do("how much fits", self._surveys([self.own]) | jobs)
        capacity = {name: done["hosting", name, first]["factor"] for name in names}
        compared = growth_levels(keys, self.own, capacity[NO_MARKET], max(capacity.values()))
        compared = compared if keys.growth else self._of_different_sizes(compared)

        others = [(name, seed) for name in names for seed in self.seeds[1:]]
        jobs = {
            ("hosting", n, seed): partial(search[n], seed, capacity[n] or self.own, PRECISION) for n, seed in others
        }
        done |= self._do("other placements, and what to build", self._surveys(compared) | jobs)
        hosting = {name: {seed: done["hosting", name, seed] for seed in self.seeds} for name in names}
        levels = {growth: self._level(growth, done["survey", growth]) for growth in sorted({self.own, *compared})}

        paid = [name for name in keys.designs if not designs(self.setup.plugins)[name].households_bear_it]
        with_works = max(paid, key=capacity.__getitem__, default="")
        remedies = self._remedies(levels)
        jobs = {}
        for growth in compared[::-1]:
            jobs |= self._plays(levels[growth], capacity, with_works)
        for name, works in remedies:
            rest = self.site, works["upgrades"], keys, worst_days, self.seeds, capacity[NO_MARKET] or self.own
            jobs["remedy", name, len(self.seeds), identity(works)] = partial(_hosting_after, self.setup, *rest)
        done = self._do("what each option costs", jobs)
        found = [result["seeds"] for key, result in done.items() if key[0] == "remedy"]
        return Results(
            hosting=hosting,
            remedies=[
                Remedy(*remedy, dict(zip(self.seeds, rows, strict=True)))
                for remedy, rows in zip(remedies, found, strict=True)
            ],
            levels=levels,
            options=[row for growth in compared for row in self._options(levels[growth], done, with_works)],
            bought_with_works=with_works,
        )

    def _do(self, words: str, jobs: Jobs) -> dict[tuple[Any, ...], dict[str, Any]]:
        names = {identity(METHOD, key): key for key in jobs}
        self.tasks.finish(names, lambda name: jobs[names[name]], lambda done, total: self.tell(done, total, words))
        results = {key: self.tasks.results[name] for name, key in names.items()}
        for key, result in results.items():
            if isinstance(result, Exception):
                raise SolverError(f"Planning failed at {key}: {type(result).__name__}: {result}") from result
        return results

    def _effort(self, design: str) -> tuple[bool, bool]:
        """Long tasks go first, so that no worker is left with one at the end."""
        kind = designs(self.setup.plugins).get(design)
        return (
            (False, False) if kind is None else (kind.sees_rebound and not kind.households_bear_it, design != "no-dr")
        )

    def _worst_days(self) -> list[int]:
        if len(self.setup.days) <= FEW_DAYS:
            return []
        job = partial(rank_days, grown(self.setup, self.keys, FORESEEN_GROWTH * self.own))
        ranked = self._do("the worst days", {("days",): job})["days",]
        return list(dict.fromkeys([ranked["by_excess"][0], ranked["by_peak"][0]]))

    def _of_different_sizes(self, growths: list[float]) -> list[float]:
        """Of those that give the same size, the scenario's own, or else the least."""
        preferred_last = sorted(growths, key=lambda growth: (growth == self.own, -growth))
        return sorted({sizes_at(self.setup, self.keys, growth)["size"]: growth for growth in preferred_last}.values())

    def _surveys(self, growths: list[float]) -> Jobs:
        return {("survey", g): partial(_survey, self.setup, self.year, self.site, self.keys, g) for g in growths}

    def _level(self, growth: float, surveyed: dict[str, Any]) -> Level:
        days = len(self.setup.days)
        size = sizes_at(self.setup, self.keys, growth)["size"]
        return Level(growth, size, surveyed, days, periods_a_year(self.keys, days))

    def _remedies(self, levels: Mapping[float, Level]) -> list[tuple[str, dict[str, Any]]]:
        """The taps as they are best at the largest growth, and the first reinforcement that is needed."""
        remedies = [
            (name, works) for name, works in levels[max(levels)].survey["remedies"].items() if works["upgrades"]
        ]
        builds = (level.survey["options"][BUILD] for level in levels.values())
        built = next((works for works in builds if works["investment"]), None)
        return remedies + ([(BUILD, {name: built[name] for name in built if name != "days"})] if built else [])

    def _plays(self, level: Level, capacity: dict[str, float], with_works: str) -> Jobs:
        """Beyond its capacity a design fails, so it is played there only at the scenario's own growth."""
        growth = level.growth
        hosts = (name for name in self.keys.designs if self._extent(growth) <= self._extent(capacity[name]))
        wanted = [(name, AS_IT_IS) for name in (self.keys.designs if growth == self.own else hosts)]
        wanted += [(with_works, BOTH)] if with_works and BOTH in level.survey["options"] else []
        jobs: Jobs = {}
        for design, grid in sorted(wanted, key=lambda pair: self._effort(pair[0]), reverse=True):
            upgrades = level.survey["options"][grid]["upgrades"]
            screened = level.days(grid, of_year=True)
            where = self.setup, self.year, self.site, upgrades
            jobs["play", growth, design, grid] = partial(_play, *where, self.keys, growth, design, screened)
        return jobs

    def _extent(self, growth: float) -> float:
        """Two growths with the same devices are one."""
        return growth if self.keys.grow == "solar" else sizes_at(self.setup, self.keys, growth)["devices"]

    def _options(self, level: Level, done: dict[tuple[Any, ...], dict[str, Any]], with_works: str) -> list[Row]:
        grids, kinds = level.survey["options"], designs(self.setup.plugins)
        rows = [level.built(name) for name in WORKS_ALONE if name in grids]
        for option, design, grid in [(BOTH, with_works, BOTH), *((name, name, AS_IT_IS) for name in self.keys.designs)]:
            if played := done.get(("play", level.growth, design, grid)):
                unpaid = kinds[design].households_bear_it
                rows.append(level.row(option, grids[grid], played["period"], played["year"], households_bear_it=unpaid))
        return rows


def _hosting(
    setup: Setup, keys: PlanKeys, design: str, worst_days: list[int], seed: int, start: float, step: float
) -> Row:
    return hosting_capacity(replace(setup, seed=seed), keys, design, worst_days, start, step)


def _hosting_after(
    setup: Setup, site: Site, upgrades: list[Row], keys: PlanKeys, worst_days: list[int], seeds: range, start: float
) -> dict[str, list[Row]]:
    setup = replace(setup, feeder=site.upgraded(as_upgrades(upgrades)))
    found = list[Row]()
    for seed in seeds:
        begin = (found[0]["factor"] or start, PRECISION) if found else (start, 1.2)
        found.append(_hosting(setup, keys, NO_MARKET, worst_days, seed, *begin))
    return {"seeds": found}


def _survey(period: Setup, year: Setup | None, site: Site, keys: PlanKeys, growth: float) -> dict[str, Any]:
    return survey(grown(period, keys, growth), year and grown(year, keys, growth), site, keys)


def _play(
    period: Setup,
    year: Setup | None,
    site: Site,
    upgrades: list[Row],
    keys: PlanKeys,
    growth: float,
    design: str,
    screened: dict[str, list[float]],
) -> dict[str, Row]:
    """The year is played only if the period passes."""
    feeder = site.upgraded(as_upgrades(upgrades))
    found = trial([grown(replace(period, feeder=feeder), keys, growth)], keys, design, to_the_end=True)
    if not (year and found["passes"]):
        return {"period": found, "year": {}}
    year = grown(replace(year, feeder=feeder), keys, growth)
    return {"period": found, "year": play_year(year, keys, design, screened, len(period.days))}
