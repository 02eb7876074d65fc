"""Where in a file's rows the table is: its header, a row of units, its body, and the remarks around them."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from marketsim.errors import InputError
from marketsim.inputs.tables.cells import EMPTY, Row, is_figure, is_stamp
from marketsim.names import key

COMMENT = ("#", "//", "%", "!", "*")
UNIT = re.compile(r"(?i)(\b|_)([kMG]?(W|VA|var)h?|deg\w*|celsius|fahrenheit|kelvin|p\.?u)\b|[°%]|^\W*[CFK]\W*$")
OTHER_UNIT = re.compile(r"(?i)\W*(k?[VA]|m?(ohms?|Ω)|[uµμ]S|k?m|min|h|steps?)\W*")
LEAST_SERIES_ROWS = 12
ABOVE_TIMES = re.compile(r"(?i)\W*(units?|einheit(en)?|unités?|ts|s|local|.*(yy|jj|hh|iso|utc|gmt|e[sz]?t\b|/).*)?\W*")


@dataclass(frozen=True)
class Layout:
    header: Row
    body: list[Row]
    around: list[list[str]]
    """The rows above and below, which may state a zone or a unit."""
    second_table: int | None = None
    """The number of the row at which another series begins, which is not read."""


def of_records(rows: list[Row], expected: set[str]) -> Layout:
    """The header is the row that names most of the expected columns."""
    at = int(np.argmax([len(expected & {key(cell.lstrip("#")) for cell in cells}) for _, cells in rows[:200]]))
    body = [
        (number, cells)
        for number, cells in rows[at + 1 :]
        if cells != rows[at][1] and not (cells[0].startswith(COMMENT[:2]) and not any(map(is_figure, cells[1:])))
    ]
    end = len(body)
    while end and not any(map(is_figure, body[end - 1][1][1:])):
        end -= 1
    for k in range(end, len(body)):  # a note must stand out, or it could be a record that lacks its values
        number, cells = body[k]
        if re.search(r":( |$)", cells[0]) or (
            k and number > body[k - 1][0] + 1 and " " in cells[0] and not any(cells[1:])
        ):
            return Layout(rows[at], body[:k], [])
    return Layout(rows[at], body, [])


def refuse_units(where: str, cells: list[str]) -> None:
    """For the first row of a table of records."""
    if is_row_of_units(cells):
        raise InputError(
            f"{where}: this is a row of units. Remove it, and give the values in the units that the columns are "
            "named after."
        )


def is_row_of_units(cells: list[str]) -> bool:
    if _has_only_marks(cells):
        return True
    filled = [cell for cell in cells if cell.casefold() not in EMPTY]
    are_units = [bool(UNIT.search(cell) or OTHER_UNIT.fullmatch(cell)) for cell in filled]
    return sum(are_units) > len(filled) / 2 - 1 and any(are_units) and not any(map(_is_value, filled))


def of_series(rows: list[Row]) -> Layout:
    """The body is the longest stretch of rows with time stamps, or else with numbers. Its header stands above it."""
    is_data = _data_rows(rows)
    blocks = _blocks(rows, is_data)
    first, stop = _with_its_edges(rows, max(blocks, key=len))
    width = max((sum(map(bool, cells)) for _, cells in rows[first : first + 9]), default=0)
    above = list(range(max(first, 1)))[::-1]
    wide = [k for k in above if sum(map(bool, rows[k][1])) >= max(width - 1, 1) and not _is_remark(rows[k][1], width)]
    at = next(iter(wide), above[0])
    units = rows[first - 1][1] if at < first - 1 and _are_units(rows[first - 1][1]) else []
    if at and _are_units(rows[at][1]) and sum(map(bool, rows[at - 1][1])) >= max(width - 1, 2):
        at, units = at - 1, rows[at][1]
    number, names = rows[at]
    header = [
        f"{name} [{unit.strip('[]')}]" if unit.strip("[]()- ") else name
        for name, unit in zip(names, [*units, *[""] * len(names)], strict=False)
    ]
    body = [
        row
        for row in rows[max(first, at + 1) : stop]
        if not row[1][0].startswith(COMMENT) and row[1] not in (names, units)
    ]
    around = [cells for k, (_, cells) in enumerate(rows) if k != at and not first <= k < stop and cells != units]
    others = [block for block in blocks if len(block) > LEAST_SERIES_ROWS and not first <= block[0] < stop]
    return Layout((number, header), body, around, next((rows[block[0]][0] for block in others), None))


def _data_rows(rows: list[Row]) -> list[bool]:
    sample = rows[:: max(len(rows) // 300, 1)]
    stamped = Counter(k for _, cells in sample for k, cell in enumerate(cells) if is_stamp(cell))
    if stamped and (best := stamped.most_common(1)[0])[1] >= len(sample) / 5:
        return [len(cells) > best[0] and sum(map(bool, cells)) > 1 and is_stamp(cells[best[0]]) for _, cells in rows]
    return [
        sum(map(is_figure, cells)) > max(sum(map(bool, cells)) / 3, 1) and not cells[0].startswith(COMMENT)
        for _, cells in rows
    ]


def _blocks(rows: list[Row], is_data: list[bool]) -> list[list[int]]:
    """A new header ends a block. Any other row within it stays, and gets a message if it cannot be read."""
    blocks: list[list[int]] = [[]]
    headers: list[list[str]] = []
    for k, (_, cells) in enumerate(rows):
        if is_data[k]:
            blocks[-1].append(k)
        elif _is_header(cells) and (cells not in headers or _begins_again(rows, blocks[-1], k)):
            headers.append(cells)
            if not cells[0].startswith(COMMENT) or len(blocks[-1]) < 3:
                blocks.append([])
    return blocks


def _is_header(cells: list[str]) -> bool:
    words = [cell for cell in cells if cell.casefold() not in EMPTY]
    return len(words) > 1 and not any(map(_is_value, words))


def _begins_again(rows: list[Row], block: list[int], header: int) -> bool:
    """A header that stands again may only head the next page. It heads another table if the times start anew."""
    stamps = [cell for cell in rows[block[0]][1] if is_stamp(cell) or ":" in cell] if block else []
    below = rows[header + 1 : header + 4]
    return bool(stamps) and any(
        [cell for cell in cells if is_stamp(cell) or ":" in cell] == stamps for _, cells in below
    )


def _with_its_edges(rows: list[Row], block: list[int]) -> tuple[int, int]:
    if not block:
        return 1, len(rows)
    first = block[0]
    stop = block[-1] + 1
    width = len(rows[block[0]][1])
    while first > 1 and len(rows[first - 1][1]) == width and _has_values(rows[first - 1][1]):
        first -= 1  # a first row whose stamp is damaged is no header
    while stop < len(rows) and is_stamp(rows[stop][1][0]) and rows[stop][0] == rows[stop - 1][0] + 1:
        stop += 1  # last rows without a value
    while first > 1 and is_stamp(rows[first - 1][1][0]) and not any(rows[first - 1][1][1:]):
        first -= 1
    return first, stop


def _is_value(cell: str) -> bool:
    return bool(re.fullmatch(r"[+−-]?[\d.,: ]+", cell)) or is_stamp(cell)


def _has_values(cells: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells) and not re.search(r"(?i)time|dat|zeit", cells[0])


def _is_remark(cells: list[str], width: int) -> bool:
    """A commented row can be the header, if it is as wide as the data."""
    return cells[0].startswith(COMMENT) and sum(map(bool, cells)) != width


def _are_units(cells: list[str]) -> bool:
    """A row of units names no time column, as a header with units would."""
    names_time = any(re.search(r"(?i)time|dat[eu]|hour|mtu|zeit|stunde|start|begin", cell) for cell in cells)
    has_units = any(map(UNIT.search, cells)) or _has_only_marks(cells)
    return has_units and any(map(ABOVE_TIMES.fullmatch, cells)) and not names_time


def _has_only_marks(cells: list[str]) -> bool:
    """A dash stands for no unit."""
    return any(cells) and all(re.fullmatch(r"\[?[-–$€£]?\]?", cell) for cell in cells)
