"""The results of a run or of one cleared case, in memory or in a folder."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from marketsim.errors import InputError, suggest
from marketsim.results.tables import add_time, midnight_of
from marketsim.store.checkpoints import read_checkpoint
from marketsim.store.folder import DAY_TABLES, ResultFolder
from marketsim.summary import Summarised, count

TABLES = (*DAY_TABLES, "inputs", "caps")
UNSOLVED = ("infeasible", "failed")
DAY_NUMBERS = ("cost", "congestion_cost", "violations_before", "violations_cleared", "violations_delivered", "shed_kwh")


def is_congested(days: pd.DataFrame) -> pd.Series:
    """Orders can make a day calm before anything is cleared."""
    return (days.status != "calm") | (days.violations_before > 0)


@dataclass(frozen=True, eq=False, repr=False)
class Run(Summarised):
    days: pd.DataFrame
    """A row for each day, as in days.csv."""
    folder: Path | None
    notes: tuple[str, ...] = ()
    """What was merged, left out or assumed when the input was read."""
    in_memory: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)
    manifest: dict[str, Any] = field(default_factory=dict)

    @property
    def has_phases(self) -> bool:
        return bool(self.manifest["feeder"].get("judge"))

    def table(self, name: str) -> pd.DataFrame:
        """dispatch, blocks, voltages, flows, temperatures, payments, violations, inputs, caps or phases."""
        return self.part(name, self.days.date)

    def part(self, name: str, dates: Iterable[str], columns: list[str] | None = None) -> pd.DataFrame:
        known = (*(DAY_TABLES if self.manifest["kind"] == "clear" else TABLES), *["phases"] * self.has_phases)
        if name not in known:
            raise InputError(f"There is no table '{name}'. {suggest(name, known)}")
        if not self.folder:
            table = pd.concat([self.in_memory[date][name] for date in dates], ignore_index=True)
            return table[columns] if columns else table
        if name == "inputs" and not (self.folder / name).exists():
            raise InputError(f"{self.folder}: these results have no table inputs. Run again with --resume to add it.")
        if name == "caps":  # days that an earlier release played have neither
            has_caps = self.days.reindex(columns=["held_back_kwh"]).held_back_kwh.notna()
            if not (dates := [date for date in dates if date in set(self.days.date[has_caps])]):
                return pd.DataFrame(
                    columns=["date", "step", "aggregator", "section", "most_kw", "least_kw", "metered_kw", "time"]
                )
        table = ResultFolder(self.folder).read_days(name, dates, columns)
        return table if columns or ("time" in table and table.time.notna().all()) else self._timed(table)

    def _timed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Release 0.1 stored no times."""
        zone = self.manifest["inputs"].get("scenario", {}).get("timezone")
        table = table.drop(columns="time", errors="ignore")
        days = list(table.groupby("date", sort=False)) or [(self.days.date[0], table)]
        return pd.concat(
            [add_time(rows, midnight_of(date, zone), self.manifest["step_minutes"]) for date, rows in days]
        )

    def ledger(self) -> pd.DataFrame:
        """What each agent (a column) earned on each day (a row)."""
        payments = self.table("payments")
        earned, paid = (payments.groupby(["date", side]).amount.sum().unstack() for side in ("payee", "payer"))
        return earned.sub(paid, fill_value=0).reindex(self.days.date).fillna(0.0).rename_axis(columns="agent")

    def in_short(self) -> list[str]:
        days = self.days
        total = self.days[[*DAY_NUMBERS, "blocks_accepted"]].astype(float).sum(skipna=False)
        cost = (
            "not known, since a day has no dispatch"
            if days.cost.isna().any()
            else f"{total.congestion_cost:,.2f} {self.manifest['currency']}"
        )
        return [
            f"Run of {self.manifest['name']}: {count(len(days), 'day')}, {is_congested(days).sum()} congested",
            f"cost of congestion {cost}; {count(total.blocks_accepted, 'block')}, {days.shed_kwh.sum():,.1f} kWh shed",
            f"violations: {total.violations_before:.0f} before, {total.violations_delivered:.0f} as delivered",
            f"see .days, .ledger(), .notes ({len(self.notes)}) and .table(name) for {', '.join(TABLES)}",
        ]


def read_run(folder: str | Path) -> Run:
    """The results that `run`, or `marketsim clear --out`, left in a folder."""
    stored = ResultFolder(Path(folder))
    manifest = stored.manifest()
    if manifest["kind"] not in ("run", "clear"):
        raise InputError(f"{folder}: these are the results of `{manifest['kind']}`. Read its CSV files with pandas.")
    days = stored.read_csv("days", ("date", "status", "remarks"), DAY_NUMBERS).fillna({"remarks": ""})
    if days.empty or len(days) + 1 < _days_played(stored.path):  # a kill may come between the two files
        raise InputError(f"{stored.path / 'days.csv'}: days are missing. Run again with --resume to restore them.")
    return Run(days, stored.path, tuple(manifest.get("notes", ())), manifest=manifest)


def _days_played(folder: Path) -> int:
    try:
        checkpoint = read_checkpoint(folder)
    except InputError:  # only resuming needs it
        return 0
    return len(checkpoint.days) if checkpoint else 0
