"""A sensitivity study: run a scenario or a case at many points, and keep each as it finishes."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.inputs.bundled import is_case, locate
from marketsim.market.case import Case
from marketsim.scenario.scenario import Scenario
from marketsim.scenario.study import Study
from marketsim.store.folder import ResultFolder, claim
from marketsim.studies import analysis, designs
from marketsim.studies.findings import findings
from marketsim.studies.measure import MEASURES
from marketsim.studies.points import Points
from marketsim.studies.run import Progress
from marketsim.studies.tasks import identity, open_tasks
from marketsim.summary import Summarised, count

TABLES = ("points", "summary", "effects", "indices")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Summarised):
    points: pd.DataFrame
    """A row for each point and seed."""
    summary: pd.DataFrame
    """A row for each point: mean, interval, and paired difference from the first point."""
    effects: pd.DataFrame
    """A row for each value of each parameter."""
    indices: pd.DataFrame
    """A row for each parameter, for Morris and Sobol designs."""
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    """What was merged, left out or assumed when the input was read."""
    study: Study
    currency: str

    def in_short(self) -> list[str]:
        runs = f"{count(len(self.summary), 'point')}, {count(len(self.points), 'run')}"
        return [f"Sweep {self.study.name}: {runs}", *self.findings[:5], "see .points, .summary, .effects and .findings"]


def sweep(
    study: str | Path | Mapping[str, Any] | Scenario | Case,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
    **keys: Any,
) -> Sweep:
    """Run a study: a file, a dict with its keys, or a scenario or case with the other keys as keywords.

    If `out` holds part of it, also from fewer seeds or values, only the missing points run.
    """
    if keys or isinstance(study, Scenario | Case):
        source = {"case" if isinstance(study, str | Path) and is_case(locate(study)) else "scenario": study}
        study = {**(study if isinstance(study, Mapping) else source), **keys}
    tell = progress or (lambda *_: None)
    with claim(out, "sweep", force=force, resume=not force) as folder, open_tasks(folder, workers, scheduler) as tasks:
        plan = Points(study)
        runs = [(k, seed, identity(point, seed)) for k, point in enumerate(plan.points) for seed in plan.study.seeds]
        wanted = {name: (plan.points[k], seed) for k, seed, name in runs}
        if folder:
            _begin(folder, plan, set(wanted))
        tasks.finish(wanted, lambda name: plan.task(*wanted[name]), lambda done, total: tell(done, total, ""))
        rows = [
            {"point": k, "seed": seed, **dict(_cells(plan.points[k])), **_row(tasks.results[name])}
            for k, seed, name in runs
        ]
        found = _analyse(plan, rows)
        if folder:
            for name in TABLES:
                folder.write_csv(name, getattr(found, name))
            folder.write_json("outcome", {"findings": found.findings})
    return found


def read_sweep(folder: ResultFolder) -> Sweep:
    manifest = folder.manifest()
    study = Study.model_validate(manifest["inputs"]["study"])
    columns = (("point", study.response), ("point", "mean"), ("parameter", "mean"), ("parameter",))
    points, summary, effects, indices = map(folder.read_csv, TABLES, columns)
    said = tuple(folder.read_json("outcome", ("findings",))["findings"])
    return Sweep(points, summary, effects, indices, said, tuple(manifest.get("notes", ())), study, manifest["currency"])


def _row(result: dict[str, Any] | Exception) -> dict[str, Any]:
    return {"remarks": f"Failed: {type(result).__name__}: {result}"} if isinstance(result, Exception) else result


def _begin(folder: ResultFolder, plan: Points, wanted: set[str]) -> None:
    """A study may grow, as long as it still wants every run that is finished."""
    inputs = {"study": plan.study.model_dump(mode="json"), "files": plan.hashes}
    manifest = {"name": plan.study.name, "currency": plan.currency, "notes": list(plan.notes), "inputs": inputs}
    grows = {file.stem for file in folder.path.glob("points/*.json")} <= wanted
    may_change = ("study.seeds", "study.parameters", "study.samples") if grows else ()
    folder.start(
        manifest,
        [*plan.paths, *(file for file in plan.files.values() if isinstance(file, Path))],
        _comparable,
        may_change,
    )
    folder.write(plan.given_files())


def _comparable(inputs: dict[str, Any]) -> dict[str, Any]:
    """Keys that were added since take their defaults."""
    return inputs | {"study": Study.model_validate(inputs["study"]).model_dump(mode="json")}


def _cells(point: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in point.items():
        yield key, value if isinstance(value, str | int | float) else json.dumps(value)


def _analyse(plan: Points, rows: list[dict[str, Any]]) -> Sweep:
    study = plan.study
    points = pd.DataFrame(rows, columns=["point", "seed", *study.parameters, *MEASURES, "remarks"]).astype(
        dict.fromkeys(MEASURES, float)
    )
    summary, effects = analysis.summarise_points(study, points), analysis.parameter_effects(study, points)
    indices = designs.sensitivity_indices(study, summary["mean"].to_numpy())
    said = tuple(findings(study, points, effects, indices, plan.currency))
    return Sweep(points, summary, effects, indices, said, tuple(plan.notes), study, plan.currency)
