"""Play a scenario day after day, saving each day as it finishes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.agents.model import DayRecord, Market
from marketsim.agents.setup import Setup
from marketsim.errors import InputError, suggest
from marketsim.inputs.loading import Loaded, load_scenario
from marketsim.store.cases import write_case
from marketsim.store.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from marketsim.store.folder import DAY_TABLES, ResultFolder, check_free
from marketsim.studies.tables import day_tables, describe_feeder, summarise

Progress = Callable[[int, int, str], None]
"""Called with the work done, the work in all, and a few words on the latest."""
UNSOLVED = ("infeasible", "failed")


@dataclass(frozen=True, eq=False)
class Run:
    days: pd.DataFrame
    """A row for each day, as in days.csv."""
    folder: Path | None
    notes: tuple[str, ...] = ()
    """What the conversion of the grid merged or left out."""
    _in_memory: list[dict[str, pd.DataFrame]] = field(default_factory=list, repr=False)

    def table(self, name: str) -> pd.DataFrame:
        """dispatch, blocks, voltages, flows, temperatures, payments or violations, for all days."""
        if name not in DAY_TABLES:
            raise InputError(f"There is no table '{name}'. {suggest(name, DAY_TABLES)}")
        if self.folder:
            return ResultFolder(self.folder).read_days(name, list(self.days.date))
        return pd.concat([tables[name] for tables in self._in_memory], ignore_index=True)

    def ledger(self) -> pd.DataFrame:
        """What each agent (a column) earned on each day (a row)."""
        payments = self.table("payments")
        earned, paid = (payments.groupby(["date", side]).amount.sum().unstack() for side in ("payee", "payer"))
        return earned.sub(paid, fill_value=0).reindex(self.days.date).fillna(0.0).rename_axis(columns="agent")


def run(
    scenario: str | Path,
    out: str | Path | None = None,
    *,
    days: int | None = None,
    seed: int | None = None,
    model: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    keep_cases: bool = False,
    threads: int = 2,
    progress: Progress | None = None,
) -> Run:
    """Simulate a scenario file, or the bundled one of that name. Without `out`, the results stay in memory.

    `overrides` changes values by dotted key, such as `{"market.design": "no-dr"}`.
    """
    if out is not None and not resume:
        check_free(Path(out), force, "add --resume to go on with it, ")
    flags = {
        key: value for key, value in (("days", days), ("seed", seed), ("clearing.model", model)) if value is not None
    }
    loaded = load_scenario(scenario, {**(overrides or {}), **flags})
    folder = None if out is None else ResultFolder.start(out, "run", _manifest(loaded), force=force, resume=resume)
    market, rows, in_memory = Market(loaded.setup, threads), [], []
    if folder and resume and (checkpoint := read_checkpoint(folder.path)):
        rows, market.days_played = checkpoint.days, len(checkpoint.days)
        for aggregator, carry in zip(market.aggregators, checkpoint.carries, strict=True):
            aggregator.carry = carry
        folder.write_csv("days", pd.DataFrame(rows))  # a kill may have come between the checkpoint and this file

    tell = progress or (lambda *_: None)
    tell(len(rows), len(loaded.setup.days), "")
    for record in play(market):
        rows.append(summarise(record))
        if folder:
            _save_day(folder, record, rows, market, keep_cases)
        else:
            in_memory.append(day_tables(record))
        tell(len(rows), len(loaded.setup.days), f"{record.label} {record.decision.status}")
    return Run(pd.DataFrame(rows), folder.path if folder else None, loaded.notes, in_memory)


def play(market: Market) -> Iterator[DayRecord]:
    while market.days_played < len(market.setup.days):
        market.step()
        yield market.record


def simulate_days(setup: Setup) -> pd.DataFrame:
    """Just the rows of days.csv, on one thread: what a study's worker needs."""
    return pd.DataFrame(map(summarise, play(Market(setup, threads=1))))


def _manifest(loaded: Loaded) -> dict[str, Any]:
    setup = loaded.setup
    return {
        **{name: getattr(setup, name) for name in ("name", "currency", "step_minutes", "seed")},
        "inputs": {"scenario": loaded.scenario.model_dump(mode="json"), "files": loaded.hashes},
        "notes": loaded.notes,
        "fleets": [{"name": f.name, "bus": f.bus, "devices": f.devices, "device": f.kind} for f in setup.fleets],
        "feeder": describe_feeder(setup.feeder),
    }


def _save_day(
    folder: ResultFolder, record: DayRecord, rows: list[dict[str, Any]], market: Market, keep_cases: bool
) -> None:
    """The checkpoint commits the day. What a kill leaves of a day before that is written again on resuming."""
    folder.write_day(record.label, day_tables(record))
    if record.decision.status in UNSOLVED or (keep_cases and record.decision.outcome):
        write_case(record.decision.case, folder.path / "cases" / record.label)
    write_checkpoint(folder.path, Checkpoint(rows, [aggregator.carry for aggregator in market.aggregators]))
    folder.write_csv("days", pd.DataFrame(rows))


def read_run(folder: str | Path) -> Run:
    """The results that `run`, or `marketsim clear --out`, left in a folder."""
    stored = ResultFolder(Path(folder))
    manifest = stored.manifest()
    if manifest["kind"] not in ("run", "clear"):
        raise InputError(f"{folder}: these are the results of `{manifest['kind']}`. Read its CSV files with pandas.")
    return Run(stored.read_csv("days").fillna({"remarks": ""}), stored.path, tuple(manifest.get("notes", ())))
