"""Tables as people save them: CSV with any separator or decimal mark, or Excel; title lines and empty rows."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError, suggest
from marketsim.inputs.tables import layout
from marketsim.inputs.tables.cells import AMBIGUOUS, EMPTY, GROUPED, Row, is_stamp
from marketsim.inputs.tables.text import decode, plain_text, read_bytes
from marketsim.inputs.tables.units import split_unit
from marketsim.inputs.tables.workbooks import excel_rows
from marketsim.names import NUMBER, Names, key
from marketsim.scenario.files import Attachment, File
from marketsim.schema import MAX_MAGNITUDE, MAX_ROWS, Floats

HEAD_ROWS = 5000
SPARE_ROWS = 200
"""For titles, headers and notes."""


@dataclass(frozen=True, eq=False)
class Table:
    path: File | str
    header: list[str]
    header_row: int | None
    rows: list[list[str]]
    row_numbers: list[int]
    """As an editor or a spreadsheet counts them."""
    separator: str
    around: list[list[str]] = field(default_factory=list)
    """The rows above and below a time series."""
    exact: bool = False
    """Whether Python wrote the numbers, so that a point is always the decimal mark."""
    second_table: int | None = None
    """The row at which another series begins, which is not read."""

    def cells(self, column: int) -> list[str]:
        return [cells[column] for cells in self.rows]

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[k] for k in rows], row_numbers=[self.row_numbers[k] for k in rows])

    def find(self, name: str, setting: str) -> int:
        """The column of that name, with or without its unit. `setting` is the key or flag that names it."""
        for written in (self.header, [split_unit(header)[0] for header in self.header]):
            if (found := Names(written).find(name)) is not None:
                return written.index(found)
        raise InputError(f"{self.where(None)}: {setting} names no column '{name}'. {suggest(name, self.header)}")

    def filtered(self, wanted: Mapping[str, str | tuple[str, ...]]) -> "Table":
        """The rows that have all these values, or one of each list."""
        table = self
        for name, values in wanted.items():
            column = self.find(name, "`where`")
            cells, allowed = table.cells(column), set[str]()
            for value in [values] if isinstance(values, str) else values or [""]:
                if not (alike := {cell for cell in set(cells) if _is_alike(cell, value)}):
                    where = self.where(None, self.header[column])
                    hint = suggest(value, dict.fromkeys(cells))
                    raise InputError(f"{where}: no row has the '{value}' of `where`. {hint}")
                allowed |= alike
            table = table.only([row for row, cell in enumerate(cells) if cell in allowed])
        return table

    def where(self, row: int | None, column: str | None = None) -> str:
        """The start of a message. Row None is the header."""
        number = self.header_row if row is None else self.row_numbers[row]
        place = str(self.path)
        if number is not None:
            place += f", row {number}"
        return f"{place}, column {column}" if column else place

    def number(self, row: int, column: int) -> float | None:
        """None for an empty cell. `ValueError` says what is wrong with one that is no number."""
        written = self.rows[row][column]
        if self.exact and NUMBER.fullmatch(written) and abs(value := float(written)) <= MAX_MAGNITUDE:
            return value
        if written.casefold() in EMPTY:
            return None
        cell = written.replace("−", "-")
        if AMBIGUOUS.fullmatch(cell):
            mark = self._column_marks[column] or self._table_mark
            if mark is None and not (self.separator in ",\t" and "." in cell):
                raise ValueError(
                    f"'{written}' could mean {cell[:-4]}{cell[-3:]} or {cell[:-4]}.{cell[-3:]}. "
                    "Drop the thousands mark, or add a fourth decimal."
                )
            cell = cell if cell[-4] == (mark or ".") else cell[:-4] + cell[-3:]
        elif grouped := GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        if not NUMBER.fullmatch(cell := cell.replace(",", ".")):
            raise ValueError(f"'{written}' is not a finite number. Write the plain value, without a unit.")
        if abs(value := float(cell)) > MAX_MAGNITUDE:
            raise ValueError(f"'{written}' is beyond {MAX_MAGNITUDE:g}. Check its unit; for no limit, leave it empty.")
        return value

    def numbers(self, column: int, faults: list[str], *, required: bool = False) -> Floats:
        """A column, with NaN for empty cells and for those that add to `faults`."""
        values = np.full(len(self.rows), np.nan)
        for row in range(len(self.rows)):
            try:
                if (value := self.number(row, column)) is not None:
                    values[row] = value
                elif required:
                    raise ValueError("the cell is empty. Fill in a number.")
            except ValueError as error:
                faults.append(f"{self.where(row, self.header[column])}: {error}")
        return values

    @cached_property
    def _column_marks(self) -> list[str | None]:
        return [_decimal_mark(cells) for cells in zip(*self.rows, strict=True)]

    @cached_property
    def _table_mark(self) -> str | None:
        marks = set(self._column_marks) - {None}
        return marks.pop() if len(marks) == 1 else None


def _is_alike(cell: str, value: str) -> bool:
    numbers = cell.replace(",", "."), value
    return key(cell) == key(value) or (all(map(NUMBER.fullmatch, numbers)) and len(set(map(float, numbers))) == 1)


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the unambiguous cells agree on."""
    marks = set()
    for cell in set(cells):
        if grouped := GROUPED.fullmatch(cell):
            if grouped[3]:
                marks.add(grouped[3][0])
            elif grouped[2] and grouped[1] in ".,":
                marks.add(".,".replace(grouped[1], ""))
        elif decimal := re.fullmatch(r"[+−-]?\d*([.,])\d+([eE][+-]?\d+)?", cell):
            marks.add(decimal[1])
    return marks.pop() if len(marks) == 1 else None


def read_table(
    path: File,
    expected: Collection[str] = (),
    sheet: str | None = None,
    most: int = MAX_ROWS,
    *,
    head: bool = False,
    spares_long_rows: bool = False,
) -> Table:
    """A table of records, whose header names most of `expected`; without any, a time series.

    With `head`, only the first rows of a text file. With `spares_long_rows`, a few rows that have too many cells are no
    error, but keep only their dates.
    """
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        rows, separator = excel_rows(path, data, sheet), ","
    else:
        _check_size(path, data, most)
        text = decode(path, data)
        rows, separator = text_rows(path, "\n".join(text.split("\n", HEAD_ROWS)[:HEAD_ROWS]) if head else text)
    rows = [(number, cells) for number, cells in rows if any(cells)]
    if not rows:
        raise InputError(f"{path}: the file is empty. It needs a header row.")
    if isinstance(path, Attachment):
        found = layout.Layout(rows[0], rows[1:], [])
    else:
        found = layout.of_records(rows, {key(name) for name in expected}) if expected else layout.of_series(rows)
    header_row, header = found.header
    body = found.body
    header = [header[0].lstrip("# ") if header[0].startswith("# ") else header[0], *header[1:]]
    if not expected:
        _check_direction(path, rows)
    elif body:
        number, cells = body[0]
        layout.refuse_units(f"{path}, row {number}", cells)
    too_long = [(number, cells) for number, cells in body if any(cells[len(header) :])]
    if len(too_long) > spares_long_rows * len(body) / 4:
        number, cells = too_long[0]
        raise InputError(
            f"{path}, row {number}: the row has {len(cells)} cells, and the header {len(header)}. Put quotes round "
            f"values that hold a '{separator}', such as decimal commas. If a second table begins here, remove it."
        )
    for _, cells in too_long:
        cells[:] = [cell if is_stamp(cell) else "" for cell in cells[: len(header)]]
    for _, cells in body:
        cells.extend([""] * (len(header) - len(cells)))
    kept = [k for k, name in enumerate(header) if name or any(cells[k] for _, cells in body)]
    if expected and not header[0] and [cells[0] for _, cells in body] == [str(n) for n in range(len(body))]:
        kept = [k for k in kept if k]  # the index that pandas writes by default
    rows_kept = [[cells[k] for k in kept] for _, cells in body]
    numbers = [number for number, _ in body]
    return Table(
        path,
        [header[k] for k in kept],
        header_row,
        rows_kept,
        numbers,
        separator,
        found.around,
        isinstance(path, Attachment),
        found.second_table,
    )


def _check_size(path: File, data: bytes, most: int) -> None:
    """Before any row is parsed, so that the answer comes at once. Empty rows do not count."""
    if data.count(b"\n") > most + SPARE_ROWS:
        rows = len(data.translate(None, b' \t,;|"\r\0').split())
        if rows > most + SPARE_ROWS:
            raise InputError(
                f"{path}: there are {rows - 1:,} rows, and the limit is {most:,}. Keep only what you need."
            )


def _check_direction(path: File, rows: list[Row]) -> None:
    for number, cells in rows[:SPARE_ROWS]:
        hours = [
            int(found[1]) for cell in cells if (found := re.fullmatch(r"(?i)(?:h|he|hour)? ?(\d\d?)(:00.*)?", cell))
        ]
        if hours[:23] in (list(range(23)), list(range(1, 24))) and not any(map(is_stamp, cells)):
            raise InputError(
                f"{path}, row {number}: the hours run across the table. Put the dates and times down a column, with "
                "the values beside them."
            )


def frame_table(label: str, frame: pd.DataFrame, expected: Collection[str]) -> Table:
    """A DataFrame as if it were read from a file. Messages name its rows by their index."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{label}: a {type(frame).__name__} will not do. Give a pandas DataFrame.")
    names: list[Any] = list(frame.index)
    if set(frame.index.names) <= set(expected) - set(frame.columns):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [[str(cell).strip() for cell in row] for row in cells.tolist()]
    return Table(label, [str(name) for name in frame.columns], None, rows, names, ",", exact=True)


def text_rows(path: File, text: str) -> tuple[list[Row], str]:
    text = re.sub(r"(?m)^#.*", lambda line: line[0].replace('"', "") if line[0].count('"') % 2 else line[0], text)
    lines = [line for line in text[:200_000].split("\n")[:2000] if line.strip() and not line.startswith("#")]
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines]
    common = [mark for mark in "\t;,|" if sum(mark in line for line in sample) >= max(len(sample) / 2, 1)]
    separator = common[0] if common else max(",;\t|", key=text.count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, [plain_text(cell.strip()) for cell in cells]) for cells in reader], separator
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Look for a quote that is not closed.") from error
