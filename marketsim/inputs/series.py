"""Time series from CSV or Excel, at any regular resolution, averaged over a simulation's steps."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from marketsim.errors import InputError, some, suggest
from marketsim.inputs.tables import Table, read_table
from marketsim.inputs.timestamps import read_timestamps
from marketsim.names import key
from marketsim.scenario.clock import Clock, in_seconds, step_means
from marketsim.scenario.schema import SeriesFile
from marketsim.schema import Floats, Ints

REGULAR_RUN = 24
"""So many equal spacings in a row are a resolution, as when a market moves from hours to quarter-hours."""
ZONES_IN_HEADERS = {r"\butc\b|\bgmt\b": "UTC", r"cet/cest|^datum von$": "Europe/Berlin"}


def localize(times: pd.DatetimeIndex, zone: object) -> pd.DatetimeIndex:
    """Of an hour that stands twice, the first is summer time. One that the clocks skip is NaT."""
    summer = ~times.duplicated(keep="first" if times[0] <= times[-1] else "last")
    return times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


class SeriesTable:
    def __init__(self, path: Path, spec: SeriesFile, clock: Clock) -> None:
        self.table, self.spec, self.clock = read_table(path, sheet=spec.sheet), spec, clock
        stamps = read_timestamps(self.table, spec.date_order)
        self.time_column = self.table.header[stamps.columns[0]]
        self.value_columns = [
            k for k in range(len(self.table.header)) if k not in stamps.columns and _has_numbers(self.table, k)
        ]
        self.written = stamps.times
        named = (
            zone
            for pattern, zone in ZONES_IN_HEADERS.items()
            if re.search(pattern, self.time_column.replace("_", " ").lower())
        )
        zone = spec.timezone or next(named, clock.edges.tz)
        self.seconds = in_seconds(stamps.times if stamps.times.tz else localize(stamps.times, zone))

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
        seconds = self.seconds - (usual if self.spec.stamps == "end" else 0)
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
        if self.spec.fill is None:
            faults += [
                f"{table.where(rows[k], self.time_column)}: {self.clock.show(begin[k])} also stands in row "
                f"{table.row_numbers[rows[k - 1]]}. Remove one, or set `fill` to keep the first."
                for k in np.flatnonzero(twice & needed)
            ]
        if faults:
            raise InputError(*faults)
        known = np.isfinite(values) & ~twice
        return step_means(*self._close_gaps(begin[known], end[known], values[known], rows[known], column), edges)

    def _skipped_hours(self, column: int) -> Iterator[str]:
        if self.written.tz is None:
            first, last = self.clock.edges[[0, -1]].tz_localize(None)
            for row in np.flatnonzero(np.isnan(self.seconds) & (self.written >= first) & (self.written < last)):
                if self.table.rows[row][column].strip("-"):
                    yield (
                        f"{self.table.where(int(row), self.time_column)}: "
                        f"the clocks skip {self.written[row]:%Y-%m-%d %H:%M}. "
                        "If the file has no summer time, set its `timezone`, such as UTC or Etc/GMT-1."
                    )

    def _close_gaps(
        self, begin: Floats, end: Floats, values: Floats, rows: Ints, column: int
    ) -> tuple[Floats, Floats, Floats]:
        edges, show, name = in_seconds(self.clock.edges), self.clock.show, self.table.header[column]
        since, until = np.append(edges[0], end), np.append(begin, edges[-1])
        gaps = np.flatnonzero((until > since) & (until > edges[0]) & (since < edges[-1]))
        inner = (gaps > 0) & (gaps < len(begin))
        remedy = (
            "No value lies beyond it to fill from." if self.spec.fill else "Add the values, or set `fill: interpolate`."
        )
        near_rows = [int(rows[max(int(k) - 1, 0)]) if len(rows) else None for k in gaps]
        if faults := [
            f"{self.table.where(row, name)}: there is a gap from {show(since[k])} to {show(until[k])}. {remedy}"
            for k, row, fillable in zip(gaps, near_rows, inner, strict=True)
            if not (self.spec.fill and fillable)
        ]:
            raise InputError(*faults)
        if self.spec.fill == "interpolate" and len(gaps):
            extra = np.concatenate([np.arange(since[k], until[k], end[k - 1] - begin[k - 1]) for k in gaps])
            filled = np.sort(np.append(begin, extra))
            return filled, end, np.interp(filled, begin, values)
        return begin, end, values


def _has_numbers(table: Table, column: int) -> bool:
    return any(re.match(r"[+−-]?[.,]?\d", cells[column]) for cells in table.rows)


def _durations(begin: Floats, usual: float) -> Floats:
    spacing = pd.Series(np.diff(begin))
    run = spacing.groupby((spacing != spacing.shift()).cumsum()).transform("size")
    regular = spacing.where((run >= REGULAR_RUN) & (spacing > 0)).ffill().bfill().fillna(usual).to_numpy()
    return np.append(regular, regular[-1])
