"""The case as users meet it: read from a folder, or made from tables, and always checked."""

from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError, suggest
from marketsim.grid.feeder import Bus, Line, Tap
from marketsim.inputs.bundled import locate
from marketsim.inputs.cases.offers import ShapeRow
from marketsim.inputs.cases.places import places_table
from marketsim.inputs.cases.tables import CaseHeader, StepPrice, case_parts
from marketsim.inputs.documents import read_document
from marketsim.inputs.grids.feeders import Folder, Frames
from marketsim.market.case import CaseData
from marketsim.market.margins import Margin
from marketsim.market.offers import OFFER_COLUMNS, Offer, ShapedOffer, Unit
from marketsim.market.settings import Settings
from marketsim.schema import Record
from marketsim.validation import Document, field_names

TABLES = (
    "buses",
    "lines",
    "units",
    "schedule_kw",
    "schedule_kvar",
    "offers",
    "shapes",
    "prices",
    "places",
    "margins",
    "taps",
)
PARTS = (*TABLES, "network")
RARE_TABLES = ("shapes", "places", "margins", "taps")
"""These get a file only if they have rows."""


class Case(CaseData):
    """One day's input to the clearing."""

    @classmethod
    def from_tables(cls, tables: dict[str, Any] | None = None, /, **more: Any) -> "Case":
        """From DataFrames named like the files, and the keys of case.yaml. It undoes `to_tables`."""
        given = {**(tables or {}), **more}
        if "settings" in given:
            given["clearing"] = given.pop("settings")
        if unknown := [name for name in given if name not in (*PARTS, *CaseHeader.model_fields)]:
            raise InputError(
                f"A case has no '{unknown[0]}'. {suggest(unknown[0], (*TABLES, *CaseHeader.model_fields))}"
            )
        keys = {"format": 1, "name": "case"} | {name: value for name, value in given.items() if name not in PARTS}
        if isinstance(keys.get("clearing"), Settings):
            keys["clearing"] = given["clearing"].model_dump(exclude_unset=True)
        return _vouched(cls(**case_parts(Document(Path("Case"), keys), Frames(given))))

    def table(self, name: str) -> pd.DataFrame:
        """A copy of one table, with the columns of its file."""
        return case_table(self, name)

    def to_tables(self) -> dict[str, Any]:
        """All tables by name, and the keys of case.yaml."""
        return _all_parts(self)

    def replace(self, **changes: Any) -> "Case":
        """A copy with other tables or keys. An offer that is taken out takes its shape along."""
        tables, offers = self.to_tables(), changes.get("offers")
        if isinstance(offers, pd.DataFrame) and {"aggregator", "offer"} <= set(offers):
            tables["shapes"] = tables["shapes"].merge(offers[["aggregator", "offer"]].astype(str).drop_duplicates())
        return self.from_tables(tables, **changes)


def read_case(path: str | Path) -> Case:
    """Read a case folder, or the bundled case of that name. An `InputError` lists every fault."""
    folder = locate(path)
    folder = folder.parent if folder.name == "case.yaml" else folder
    if not folder.is_dir():
        raise InputError(f"{folder}: a case is a folder with a case.yaml. For a scenario, use `marketsim run`.")
    parts = case_parts(read_document(folder / "case.yaml"), Folder(folder))
    parts["name"] = parts["name"] or folder.resolve().name
    return _vouched(Case(**parts))


def as_case(given: object) -> CaseData:
    """A path is read. A case that did not come through the checks as it is now meets them here."""
    if isinstance(given, str | Path):
        return read_case(given)
    if not isinstance(given, CaseData):
        raise InputError(f"A {type(given).__name__} is no case. Give a folder, or use marketsim.Case.from_tables.")
    if vars(given).get("_checked") != _fingerprint(given):
        Case.from_tables(_all_parts(given))
    return given


def _all_parts(case: CaseData) -> dict[str, Any]:
    phases = case.feeder.phases
    network = {"network": phases.description.text} if phases and phases.description else {}
    return case_header(case) | {name: case_table(case, name) for name in TABLES} | network


def _fingerprint(case: CaseData) -> bytes:
    """Of the arrays, since only they can change in place."""
    arrays = (case.schedule_kw, case.schedule_kvar, case.step_up_price, case.step_down_price)
    return sha256(b"".join(np.asarray(array).tobytes() for array in arrays)).digest()


def _vouched(case: Case) -> Case:
    vars(case)["_checked"] = _fingerprint(case)
    return case


def case_header(case: CaseData) -> dict[str, Any]:
    labels = {name: getattr(case, name) for name in ("name", "currency", "step_minutes", "shedding_price")}
    is_beyond_1 = case.spreads or case.margins or any(offer.least_price is not None for offer in case.offers)
    return {
        "format": 3 if case.feeder.phases or case.feeder.regulators else 2 if is_beyond_1 else 1,
        **labels,
        "clearing": case.settings.model_dump(exclude_defaults=True),
    }


def case_table(case: CaseData, name: str) -> pd.DataFrame:
    names = [unit.name for unit in case.units]
    if name in ("schedule_kw", "schedule_kvar"):
        table = pd.DataFrame(getattr(case, name) + 0.0, columns=names)
        table.insert(0, "step", np.arange(1, len(table) + 1))
        return table
    if name == "prices":
        up, down = case.step_up_price, case.step_down_price
        at = np.nonzero(np.isfinite(up) | np.isfinite(down))
        columns = (at[0] + 1, np.array(names, dtype=object)[at[1]], up[at], down[at])
        return pd.DataFrame(dict(zip(field_names(StepPrice), columns, strict=True)))
    if name == "shapes":
        return shapes_table(case.offers)
    if name == "places":
        return _without_idle(places_table(case.spreads))
    if name == "offers":
        return offers_table(case.offers)
    if name not in TABLES:
        raise InputError(f"A case has no table '{name}'. {suggest(name, TABLES)}")
    kinds: dict[str, Any] = {
        "buses": (Bus, case.feeder.buses),
        "lines": (Line, case.feeder.lines),
        "units": (Unit, case.units),
        "taps": (Tap, case.feeder.regulators),
        "margins": (Margin, case.margins),
    }
    return records_table(*kinds[name])


def records_table(record: type[Record], records: Sequence[Record]) -> pd.DataFrame:
    table = pd.DataFrame([[value for _, value in one] for one in records], columns=field_names(record))
    table = _without_idle(table)
    return table.astype({column: float for column in table if table[column].isna().all() and len(table)})


def offers_table(offers: Sequence[Offer]) -> pd.DataFrame:
    rows = [dict(offer) | {"offer": offer.name} for offer in offers]
    return _without_idle(
        pd.DataFrame(rows, columns=OFFER_COLUMNS).astype(
            {"first_start": float, "last_start": float, "least_price": float}
        )
    )


def _without_idle(table: pd.DataFrame) -> pd.DataFrame:
    """Few cases need these columns."""
    rare = ("equivalent", "length_km", "export_kw", "fixed_price", "phases", "phase")
    idle = [column for column in rare if column in table and not table[column].any()]
    idle += ["least_price"] if "least_price" in table and table.least_price.isna().all() else []
    return table.drop(columns=idle)


def shapes_table(offers: Sequence[Offer]) -> pd.DataFrame:
    shaped = [offer for offer in offers if isinstance(offer, ShapedOffer)]
    rows = [(o.aggregator, o.name, k, kw) for o in shaped for k, kw in enumerate(o.shape_kw, start=1)]
    return pd.DataFrame(rows, columns=field_names(ShapeRow))
