"""All the runs of a sweep: its points, their twins without blocks, and the first point again with another search."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from marketsim.agents.setup import Setup
from marketsim.errors import SolverError
from marketsim.runs.progress import Progress
from marketsim.runs.screening import rank_days
from marketsim.store.migrations import holds_only_totals
from marketsim.studies.cluster.tasks import Tasks, identity
from marketsim.studies.cluster.workers import Task
from marketsim.studies.sweep.measure import BY_DAY, MEASURES, VALUES, by_day, totals
from marketsim.studies.sweep.points import Picks, Point, Points, twin_of

OTHER_SEARCH = {"clearing.search_seed": 977}


class Runs:
    def __init__(self, prepared: Points, tasks: Tasks, tell: Progress) -> None:
        self.prepared = prepared
        self.tasks = tasks
        study = prepared.study
        picks = self._pick_days(tell)
        runs = [(k, seed) for k in range(len(prepared.points)) for seed in study.seeds]
        jobs: dict[str, Callable[[], Task]] = {
            identity(prepared.points[k], seed): partial(prepared.task, prepared.points[k], seed, picks)
            for k, seed in runs
        }
        for k, seed in runs:
            if self._needs_twin(prepared.points[k], seed):
                jobs[_twin(prepared.points[k], seed)] = partial(
                    prepared.task, twin_of(prepared.points[k]), seed, picks, twin=True
                )
        tasks.finish(jobs, lambda name: jobs[name](), lambda done, total: tell(done, total, ""))
        rows, days = zip(*(self._row(k, seed) for k, seed in runs), strict=True)
        columns = ["point", "seed", *study.parameters, *MEASURES, "remarks"]
        self.points = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(MEASURES, float))
        self.days = pd.concat(days, ignore_index=True).reindex(columns=["point", "seed", "date", *VALUES, *BY_DAY])
        self.scatter = self._scatter(picks, tell)

    def _pick_days(self, tell: Progress) -> Picks | None:
        study = self.prepared.study
        if not study.pick_days:
            return None
        setup = self.prepared.prepare(study.set, study.seeds[0])
        name = f"twins/{identity('spells')}"
        assert isinstance(setup, Setup)
        self.tasks.finish([name], lambda _: partial(rank_days, setup), lambda *_: tell(0, 0, "picking the days"))
        if isinstance(ranked := self.tasks.results[name], Exception):
            raise SolverError(f"The days could not be picked: {ranked}") from ranked
        congested = {str(setup.days[k].date) for k in ranked["congested"]}
        if isinstance(study.pick_days, tuple):
            return Picks(sorted(set(map(str, study.pick_days))), congested)
        return Picks([str(setup.days[k].date) for k in sorted(ranked["by_excess"][: study.pick_days])], congested)

    def _needs_twin(self, point: Point, seed: int) -> bool:
        is_old = self.tasks.is_done(name := identity(point, seed)) and holds_only_totals(self.tasks.results[name])
        return not is_old and (self.prepared.study.response in VALUES or self.prepared.kind == "case")

    def _row(self, k: int, seed: int) -> tuple[dict[str, Any], pd.DataFrame]:
        point, keys = self.prepared.points[k], {"point": k, "seed": seed}
        result = self.tasks.results[identity(point, seed)]
        twin = self.tasks.results.get(_twin(point, seed))
        if failure := next((one for one in (result, twin) if isinstance(one, Exception)), None):
            result = {"remarks": f"Failed: {type(failure).__name__}: {failure}"}
        days = by_day(result, twin) if "days" in result else pd.DataFrame([result | {"date": "all"}])
        cells = {
            key: value if isinstance(value, str | int | float) else json.dumps(value) for key, value in point.items()
        }
        return keys | cells | (totals(days) if "days" in result else result), days.assign(**keys)

    def _scatter(self, picks: Picks | None, tell: Progress) -> float | None:
        """The gap is a worst case. This is what another search really changes, in the first point that buys blocks."""
        study = self.prepared.study
        searched = self.points[self.points.blocks_accepted > 0]
        if searched.empty or "all" in set(self.days.date):
            return 0.0 if self.points.blocks_accepted.eq(0).all() else None
        if (
            searched.gap_cost <= 2e-4 * searched.cost.abs() * (1 + searched.dr_value.notna())
        ).all() and study.response != "blocks_accepted":
            return float(searched.gap_cost.max())
        k = int(searched.point.iloc[0])
        names = {f"twins/{identity(self.prepared.points[k], seed, 'again')}": seed for seed in study.seeds}
        self.tasks.finish(
            names,
            lambda name: self.prepared.task(self.prepared.points[k] | OTHER_SEARCH, names[name], picks),
            lambda *_: tell(0, 0, "measuring the scatter"),
        )
        if any(isinstance(self.tasks.results[name], Exception) for name in names):
            return None
        column = VALUES.get(study.response, study.response)
        again = np.concatenate([by_day(self.tasks.results[name], None)[column] for name in names])
        return float(
            2 * np.sqrt(np.nansum((again - self.days[self.days.point == k][column].to_numpy(float)) ** 2)) / len(names)
        )


def _twin(point: Point, seed: int) -> str:
    return f"twins/{identity(twin_of(point), seed)}"
