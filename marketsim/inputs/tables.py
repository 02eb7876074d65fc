"""Tables as people save them: CSV with any separator or decimal mark, or Excel; title lines and empty rows."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from marketsim.errors import InputError, suggest
from marketsim.inputs.text import INVISIBLE, decode, plain_text, read_bytes
from marketsim.names import NUMBER, key
from marketsim.schema import MAX_FILE_MB, MAX_MAGNITUDE, Floats

EMPTY = {"", "-", "–", "—", "n/a", "n/e", "na", "#n/a", "null", "none"}
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    header: list[str]
    header_row: int
    rows: list[list[str]]
    row_numbers: list[int]
    """As an editor or a spreadsheet counts them."""
    separator: str

    def where(self, row: int | None, column: str | None = None) -> str:
        """The start of a message. Row None is the header."""
        number = self.header_row if row is None else self.row_numbers[row]
        return f"{self.path}, row {number}" + (f", column {column}" if column else "")

    def number(self, row: int, column: int) -> float | None:
        """None for an empty cell. `ValueError` says what is wrong with one that is no number."""
        written = self.rows[row][column]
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


def read_table(path: Path, expected: Collection[str] = (), sheet: str | None = None) -> Table:
    """The header is the row that names most of `expected`; without any, the widest row above the data."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        rows, separator = _excel_rows(path, data, sheet), ","
    else:
        rows, separator = text_rows(path, decode(path, data))
    rows = [(number, cells) for number, cells in rows if any(cells)]
    if not rows:
        raise InputError(f"{path}: the file is empty. It needs a header row.")
    at = _find_header(rows[:60], {key(name) for name in expected})
    header_row, header = rows[at]
    header = [header[0].lstrip("# ") if header[0].startswith("# ") else header[0], *header[1:]]
    body = [
        (n, cells)
        for n, cells in rows[at + 1 :]
        if cells != header and not (cells[0][:1] == "#" and not any(cells[1:]))
    ]
    for number, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, row {number}: the row has {len(cells)} cells, and the header {len(header)}. "
                f"Put quotes round values that hold a '{separator}', such as decimal commas."
            )
        cells.extend([""] * (len(header) - len(cells)))
    kept = [k for k, name in enumerate(header) if name or any(cells[k] for _, cells in body)]
    if expected and not header[0] and [cells[0] for _, cells in body] == [str(n) for n in range(len(body))]:
        kept = [k for k in kept if k]  # the index that pandas writes by default
    return Table(
        path,
        [header[k] for k in kept],
        header_row,
        [[c[k] for k in kept] for _, c in body],
        [n for n, _ in body],
        separator,
    )


def _find_header(rows: list[Row], expected: set[str]) -> int:
    if expected:
        return int(np.argmax([len(expected & {key(cell.lstrip("#")) for cell in cells}) for _, cells in rows]))

    def is_data(cells: list[str]) -> bool:
        return sum(bool(re.match(r"[+−-]?[.,]?\d", cell)) for cell in cells) > sum(map(bool, cells)) / 3

    # The header stands just above the first run of data rows; a title line may hold a lone date or number.
    first = next((k for k in range(1, len(rows)) if all(is_data(cells) for _, cells in rows[k : k + 3])), 1)
    widths = [sum(cell not in EMPTY for cell in cells) for _, cells in rows[:first]]
    return max(k for k, width in enumerate(widths) if width == max(widths))


def text_rows(path: Path, text: str) -> tuple[list[Row], str]:
    sample = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n")[:80] if line.strip()]
    common = [mark for mark in "\t;,|" if sum(mark in line for line in sample) >= max(len(sample) / 2, 1)]
    separator = common[0] if common else max(",;\t|", key=text.count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, [plain_text(cell.strip()) for cell in cells]) for cells in reader], separator
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Look for a quote that is not closed.") from error


def check_workbook(path: Path, data: bytes) -> None:
    try:
        unpacked_mb = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) / 1e6
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: this is not a whole Excel workbook. Save it again as .xlsx.") from error
    if unpacked_mb > 5 * MAX_FILE_MB:
        raise InputError(
            f"{path}: the workbook unpacks to {unpacked_mb:.0f} MB, and the limit is {5 * MAX_FILE_MB} MB."
        )


def _excel_rows(path: Path, data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    check_workbook(path, data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            for page in sheets.values():
                page.reset_dimensions()  # some exports state a wrong size
            content = {title: list(page.values) for title, page in sheets.items() if sheet in (None, title)}
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise InputError(f"{path}: the workbook cannot be read ({error}). Save it again as .xlsx or CSV.") from error
    if sheet and not content:
        raise InputError(f"{path}: there is no sheet '{sheet}'. {suggest(sheet, sheets)}")
    filled = [title for title, rows in content.items() if sum(len(row) > 1 for row in rows) > 1]
    if len(filled) > 1:
        raise InputError(f"{path}: the sheets {', '.join(filled)} all hold tables. Keep one, or name it with `sheet`.")
    rows = content[filled[0]] if filled else next(iter(content.values()), [])
    return [(number, [_excel_cell(cell) for cell in row]) for number, row in enumerate(rows, start=1)]


def _excel_cell(cell: object) -> str:
    text = "" if cell is None else str(cell).translate(INVISIBLE).strip()
    # A true number has no thousands mark, so its three decimals must not look like one.
    return text + "0" if isinstance(cell, float) and AMBIGUOUS.fullmatch(text) else text
