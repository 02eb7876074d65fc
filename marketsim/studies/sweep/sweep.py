"""A sensitivity study: run a scenario or a case at many points, and keep each as it finishes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.inputs.bundled import is_case, locate
from marketsim.market.case import CaseData
from marketsim.runs.progress import Progress, progress_or_default
from marketsim.scenario.scenario import Scenario
from marketsim.scenario.study import Study
from marketsim.store.folder import ResultFolder, claim
from marketsim.store.migrations import run_again_notes
from marketsim.studies.cluster.tasks import identity, open_tasks
from marketsim.studies.sweep import analysis, designs
from marketsim.studies.sweep.findings import findings
from marketsim.studies.sweep.points import Points
from marketsim.studies.sweep.runs import Runs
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
    days: pd.DataFrame
    """A row for each point, seed and day."""
    scatter: float | None
    """How far the search alone can move a difference of the response, at about 95 %."""

    def in_short(self) -> list[str]:
        runs = f"{count(len(self.summary), 'point')}, {count(len(self.points), 'run')}"
        return [f"Sweep {self.study.name}: {runs}", *self.findings[:5], "see .points, .summary, .effects and .findings"]


def sweep(
    study: str | Path | Mapping[str, Any] | Scenario | CaseData,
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
    if keys or isinstance(study, Scenario | CaseData):
        source = {"case" if isinstance(study, str | Path) and is_case(locate(study)) else "scenario": study}
        study = {**(study if isinstance(study, Mapping) else source), **keys}
    tell = progress_or_default(progress, "Sweeping")
    with claim(out, "sweep", force=force, resume=not force) as folder, open_tasks(folder, workers, scheduler) as tasks:
        prepared = Points(study, folder if folder and folder.resuming else None)
        if folder:
            _begin(
                folder, prepared, {identity(point, seed) for point in prepared.points for seed in prepared.study.seeds}
            )
        found = _analyse(prepared, Runs(prepared, tasks, tell))
        if folder:
            found = replace(found, notes=(*run_again_notes(folder.manifest()), *found.notes))
            for name in (*TABLES, "days"):
                folder.write_csv(name, getattr(found, name))
            folder.write_json("outcome", {"findings": found.findings, "scatter": found.scatter})
    return found


def read_sweep(folder: ResultFolder) -> Sweep:
    manifest = folder.manifest()
    study = Study.model_validate(manifest["inputs"]["study"])
    columns = (("point", study.response), ("point", "mean"), ("parameter", "mean"), ("parameter",))
    points, summary, effects, indices = map(folder.read_csv, TABLES, columns)
    outcome = folder.read_json("outcome", ("findings",))
    notes = (*run_again_notes(manifest), *manifest.get("notes", ()))
    days = folder.read_csv("days") if "scatter" in outcome else pd.DataFrame()  # release 0.1 had neither
    return Sweep(
        points,
        summary,
        effects,
        indices,
        tuple(outcome["findings"]),
        notes,
        study,
        manifest["currency"],
        days,
        outcome.get("scatter"),
    )


def _begin(folder: ResultFolder, prepared: Points, wanted: set[str]) -> None:
    """A study may grow, as long as it still wants every run that is finished."""
    inputs = {"study": prepared.study.model_dump(mode="json"), "files": prepared.hashes}
    manifest = {
        "name": prepared.study.name,
        "currency": prepared.currency,
        "notes": list(prepared.notes),
        "inputs": inputs,
    }
    grows = {file.stem for file in folder.path.glob("points/*.json")} <= wanted
    may_change = ("study.seeds", "study.parameters", "study.samples") if grows else ()
    folder.start(
        manifest,
        [*prepared.paths, *(file for file in prepared.files.values() if isinstance(file, Path))],
        _comparable,
        may_change,
    )
    folder.write(prepared.given_files())


def _comparable(inputs: dict[str, Any]) -> dict[str, Any]:
    """Keys that were added since take their defaults."""
    return inputs | {"study": Study.model_validate(inputs["study"]).model_dump(mode="json")}


def _analyse(prepared: Points, runs: Runs) -> Sweep:
    study = prepared.study
    summary = analysis.summarise_points(study, runs.points, runs.days)
    effects = analysis.parameter_effects(study, runs.points, runs.days)
    indices = designs.sensitivity_indices(study, summary["mean"].to_numpy())
    said = tuple(findings(study, runs, indices, prepared.currency))
    return Sweep(
        runs.points,
        summary,
        effects,
        indices,
        said,
        tuple(prepared.notes),
        study,
        prepared.currency,
        runs.days,
        runs.scatter,
    )
