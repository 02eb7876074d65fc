"""Time series from CSV or Excel, at any regular resolution, averaged over a simulation's steps."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from marketsim.errors import InputError, some, suggest
from marketsim.inputs.series.codes import USUAL_CODES, declared_codes
from marketsim.inputs.series.intervals import Intervals, read_intervals
from marketsim.inputs.tables.cells import is_figure
from marketsim.inputs.tables.table import Table, read_table
from marketsim.inputs.tables.text import read_bytes
from marketsim.names import key
from marketsim.scenario.clock import Clock, in_seconds, step_means
from marketsim.scenario.file_keys import SeriesFile
from marketsim.scenario.files import File
from marketsim.schema import Floats, Ints
from marketsim.summary import count

LONGEST_SLIP_HOURS = 24
"""Beyond this, a gap is more likely a misreading than a lapse, and the message does not advise `fill`."""


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """What it assumes or mends goes to `notes`, and what it reads to `readings`."""

    table: Table
    spec: SeriesFile
    clock: Clock
    notes: list[str]
    readings: list[str]

    @classmethod
    def open(cls, path: File, spec: SeriesFile, clock: Clock, notes: list[str], readings: list[str]) -> "SeriesTable":
        table = read_table(path, sheet=spec.sheet)
        if spec.sheet and not read_bytes(path).startswith(b"PK"):
            notes.append(f"{path}: `sheet` has no effect, since this is no workbook.")
        if table.second_table:
            notes.append(
                f"{path}: the table from row {table.header_row} is read, and a second one from row "
                f"{table.second_table} is not. To read that one, remove the other."
            )
        return cls(table.filtered(spec.where), spec, clock, notes, readings)

    def only(self, rows: list[int], column: str, value: str) -> "SeriesTable":
        """The rows that have that value in that column."""
        spec = self.spec.model_copy(update={"where": self.spec.where | {column: value}})
        return replace(self, table=self.table.only(rows), spec=spec)

    @cached_property
    def intervals(self) -> Intervals:
        return read_intervals(self.table, self.spec, self.clock, self.notes)

    @property
    def time_column(self) -> str:
        return self.table.header[self.intervals.columns[0]]

    @cached_property
    def value_columns(self) -> list[int]:
        taken = {*self.intervals.columns, *(self.table.find(name, "`where`") for name in self.spec.where)}
        others = (k for k in range(len(self.table.header)) if k not in taken)
        return [k for k in others if any(is_figure(cells[k]) for cells in self.table.rows)]

    def record(self, column: str, unit: str, values: Floats, own_unit: str) -> Floats:
        """Keep a sentence on what was read, and pass the values on."""
        stamps = "end times" if self.intervals.mark_ends else "times"
        times = f"{stamps} from '{self.time_column}' {self.intervals.zone}"
        extremes = f"{values.min():.5g} to {values.max():.5g} {own_unit}".rstrip()
        self.readings.append(f"{self.table.path}: column '{column}' in {unit}; {times}; {extremes}.")
        return values

    def pick(self, likely: str) -> int:
        """The column that the scenario names, else the only one with numbers, else the only one that is `likely`."""
        header, wanted = self.table.header, self.spec.column
        if wanted:
            found = [k for k in self.value_columns if key(header[k]) == key(wanted)]
            found = found or [k for k in self.value_columns if key(wanted) in key(header[k])]
            found = [k for k in found if key(header[k]).startswith(key(wanted))] or found
        else:
            found = self.value_columns
            named = [k for k, name in enumerate(header) if re.search(likely, name, re.IGNORECASE)]
            empty = [k for k in named if not any(self.table.cells(k))]
            if len(found) > 1 or empty:  # an empty column is a gap, and no reason to read another
                found = [k for k in named if k in found] or empty
        if len(found) == 1:
            return found[0]
        names = [re.sub(r"\s*\[.*", "", header[k]) for k in found or self.value_columns]
        if wanted and not found:
            raise InputError(
                f"{self.table.where(None)}: there is no column '{wanted}' with numbers. {suggest(wanted, names)}"
            )
        if not names:
            raise InputError(f"{self.table.where(None)}: no column holds numbers. Write plain values, without units.")
        raise InputError(
            f"{self.table.where(None)}: several columns could be meant. Set `column` to one of: {some(names, 20)}."
        )

    def numbers(self, column: int) -> Floats:
        """By interval, also outside the simulated days. A gap is NaN."""
        values = self.table.numbers(column, [])[self.intervals.rows]
        values[np.isin(values, self._codes)] = np.nan
        if self.spec.missing is None and len(codes := values[np.isin(values, USUAL_CODES)]):
            self.notes.append(
                f"{self.table.where(None, self.table.header[column])}: {codes[0]:g} is read as a value. If it stands "
                f"for a gap, set `missing: [{codes[0]:g}]`."
            )
        return np.append(np.diff(values), np.nan) if self.spec.running_total else values

    @cached_property
    def _codes(self) -> list[float]:
        return declared_codes(self.table) if self.spec.missing is None else list(self.spec.missing)

    def by_step(self, column: int, values: Floats) -> Floats:
        """From that column's values by interval. Only faults within the simulated time count."""
        edges, intervals = in_seconds(self.clock.edges), self.intervals
        begin, end = intervals.begin, intervals.end
        if begin[0] > edges[0] or end[-1] < edges[-1]:
            show = self.clock.show
            raise InputError(
                f"{self.table.path}: the series runs from {show(begin[0])} to {show(end[-1])}, but the scenario needs "
                f"{show(edges[0])} to {show(edges[-1])}. Change start or days, or extend the file."
            )
        needed = (end > edges[0]) & (begin < edges[-1])
        twice = np.append(False, np.diff(begin) == 0)
        faults = [
            *self._skipped_hours(column),
            *self._unreadable(column, intervals.rows[needed & np.isnan(values)]),
            *self._doubled(np.flatnonzero(twice & needed), needed.sum(), values),
        ]
        if faults:
            raise InputError(*faults)
        known = np.isfinite(values) & ~twice
        return step_means(
            *self._close_gaps(begin[known], end[known], values[known], intervals.rows[known], column), edges
        )

    def _unreadable(self, column: int, rows: Ints) -> Iterator[str]:
        for row in rows.tolist():
            try:
                self.table.number(row, column)
            except ValueError as error:
                if self.table.rows[row][column].casefold() != "nan":
                    yield f"{self.table.where(row, self.table.header[column])}: {error}"

    def _doubled(self, at: Ints, needed: int, values: Floats) -> Iterator[str]:
        """`fill` keeps the first of doubled stamps. That must not hide a second series, or hours that were not read."""
        table = self.table
        rows = self.intervals.rows
        begin = self.intervals.begin
        differing = [k for k in at if values[k] != values[k - 1]]
        if len(differing) > max(needed / 4, 1):
            one, other = (table.rows[rows[k]] for k in (differing[0] - 1, differing[0]))
            apart = {name: a for name, a, b in zip(table.header, one, other, strict=True) if a != b}
            name, value = next(iter(apart.items()))
            remedy = f"Pick one series, as with `where: {{{name}: {value}}}`, or name its times with `time_column`."
            if value in ("0", "1") and len(set(table.cells(table.header.index(name)))) > 22:
                remedy = f"If {name} numbers the day's hours or periods, set `time_column: {name}`. Else use `where`."
            yield (
                f"{table.where(rows[differing[0]], self.time_column)}: {self.clock.show(begin[differing[0]])} stands "
                f"more than once, as do {len(differing) - 1} other times. The rows differ in {some(apart)}. {remedy}"
            )
        elif self.spec.fill is None:
            for k in at:
                remedy = "Remove one." if k in differing else "Remove one, or set `fill` to keep the first."
                yield (
                    f"{table.where(rows[k], self.time_column)}: {self.clock.show(begin[k])} also stands in row "
                    f"{table.row_numbers[rows[k - 1]]}. {self._zone_advice(begin[k]) or remedy}"
                )
        elif differing:
            self.notes.append(
                f"{table.path}: `fill` dropped the second value of {count(len(differing), 'doubled stamp')}."
            )

    def _zone_advice(self, seconds: float) -> str:
        """A slip in the night of a clock change comes from a wrong zone."""
        around = (pd.Timestamp(seconds + hours * 3600, unit="s", tz=self.clock.edges.tz) for hours in (-4, 4))
        if self.intervals.has_offsets or len({time.utcoffset() for time in around}) == 1:
            return ""
        zone = self.intervals.zone
        return f"The clocks change that night, and the stamps were read {zone}. Set `timezone` to the file's."

    def _skipped_hours(self, column: int) -> Iterator[str]:
        first, last = self.clock.edges[[0, -1]].tz_localize(None)
        for row, time in self.intervals.skipped.items():
            if not (first <= time < last and self.table.rows[row][column].strip("-")):
                continue
            problem = f"{self.table.where(row, self.time_column)}: the clocks skip {time:%Y-%m-%d %H:%M}"
            advice = "If the file has no summer time, set its `timezone`, such as UTC or UTC+1."
            if self.spec.fill:
                self.notes.append(f"{problem}, so `fill` dropped the row. {advice}")
            else:
                yield f"{problem}. {advice} To drop the row, set `fill`."

    def _close_gaps(
        self, begin: Floats, end: Floats, values: Floats, rows: Ints, column: int
    ) -> tuple[Floats, Floats, Floats]:
        edges = in_seconds(self.clock.edges)
        show = self.clock.show
        name = self.table.header[column]
        since, until = np.append(edges[0], end), np.append(begin, edges[-1])
        gaps = np.flatnonzero((until > since) & (until > edges[0]) & (since < edges[-1]))
        inner = (gaps > 0) & (gaps < len(begin))

        def remedy(k: int) -> str:
            if not 0 < k < len(begin):
                return "Add the values; none lies beyond the gap to fill from."
            if self.spec.where:
                return (
                    "If `where` leaves out rows that belong here, list their values too. Else add them, or set `fill`."
                )
            if until[k] - since[k] > 3600 * LONGEST_SLIP_HOURS or len(gaps) > len(edges) / 10:
                return "Add the values, or check that the right column and dates were read."
            return self._zone_advice(since[k]) or "Add the values, or set `fill: interpolate`."

        near_rows = [int(rows[max(int(k) - 1, 0)]) if len(rows) else None for k in gaps]
        if faults := [
            f"{self.table.where(row, name)}: there is a gap from {show(since[k])} to {show(until[k])}. {remedy(int(k))}"
            for k, row, fillable in zip(gaps, near_rows, inner, strict=True)
            if not (self.spec.fill and fillable)
        ]:
            raise InputError(*faults)
        if len(gaps):
            hours = (np.minimum(until, edges[-1]) - np.maximum(since, edges[0]))[gaps].sum() / 3600
            self.notes.append(
                f"{self.table.path}, column {name}: `fill` made up {hours:g} h in {count(len(gaps), 'gap')}."
            )
        if self.spec.fill == "interpolate" and len(gaps):
            extra = np.concatenate([np.arange(since[k], until[k], end[k - 1] - begin[k - 1]) for k in gaps])
            filled = np.sort(np.append(begin, extra))
            return filled, end, np.interp(filled, begin, values)
        return begin, end, values
