"""Time series from CSV or Excel, at any regular resolution, averaged over a simulation's steps."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from marketsim.errors import InputError, some, suggest
from marketsim.inputs.cells import is_figure
from marketsim.inputs.series_zone import choose_zone, localize
from marketsim.inputs.tables import read_table
from marketsim.inputs.text import read_bytes
from marketsim.inputs.timestamps import read_timestamps
from marketsim.names import key
from marketsim.scenario.attachments import File
from marketsim.scenario.clock import Clock, in_seconds, step_means
from marketsim.scenario.schema import SeriesFile
from marketsim.scenario.zones import named_zone
from marketsim.schema import Floats, Ints
from marketsim.summary import count

REGULAR_RUN = 24
"""So many equal spacings in a row are a resolution, as when a market moves from hours to quarter-hours."""
LONGEST_SLIP_HOURS = 24
"""Beyond this, a gap is more likely a misreading than a lapse, and the message does not advise `fill`."""


class SeriesTable:
    """What it assumes or mends goes to `notes`, and what it reads to `readings`."""

    def __init__(self, path: File, spec: SeriesFile, clock: Clock) -> None:
        self.table, self.spec, self.clock = read_table(path, sheet=spec.sheet), spec, clock
        self.notes: list[str] = []
        self.readings: list[str] = []
        in_utc = spec.timezone is None or str(named_zone(spec.timezone)) == "UTC"
        stamps = read_timestamps(self.table, spec.date_order, spec.time_column, zoned=in_utc)
        self.time_column = self.table.header[stamps.columns[0]]
        self.value_columns = [
            k
            for k in range(len(self.table.header))
            if k not in stamps.columns and any(is_figure(cells[k]) for cells in self.table.rows)
        ]
        self.written = times = stamps.times
        self.mark_ends = spec.stamps == "end" or (stamps.mark_ends and "stamps" not in spec.model_fields_set)
        if times.tz:
            self.zone = "with their own offsets"
            if spec.timezone:
                self.notes.append(f"{path}: `timezone` has no effect, since the stamps have their own offsets.")
        else:
            zone, source = choose_zone(self.table, stamps, spec.timezone, clock, self.notes)
            self.zone, times = f"in {zone} (from {source})", localize(times, zone)
        if spec.sheet and not read_bytes(path).startswith(b"PK"):
            self.notes.append(f"{path}: `sheet` has no effect, since this is no workbook.")
        self.seconds = in_seconds(times)

    def record(self, column: str, unit: str, values: Floats, own_unit: str) -> Floats:
        """Keep a sentence on what was read, and pass the values on."""
        self.readings.append(
            f"{self.table.path}: column '{column}' in {unit}; {'end ' * self.mark_ends}times from "
            f"'{self.time_column}' {self.zone}; {values.min():.5g} to {values.max():.5g} {own_unit}".rstrip()
            + "."
        )
        return values

    def all_values(self, column: int) -> Floats:
        """The whole column's numbers, also outside the simulated days."""
        values = self.table.numbers(column, [])
        return values[np.isfinite(values)]

    def pick(self, likely: str) -> int:
        """The column that the scenario names, else the only one with numbers, else the only one that matches
        `likely`.
        """
        header, wanted = self.table.header, self.spec.column
        if wanted:
            found = [k for k in self.value_columns if key(header[k]) == key(wanted)]
            found = found or [k for k in self.value_columns if key(wanted) in key(header[k])]
            found = [k for k in found if key(header[k]).startswith(key(wanted))] or found
        elif len(found := self.value_columns) > 1:
            found = [k for k in found if re.search(likely, header[k], re.IGNORECASE)]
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

    def resolution_hours(self) -> float:
        spacings = np.diff(np.unique(self.seconds[np.isfinite(self.seconds)]))
        if not len(spacings):
            raise InputError(f"{self.table.path}: one row is no time series. Add the others.")
        return float(pd.Series(spacings).mode().min()) / 3600

    def read(self, column: int) -> Floats:
        """The column by step. Only faults within the simulated time count."""
        edges, table, usual = in_seconds(self.clock.edges), self.table, 3600 * self.resolution_hours()
        seconds = self.seconds - (usual if self.mark_ends else 0)
        rows = np.flatnonzero(np.isfinite(seconds))
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        begin = seconds[rows]
        end = begin + _durations(begin, usual)
        needed = (end > edges[0]) & (begin < edges[-1])
        values, faults = np.full(len(rows), np.nan), list(self._skipped_hours(column))
        for k in np.flatnonzero(needed | (self.spec.fill is not None)):
            try:
                values[k] = np.nan if (value := table.number(rows[k], column)) is None else value
            except ValueError as error:
                if table.rows[rows[k]][column].casefold() != "nan" and needed[k]:
                    faults.append(f"{table.where(rows[k], table.header[column])}: {error}")
        if begin[0] > edges[0] or end[-1] < edges[-1]:
            show = self.clock.show
            raise InputError(
                f"{table.path}: the series runs from {show(begin[0])} to {show(end[-1])}, but the scenario needs "
                f"{show(edges[0])} to {show(edges[-1])}. Change start or days, or extend the file."
            )
        twice = np.append(False, np.diff(begin) == 0)
        faults += self._doubled(np.flatnonzero(twice & needed), needed.sum(), rows, begin, values)
        if faults:
            raise InputError(*faults)
        known = np.isfinite(values) & ~twice
        return step_means(*self._close_gaps(begin[known], end[known], values[known], rows[known], column), edges)

    def _doubled(self, at: Ints, needed: int, rows: Ints, begin: Floats, values: Floats) -> Iterator[str]:
        """`fill` keeps the first of doubled stamps. That must not hide a second series, or hours that were not read."""
        table, differing = self.table, [k for k in at if values[k] != values[k - 1]]
        if len(differing) > max(needed / 4, 1):
            one, other = (table.rows[rows[k]] for k in (differing[0] - 1, differing[0]))
            apart = [name for name, a, b in zip(table.header, one, other, strict=True) if a != b]
            yield (
                f"{table.where(rows[differing[0]], self.time_column)}: {self.clock.show(begin[differing[0]])} stands "
                f"more than once, as do {len(differing) - 1} other times. The rows differ in {some(apart)}. Keep one "
                "series in the file, or write the whole date and time in one column and name it with `time_column`."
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
        if self.written.tz or len({time.utcoffset() for time in around}) == 1:
            return ""
        return f"The clocks change that night, and the stamps were read {self.zone}. Set `timezone` to the file's."

    def _skipped_hours(self, column: int) -> Iterator[str]:
        if self.written.tz is None:
            first, last = self.clock.edges[[0, -1]].tz_localize(None)
            for row in np.flatnonzero(np.isnan(self.seconds) & (self.written >= first) & (self.written < last)):
                if self.table.rows[row][column].strip("-"):
                    yield (
                        f"{self.table.where(int(row), self.time_column)}: "
                        f"the clocks skip {self.written[row]:%Y-%m-%d %H:%M}. "
                        "If the file has no summer time, set its `timezone`, such as UTC or UTC+1."
                    )

    def _close_gaps(
        self, begin: Floats, end: Floats, values: Floats, rows: Ints, column: int
    ) -> tuple[Floats, Floats, Floats]:
        edges, show, name = in_seconds(self.clock.edges), self.clock.show, self.table.header[column]
        since, until = np.append(edges[0], end), np.append(begin, edges[-1])
        gaps = np.flatnonzero((until > since) & (until > edges[0]) & (since < edges[-1]))
        inner = (gaps > 0) & (gaps < len(begin))

        def remedy(k: int) -> str:
            if not 0 < k < len(begin):
                return "Add the values; none lies beyond the gap to fill from."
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


def _durations(begin: Floats, usual: float) -> Floats:
    spacing = pd.Series(np.diff(begin))
    run = spacing.groupby((spacing != spacing.shift()).cumsum()).transform("size")
    regular = spacing.where((run >= REGULAR_RUN) & (spacing > 0)).ffill().bfill().fillna(usual).to_numpy()
    return np.append(regular, regular[-1])
