"""What `plan` returns, and its answer in words."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from marketsim.errors import some
from marketsim.store.earlier import run_again_notes
from marketsim.store.folder import ResultFolder
from marketsim.summary import Summarised

HOSTING_COLUMNS = ("design", "status", "factor", "fleet_size_scale", "devices", "solar_kw", "limit", "date", "slip")
UPGRADE_COLUMNS = ("line", "equipment", "number", "replaces", "level", "length_km", "investment")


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
    """name, currency, days, grow, periods_per_year, and the label and description of its designs."""

    @property
    def upgrades(self) -> pd.DataFrame:
        return pd.DataFrame(self.reinforcement["upgrades"], columns=UPGRADE_COLUMNS)

    def in_short(self) -> list[str]:
        return [f"Plan for {self.about['name']}", *self.findings, "see .hosting, .upgrades and .choice"]

    def to_dict(self) -> dict[str, Any]:
        """The object that `marketsim plan --json` prints."""
        tables = {
            name: json.loads(getattr(self, name).to_json(orient="records", double_precision=15))
            for name in ("hosting", "choice", "assumptions")
        }
        return {
            "format": 1,
            **self.about,
            **tables,
            "reinforcement": self.reinforcement,
            "findings": self.findings,
            "notes": self.notes,
        }


def read_plan(folder: ResultFolder) -> Plan:
    about = ("name", "currency", "days", "grow", "periods_per_year")
    stored = folder.read_json(
        "outcome", (*about, "hosting", "choice", "assumptions", "reinforcement", "findings", "notes")
    )
    hosting, choice, assumed = (pd.DataFrame(stored[name]) for name in ("hosting", "choice", "assumptions"))
    return Plan(
        hosting,
        stored["reinforcement"],
        choice,
        assumed,
        tuple(stored["findings"]),
        tuple(dict.fromkeys((*run_again_notes(folder.manifest()), *stored["notes"]))),
        {name: stored[name] for name in about} | {"designs": stored.get("designs", {})},
    )


def on_hosting(hosting: pd.DataFrame, grow: str) -> Iterator[str]:
    what = "the fleets" if grow == "fleets" else "the solar power"
    for row in hosting.itertuples():
        under = "With no market" if row.design == "none" else f"Under {row.design}"
        homes = f", for {row.homes:,.0f} homes" if pd.notna(row.homes) else ""
        size = f"{row.devices_by_kind or 'no devices'}{homes}" if grow == "fleets" else f"{row.solar_kw:,.0f} kW"
        if row.status == "fails_without_growth":
            yield f"{under}, the grid already fails without {what}: {row.limit} on {row.date}."
        elif row.status == "never_fails":
            yield (
                f"{under}, the grid never fails, up to {row.factor:.3g} times {what} ({size}), where the search stops."
            )
        else:
            yield (
                f"{under}, {row.factor:.3g} times {what} can be hosted ({size}), limited by {row.limit} on {row.date}."
                + f" That limit holds as cleared, and delivery breaks it by {row.slip}." * bool(row.slip)
            )
    if (hosting.slip[hosting.design == "asymmetric"] != "").any():
        yield (
            "The DSO clears to the very limit, so a small slip in delivery ends the search, and may "
            "understate what the "
            "market can host. To let some pass, set plan.allowed_violations."
        )


def on_reinforcement(found: dict[str, Any], currency: str) -> str:
    if not found["confirmed"]:
        return found["remark"]
    if not found["upgrades"]:
        return "The scenario as it is needs no reinforcement."
    lines = some(upgrade["line"] for upgrade in found["upgrades"])
    return (
        f"Reinforcing {lines} ends the scenario's congestion for {found['investment']:,.0f} {currency}, which is "
        f"{found['yearly_cost']:,.0f} {currency} a year."
    )
