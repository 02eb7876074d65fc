"""The network models side by side, on the same days, offers and settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.agents.model import Simulation
from marketsim.agents.plugins import Plugin, constraint_of
from marketsim.agents.setup import Setup
from marketsim.clearing.clear import clear
from marketsim.errors import InputError, SolverError, suggest
from marketsim.grid.ac_check import Violation
from marketsim.inputs.bundled import is_case, locate
from marketsim.inputs.cases.case import as_case
from marketsim.inputs.loading import ScenarioLike, load_scenario
from marketsim.market.case import CaseData
from marketsim.market.settings import MODELS, THREE_PHASE, Settings, check_settings
from marketsim.runs.progress import Progress, progress_or_default
from marketsim.store import given
from marketsim.store.cases import case_files
from marketsim.store.folder import ResultFolder, claim
from marketsim.studies.cluster.tasks import Tasks, identity, open_tasks
from marketsim.studies.compare.verdict import FIGURES, judge, summarise_models
from marketsim.summary import Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    days: pd.DataFrame
    """A row for each source, day and model."""
    models: pd.DataFrame
    """A row for each source and model."""
    verdict: tuple[str, ...]
    """Which models were safe, and what that costs."""
    notes: tuple[str, ...] = ()
    """What was merged, left out or assumed when the input was read."""
    name: str = ""

    def in_short(self) -> list[str]:
        return [
            f"Comparison of the network models on {self.name}",
            *self.verdict[:4],
            "see .models, .days and .verdict",
        ]


@dataclass
class _Sources:
    inputs: dict[str, CaseData | Setup] = field(default_factory=dict)
    described: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)


def compare(
    sources: Sequence[ScenarioLike | CaseData] | ScenarioLike | CaseData,
    out: str | Path | None = None,
    *,
    models: Sequence[str] | None = None,
    days: int | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Clear cases, and the congested days of scenarios, with each model.

    A scenario's days come from a run with `auto`. If `out` holds part of the work, only the rest is done.
    """
    asked = None if models is None else list(dict.fromkeys([models] if isinstance(models, str) else models))
    for model in asked or ():
        if model not in MODELS:
            raise InputError(f"There is no model '{model}'. {suggest(model, MODELS)}")
    with (
        claim(out, "compare", force=force, resume=not force) as folder,
        open_tasks(folder, workers, scheduler) as tasks,
    ):
        read = _read_sources(sources if isinstance(sources, list | tuple) else [sources], days, settings)
        chosen = {source: _models_for(source, one, asked) for source, one in read.inputs.items()}
        name, notes = ", ".join(read.inputs), tuple(read.notes)
        if folder:
            folder.start({"name": name, "notes": notes, "inputs": read.described}, read.paths, _comparable)
        table = _measure_all(read.inputs, chosen, tasks, progress_or_default(progress, "Comparing"))
        by_model = summarise_models(table)
        calm = [f"{s} has no congested day, so it tests no model." for s in read.inputs if s not in set(table.source)]
        verdict = (*judge(by_model), *calm)
        if folder:
            folder.write_csv("days", table)
            folder.write_csv("models", by_model)
            folder.write_json("manifest", folder.manifest() | {"verdict": verdict})
    return Comparison(table, by_model, verdict, notes, name)


def _models_for(source: str, one: CaseData | Setup, asked: list[str] | None) -> list[str]:
    """By default all that can run. With phases, `auto` would only repeat `three-phase`."""
    if not one.feeder.phases and THREE_PHASE in (asked or ()):
        raise InputError(f"{source} has no phases, so the model {THREE_PHASE} cannot run on it. Set grid.phases: true.")
    left_out = "auto" if one.feeder.phases else THREE_PHASE
    return [model for model in MODELS if model != left_out] if asked is None else asked


def read_comparison(folder: ResultFolder) -> Comparison:
    days = folder.read_csv("days", ("source", "model", "remarks"))
    models = folder.read_csv("models", ("source", "safe"), ("cost",))
    stored = folder.read_json("manifest", ("name", "verdict"))
    return Comparison(days, models, tuple(stored["verdict"]), tuple(stored.get("notes", ())), stored["name"])


def _comparable(described: list[Any]) -> dict[str, Any]:
    sources = [given.comparable(one) if "scenario" in one else one for one in described]
    return {"sources": [one | {"settings": Settings(**one["settings"]).model_dump()} for one in sources]}


def _read_sources(sources: Sequence[Any], days: int | None, settings: Settings | None) -> _Sources:
    read = _Sources()
    for source in sources:
        one: CaseData | Setup
        named = isinstance(source, str | Path)
        if isinstance(source, CaseData) or (named and is_case(locate(source))):
            one = as_case(source)
            one.check_shedding_price()
            described = {"content": identity(case_files(one))}
            read.paths += [locate(source)] if named else []
        else:
            loaded = load_scenario(source, {} if days is None else {"days": days})
            one, described = loaded.setup, given.describe(loaded)
            read.paths += loaded.paths
            read.notes += [f"{one.name}: {note}" for note in loaded.notes]
        one = replace(one, settings=one.settings.overridden_by(settings).overridden_by(Settings(model="auto")))
        check_settings(one.settings, one.feeder)
        read.inputs[one.name if one.name not in read.inputs else f"{one.name} ({len(read.inputs) + 1})"] = one
        read.described.append(described | {"settings": one.settings.model_dump()})
    return read


def _measure_all(
    inputs: Mapping[str, CaseData | Setup], models: dict[str, list[str]], tasks: Tasks, tell: Progress
) -> pd.DataFrame:
    def jobs_of(source: str) -> dict[str, tuple[str, str, str]]:
        names = tasks.results[identity(source)]["cases"] if tasks.is_done(identity(source)) else []
        return {identity(source, case, model): (source, case, model) for case in names for model in models[source]}

    unfinished = [s for s in inputs if not tasks.is_done(identity(s)) or not all(map(tasks.is_done, jobs_of(s)))]
    tell(0, 0, "finding the congested days")
    cases: dict[tuple[str, str], CaseData] = {}
    for source, found in tasks.run((s, partial(congested_days, inputs[s])) for s in unfinished) if unfinished else ():
        if isinstance(found, Exception):
            raise SolverError(f"{source}: {found}") from found
        cases |= {(source, case.name): case for case in found}
        tasks.keep(identity(source), {"cases": [case.name for case in found]})
    jobs = {name: job for source in inputs for name, job in jobs_of(source).items()}

    def task(name: str) -> Callable[[], dict[str, Any]]:
        source, case, model = jobs[name]
        return partial(measure, cases[source, case], model, getattr(inputs[source], "constraints", ()))

    tasks.finish(jobs, task, lambda done, total: tell(done, total, ""))
    rows = []
    for name, (source, case, model) in jobs.items():
        row = tasks.results[name]
        row = {"status": "failed", "remarks": str(row)} if isinstance(row, Exception) else row
        rows.append({"source": source, "currency": inputs[source].currency, "case": case, "model": model, **row})
    columns = [
        "source",
        "currency",
        "case",
        "model",
        "status",
        *FIGURES,
        "remarks",
        "worst_violation",
        "worst_severity",
    ]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(FIGURES, float))


def congested_days(source: CaseData | Setup) -> list[CaseData]:
    if isinstance(source, CaseData):
        return [source]
    return [case for record in Simulation(source, threads=1, brisk=True).play() if (case := record.decision.offered)]


def measure(case: CaseData, model: str, constraints: Sequence[Plugin] = ()) -> dict[str, Any]:
    outcome = clear(
        case, Settings.model_validate({"model": model}), constraints=list(map(constraint_of, constraints)), threads=1
    )
    row = {name: getattr(outcome, name, None) for name in ("status", *FIGURES)}
    if ac := outcome.ac:
        row |= {name: value for name, value in ac.to_dict().items() if name in FIGURES}
        row |= {
            "violations": len(ac.violations),
            **_worst(ac.worst, case.name),
            "ac_losses_kwh": ac.losses_kw.sum() * case.step_hours,
            "blocks": len(outcome.accepted),
        }
    return row | {"remarks": " ".join(outcome.remarks)}


def _worst(worst: Violation | None, case: str) -> dict[str, Any]:
    if not worst:
        return {}
    size = worst.size_in_words and f", by {worst.size_in_words}"
    return {
        "worst_violation": f"{worst.in_words}{size}, in step {worst.step} of {case}",
        "worst_severity": worst.severity,
    }
