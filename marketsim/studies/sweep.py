"""A sensitivity study: run a scenario or a case at many points, and keep each as it finishes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.agents.setup import Setup
from marketsim.errors import InputError
from marketsim.files.bundled import examples, locate
from marketsim.files.cases import read_case
from marketsim.files.documents import read_document
from marketsim.files.loading import load_scenario
from marketsim.files.overrides import with_overrides
from marketsim.files.results import ResultFolder, check_free
from marketsim.files.study import Study
from marketsim.files.text import content_hash
from marketsim.files.validation import validate
from marketsim.market.case import Case
from marketsim.market.rebound import Rebound
from marketsim.market.settings import Settings, check_settings
from marketsim.schema import Record
from marketsim.studies import analysis, designs
from marketsim.studies.cluster import Task, open_cluster
from marketsim.studies.measure import MEASURES, measure_case, measure_scenario
from marketsim.studies.run import Progress


@dataclass(frozen=True, eq=False)
class Sweep:
    points: pd.DataFrame
    """A row for each point and seed."""
    summary: pd.DataFrame
    """A row for each point: mean, interval, and paired difference from the first point."""
    effects: pd.DataFrame
    """A row for each value of each parameter."""
    indices: pd.DataFrame
    """A row for each parameter, for Morris and Sobol designs."""
    findings: tuple[str, ...]


class CaseChanges(Record):
    rebound: Rebound = Rebound()
    clearing: Settings = Settings()
    shedding_price: float | None = None


class Plan:
    """A study with all its points checked, before any of them runs."""

    def __init__(self, path: str | Path) -> None:
        self.file = locate(path)
        study = read_document(self.file).as_record(Study)
        self.study = study.model_copy(
            update={"name": study.name or self.file.stem, "seeds": study.seeds[: 1 if study.case else None]}
        )
        self.points = designs.list_points(self.study)
        named = str(study.case or study.scenario)
        beside = self.file.parent / named
        self.source = locate(beside if beside.exists() or named not in examples() else examples()[named])
        self.case = read_case(self.source) if study.case else None
        self.hashes = {"source": content_hash(self.source)}
        for point in self._extremes():
            try:
                self.currency = self.prepare(point, study.seeds[0]).currency
            except InputError as error:
                raise InputError(
                    *(f"{self.file}, with {study.set | point}: {fault}" for fault in error.faults)
                ) from None

    def _extremes(self) -> list[dict[str, Any]]:
        """Every listed value, and both ends of every range."""
        parameters = self.study.parameters.items()
        return [self.points[0] | {key: value} for key, p in parameters for value in p.values or (p.at(0), p.at(1))]

    def prepare(self, point: dict[str, Any], seed: int) -> Case | Setup:
        changes = self.study.set | point
        if self.case is None:
            loaded = load_scenario(self.source, changes | {"seed": seed})
            self.hashes |= loaded.hashes
            return loaded.setup
        asked = validate(CaseChanges, with_overrides({}, changes), lambda at: f"key {'.'.join(map(str, at))}")
        price = self.case.shedding_price if asked.shedding_price is None else asked.shedding_price
        case = replace(
            asked.rebound.on_case(self.case),
            settings=self.case.settings.overridden_by(asked.clearing),
            shedding_price=price,
        )
        check_settings(case.settings, case.feeder)
        return case

    def task(self, point: dict[str, Any], seed: int) -> Task:
        try:
            prepared = self.prepare(point, seed)
        except InputError as error:  # values that are fine alone can clash
            return partial(_fail, error)
        paired = self.study.response == "dr_value"
        if isinstance(prepared, Case):
            return partial(measure_case, prepared, paired)
        return partial(measure_scenario, prepared, paired)


def sweep(
    study: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run a study file. If `out` holds part of the same study, only the missing points run."""
    if out is not None and not (Path(out) / "manifest.json").exists():
        check_free(Path(out), force)
    plan = Plan(study)
    spec, tell = plan.study, progress or (lambda *_: None)
    manifest = {
        "name": spec.name,
        "currency": plan.currency,
        "inputs": {"study": spec.model_dump(mode="json"), "files": plan.hashes},
    }
    folder = None if out is None else ResultFolder.start(out, "sweep", manifest, force=force, resume=not force)
    runs = [(k, seed, _identity(point, seed)) for k, point in enumerate(plan.points) for seed in spec.seeds]
    wanted = {identity: (plan.points[k], seed) for k, seed, identity in runs}
    done = {
        name: folder.read_json(f"points/{name}")
        for name in wanted
        if folder and (folder.path / f"points/{name}.json").exists()
    }

    tell(len(done), len(wanted), "")
    if missing := [name for name in wanted if name not in done]:
        with open_cluster(workers, scheduler) as run_tasks:
            for name, result in run_tasks((name, plan.task(*wanted[name])) for name in missing):
                if isinstance(result, Exception):  # not saved, so that resuming tries it again
                    result = {"remarks": f"Failed: {type(result).__name__}: {result}"}
                elif folder:
                    folder.write_json(f"points/{name}", result)
                done[name] = result
                tell(len(done), len(wanted), "")

    found = _analyse(
        plan, [{"point": k, "seed": seed, **dict(_cells(plan.points[k])), **done[name]} for k, seed, name in runs]
    )
    if folder:
        for name in ("points", "summary", "effects", "indices"):
            folder.write_csv(name, getattr(found, name))
        folder.write_json("outcome", {"findings": found.findings})
    return found


def _fail(error: Exception) -> None:
    raise error


def _identity(point: dict[str, Any], seed: int) -> str:
    return sha256(json.dumps([point, seed], sort_keys=True).encode()).hexdigest()[:16]


def _cells(point: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in point.items():
        yield key, value if isinstance(value, str | int | float) else json.dumps(value)


def _analyse(plan: Plan, rows: list[dict[str, Any]]) -> Sweep:
    study = plan.study
    points = pd.DataFrame(rows, columns=["point", "seed", *study.parameters, *MEASURES, "remarks"]).astype(
        dict.fromkeys(MEASURES, float)
    )
    summary, effects = analysis.summarise_points(study, points), analysis.parameter_effects(study, points)
    indices = designs.sensitivity_indices(study, summary["mean"].to_numpy())
    return Sweep(
        points, summary, effects, indices, tuple(analysis.findings(study, points, effects, indices, plan.currency))
    )
