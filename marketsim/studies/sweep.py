"""A sensitivity study: run a scenario or a case at many points, and keep each as it finishes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.store.folder import ResultFolder, check_free
from marketsim.studies import analysis, designs
from marketsim.studies.cluster import open_cluster
from marketsim.studies.findings import findings
from marketsim.studies.measure import MEASURES
from marketsim.studies.points import Plan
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


def sweep(
    study: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run a study file. If `out` holds part of it, also from fewer seeds or values, only the missing points run."""
    if out is not None and not (Path(out) / "manifest.json").exists():
        check_free(Path(out), force)
    plan = Plan(study)
    spec, tell = plan.study, progress or (lambda *_: None)
    runs = [(k, seed, _identity(point, seed)) for k, point in enumerate(plan.points) for seed in spec.seeds]
    wanted = {identity: (plan.points[k], seed) for k, seed, identity in runs}
    folder = None if out is None else _claim_folder(Path(out), plan, set(wanted), force)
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


def _claim_folder(out: Path, plan: Plan, wanted: set[str], force: bool) -> ResultFolder:
    """A study may grow, as long as it still wants every run that is finished."""
    manifest = {
        "name": plan.study.name,
        "currency": plan.currency,
        "inputs": {"study": plan.study.model_dump(mode="json"), "files": plan.hashes},
    }
    grows = {file.stem for file in out.glob("points/*.json")} <= wanted
    may_change = ("study.seeds", "study.parameters", "study.samples") if grows else ()
    return ResultFolder.start(out, "sweep", manifest, force=force, resume=not force, may_change=may_change)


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
    return Sweep(points, summary, effects, indices, tuple(findings(study, points, effects, indices, plan.currency)))
