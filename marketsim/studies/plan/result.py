"""What `plan` returns."""

import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from marketsim.store.folder import ResultFolder
from marketsim.store.migrations import TIMES_THE_SIZE, plan_tables_of_release_2, run_again_notes
from marketsim.studies.plan.choice import COLUMNS as CHOICE_COLUMNS
from marketsim.summary import Summarised

UPGRADE_COLUMNS = (
    *("line", "equipment", "number", "replaces", "level", "length_km", "investment"),
    *("tap_move", "v_min_pu", "v_max_pu"),
)
TABLES = ("hosting", "choice", "assumptions", "remedies", "placements", "works", "turning_points")


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Summarised):
    hosting: pd.DataFrame
    """A row for each design, and `none` for no market."""
    reinforcement: dict[str, Any]
    """For the scenario as it is: `upgrades`, `investment`, `yearly_cost`, `confirmed` and `remark`."""
    choice: pd.DataFrame
    """A row for each growth and option."""
    assumptions: pd.DataFrame
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    about: dict[str, Any]
    """name, currency, days, grow, periods_per_year, what sizes are `counted_in`, and its designs in words."""
    remedies: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The hosting capacity with no market, after each kind of works."""
    placements: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The hosting capacity for each design and seed."""
    works: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The upgrades of each growth and option."""
    turning_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    background: dict[str, Any] = field(default_factory=dict)
    """What only the report draws: the feeder, and the days with their weather."""

    @property
    def upgrades(self) -> pd.DataFrame:
        return pd.DataFrame(self.reinforcement["upgrades"], columns=UPGRADE_COLUMNS)

    def in_short(self) -> list[str]:
        return [f"Plan for {self.about['name']}", *self.findings, "see .hosting, .remedies, .choice and .upgrades"]

    def to_dict(self) -> dict[str, Any]:
        """The object that `marketsim plan --json` prints."""
        tables = {
            name: json.loads(getattr(self, name).to_json(orient="records", double_precision=15)) for name in TABLES
        }
        words = {"findings": self.findings, "notes": self.notes}
        return {"format": 1, **self.about, **tables, "reinforcement": self.reinforcement, **words}


def read_plan(folder: ResultFolder) -> Plan:
    about = ("name", "currency", "days", "grow", "periods_per_year")
    required = (*about, "reinforcement", "findings", "notes", "hosting", "choice", "assumptions")
    stored = folder.read_json("outcome", required)
    tables = {name: pd.DataFrame(stored.pop(name, [])) for name in TABLES}
    reinforcement = stored.pop("reinforcement")
    findings = stored.pop("findings")
    notes = stored.pop("notes")
    del stored["format"]
    background = {}
    if "counted_in" in stored:
        background = folder.read_json("background", ("feeder",))
    else:
        stored = {"designs": {}, "counted_in": TIMES_THE_SIZE} | stored
        tables = plan_tables_of_release_2(tables, CHOICE_COLUMNS)
        notes = [*run_again_notes(folder.manifest()), *notes]
    words = {"findings": tuple(findings), "notes": tuple(dict.fromkeys(notes))}
    return Plan(reinforcement=reinforcement, about=stored, background=background, **tables, **words)
