"""Play a scenario day after day, saving each day as it finishes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.agents.designs.base import has_offers
from marketsim.agents.model import DayRecord, Simulation
from marketsim.agents.plugins import designs
from marketsim.clearing.problem.whole_day import Constraint
from marketsim.inputs.bundled import HOME
from marketsim.inputs.loading import Loaded, ScenarioLike, as_scenario, load_scenario
from marketsim.results.day_row import summarise
from marketsim.results.run import UNSOLVED, Run
from marketsim.results.tables import caps_table, day_tables, describe_feeder, inputs_table
from marketsim.runs.progress import Progress, progress_or_default
from marketsim.runs.year import in_the_worst_week
from marketsim.scenario.homes import describe_devices
from marketsim.store import given
from marketsim.store.cases import case_files
from marketsim.store.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from marketsim.store.folder import DAY_TABLES, ResultFolder, claim
from marketsim.store.migrations import lookahead_as_it_began

LOOKAHEAD = ("market", "lookahead_hours")


def run(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    days: int | None = None,
    seed: int | None = None,
    model: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    constraints: Sequence[Constraint] = (),
    resume: bool = False,
    force: bool = False,
    keep_cases: bool = False,
    threads: int = 2,
    progress: Progress | None = None,
    worst_week: bool = False,
) -> Run:
    """Simulate a `Scenario`, a file, or the bundled one of that name. Without `out`, the results stay in memory.

    `overrides` changes values by dotted key, such as `{"market.design": "no-dr"}`.
    Each of `constraints` is called with every congested day's Pyomo model, and may add to it.
    With `worst_week`, the hardest seven days of the year, or so many `days`, replace the scenario's.
    """
    tell = progress_or_default(progress, "Simulating")
    with claim(out, "run", force=force, resume=resume) as folder:
        chosen = as_scenario(scenario, overrides)
        flags: dict[str, Any] = {"days": days, "seed": seed, "clearing.model": model}
        if constraints:
            flags["constraints"] = [*chosen.constraints, *([constraints] if callable(constraints) else constraints)]
        is_bundled = chosen.document.path.parent == HOME
        if folder and folder.resuming and is_bundled and not chosen.document.changes.get(LOOKAHEAD):
            flags[".".join(LOOKAHEAD)] = lookahead_as_it_began(folder.manifest())
        chosen = as_scenario(chosen, {key: value for key, value in flags.items() if value is not None}, "")
        notes: list[str] = []
        if worst_week:
            tell(0, 0, "finding the worst week")
            chosen, *notes = in_the_worst_week(chosen, growing=False)
        loaded = load_scenario(chosen)
        loaded = replace(loaded, notes=(*notes, *loaded.notes))
        market = Simulation(loaded.setup, threads)
        manifest = _manifest(loaded)
        in_memory = {}
        rows = _begin(folder, manifest, loaded, market) if folder else []
        tell(len(rows), len(loaded.setup.days), "")
        for record in market.play():
            rows.append(summarise(record))
            tables = day_tables(record) | {"inputs": inputs_table(loaded.setup, market.days_played - 1)}
            tables["caps"] = caps_table(record)
            if folder:
                folder.write_day(record.label, tables)
                _commit_day(folder, record, rows, market, keep_cases)
            else:
                in_memory[record.label] = tables
            tell(len(rows), len(loaded.setup.days), f"{record.label} {record.decision.status}")
    return Run(pd.DataFrame(rows), folder.path if folder else None, loaded.notes, in_memory, manifest)


def _manifest(loaded: Loaded) -> dict[str, Any]:
    setup = loaded.setup
    return {
        "kind": "run",
        **{name: getattr(setup, name) for name in ("name", "currency", "step_minutes", "seed")},
        "inputs": given.describe(loaded),
        "notes": loaded.notes,
        "readings": loaded.readings,
        "design": designs(setup.plugins)[setup.rules.design].about(),
        "buys_blocks": has_offers(designs(setup.plugins)[setup.rules.design]),
        "devices": describe_devices(setup),
        "fleets": [
            {"name": fleet.owner, "bus": bus, "devices": int(devices), "device": fleet.kind, "section": fleet.name}
            for fleet in setup.fleets
            for bus, devices in zip(fleet.group.buses, fleet.group.members.by_place, strict=True)
        ],
        "feeder": describe_feeder(setup.feeder),
    }


def _begin(folder: ResultFolder, manifest: dict[str, Any], loaded: Loaded, market: Simulation) -> list[dict[str, Any]]:
    """Start the folder, or bring the market to where it stopped. Returns the days that are done."""
    folder.start(manifest, loaded.paths, given.comparable)
    checkpoint = read_checkpoint(folder.path) if folder.resuming else None
    rows = checkpoint.days if checkpoint else []
    for row in rows:
        for name in DAY_TABLES:
            folder.read_days(name, [row["date"]])  # names a damaged one before any work
    if not (folder.path / "given/scenario.yaml").exists():
        folder.write(given.given_files(loaded))
    if checkpoint:
        market.restore(len(rows), checkpoint.carries)
        for k, row in enumerate(rows):
            folder.write_day(row["date"], {"inputs": inputs_table(loaded.setup, k)})
        folder.write_csv("days", pd.DataFrame(rows))  # a kill may have come between the checkpoint and this file
    return rows


def _commit_day(
    folder: ResultFolder, record: DayRecord, rows: list[dict[str, Any]], market: Simulation, keep_cases: bool
) -> None:
    """The checkpoint commits the day. What a kill leaves of a day before that is written again on resuming."""
    if record.decision.offered and (keep_cases or record.decision.status in UNSOLVED):
        files = case_files(record.decision.offered)
        folder.write({f"cases/{record.label}/{name}": text for name, text in files.items()})
    write_checkpoint(folder, Checkpoint(rows, [aggregator.carry for aggregator in market.aggregators]))
    folder.write_csv("days", pd.DataFrame(rows))
