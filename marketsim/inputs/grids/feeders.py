"""A feeder's two tables, buses.csv and lines.csv, and the checks that all named tables share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic

import pandas as pd

from marketsim.errors import InputError
from marketsim.grid.feeder import Bus, Feeder, Line, Tap
from marketsim.inputs.tables.records import read_records
from marketsim.inputs.tables.table import HEAD_ROWS, Table, frame_table, read_table
from marketsim.inputs.tables.text import decode, read_bytes
from marketsim.names import Names, key
from marketsim.schema import MAX_BUSES, MAX_ROWS
from marketsim.validation import R, field_names

NETWORK_FILES = {"OpenDSS": "network.dss", "pandapower": "network.json"}


@dataclass(frozen=True)
class Folder:
    """Tables as files: stem.csv or stem.xlsx, in any letter case."""

    path: Path

    def _find(self, stem: str) -> Path:
        files = {path.name.lower(): path for path in sorted(self.path.iterdir(), reverse=True)}
        return files.get(f"{stem}.csv") or files.get(f"{stem}.xlsx") or self.path / f"{stem}.csv"

    def has(self, stem: str) -> bool:
        return self._find(stem).exists()

    def read(self, stem: str, expected: Collection[str], most: int = MAX_ROWS) -> Table:
        return read_table(self._find(stem), expected, most=most)

    def head(self, stem: str, expected: Collection[str]) -> Table:
        return read_table(self._find(stem), expected, head=True)

    def network(self) -> tuple[Path, str] | None:
        """The file that describes a grid's phases, and its text."""
        found = (path for name in NETWORK_FILES.values() if (path := self.path / name).exists())
        return next(((path, decode(path, read_bytes(path))) for path in found), None)


@dataclass(frozen=True)
class Frames:
    """Tables in memory."""

    frames: Mapping[str, pd.DataFrame | str | None]

    def has(self, stem: str) -> bool:
        return self.frames.get(stem) is not None

    def head(self, stem: str, expected: Collection[str]) -> Table:
        frame = self.frames[stem]
        return frame_table(f"Table {stem}", frame[:HEAD_ROWS] if isinstance(frame, pd.DataFrame) else frame, expected)

    def read(self, stem: str, expected: Collection[str], most: int = MAX_ROWS) -> Table:
        if not self.has(stem):
            raise InputError(f"The table {stem} is missing. Add it.")
        return frame_table(f"Table {stem}", self.frames[stem], expected)

    def network(self) -> tuple[Path, str] | None:
        if (text := self.frames.get("network")) is None:
            return None
        if not isinstance(text, str):
            raise InputError(
                f"network: a {type(text).__name__} will not do. Give the text of network.dss or network.json."
            )
        return Path(NETWORK_FILES["pandapower" if text.lstrip().startswith("{") else "OpenDSS"]), text


Tables = Folder | Frames


@dataclass
class Listing(Generic[R]):
    """A table with one record a row. It adds what it finds to `faults`, so that users get them all at once."""

    table: Table | None
    records: dict[int, R]
    faults: list[str]

    @classmethod
    def read(cls, tables: Tables, stem: str, record: type[R], most: int, faults: list[str]) -> "Listing[R]":
        try:
            if most > 10 * HEAD_ROWS:
                _check_head(tables.head(stem, field_names(record)), record)
            table = tables.read(stem, field_names(record), most)
            if len(table.rows) > most:
                raise InputError(f"{table.path}: there are {len(table.rows):,} rows, and the limit is {most:,}.")
        except InputError as error:
            faults += error.faults
            return cls(None, {}, faults)
        return cls(table, read_records(table, record, faults), faults)

    @property
    def values(self) -> tuple[R, ...]:
        return tuple(self.records.values())

    def fault(self, row: int | None, column: str, text: str) -> None:
        assert self.table
        self.faults.append(f"{self.table.where(row, column)}: {text}")

    def names(self, column: str) -> Names | None:
        """All names in a column, also from rows with faults, which would otherwise cause more."""
        columns = [key(name) for name in self.table.header] if self.table else []
        if self.table is None or column not in columns:
            return None
        return Names(cells[columns.index(column)] for cells in self.table.rows)

    def check_unique(self, column: str, *fields: str, remedy: str = "Rename or remove one") -> None:
        first: dict[tuple[str, ...], int] = {}
        for row, record in self.records.items():
            name = tuple(getattr(record, field) for field in fields)
            if first.setdefault(name, row) != row and self.table:
                self.fault(
                    row,
                    column,
                    f"'{name[-1]}' also stands in row {self.table.row_numbers[first[name]]}. {remedy}.",
                )

    def resolve(self, column: str, known: Names | None, what: str) -> None:
        """Check that a column refers to known names, and spell them as they are defined."""
        for row, record in self.records.items() if known else ():
            assert known
            written = getattr(record, column)
            if (name := known.find(written)) is None:
                self.fault(row, column, f"there is no {what} '{written}'. {known.hint(written)}")
            elif name != written:
                self.records[row] = record.model_copy(update={column: name})


def _check_head(head: Table, record: type[R]) -> None:
    """A long table that is wrong throughout should not have to be read to its end."""
    faults: list[str] = []
    if len(head.rows) > HEAD_ROWS / 2 and len(read_records(head, record, faults)) < len(head.rows) / 2:
        raise InputError(faults[0], f"{head.path}: most of its first rows have a fault, so the rest was not read.")


def read_grid_tables(tables: Tables, faults: list[str]) -> tuple[Listing[Bus], Listing[Line]]:
    buses = Listing.read(tables, "buses", Bus, MAX_BUSES, faults)
    lines = Listing.read(tables, "lines", Line, MAX_BUSES, faults)
    buses.check_unique("bus", "name")
    lines.check_unique("line", "name")
    for end in ("from_bus", "to_bus"):
        lines.resolve(end, buses.names("bus"), "bus")
    return buses, lines


def connect(tables: Tables, buses: Listing[Bus], lines: Listing[Line], pcc: str) -> Feeder:
    """The feeder of tables without faults, once it is known to be a tree."""
    feeder = Feeder(buses.values, lines.values, pcc)
    try:
        _ = feeder.tree
    except InputError as error:
        assert lines.table
        raise InputError(f"{lines.table.path}, columns from_bus and to_bus: {error}") from None
    return replace(feeder, taps=_read_taps(tables, feeder, lines)) if tables.has("taps") else feeder


def _read_taps(tables: Tables, feeder: Feeder, lines: Listing[Line]) -> tuple[Tap, ...]:
    faults: list[str] = []
    taps = Listing.read(tables, "taps", Tap, MAX_BUSES, faults)
    taps.resolve("line", lines.names("line"), "line")
    taps.check_unique("line", "line", remedy="Remove one")
    for row, tap in taps.records.items() if not faults else ():
        if not feeder.steps_down(tap.line):
            taps.fault(row, "line", f"'{tap.line}' is no transformer that feeds a lower voltage. Remove this row.")
    if faults:
        raise InputError(*faults)
    return taps.values
