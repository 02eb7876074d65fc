"""Which zone a file's stamps are in, by the scenario's key, the file's own words, or the scenario's zone."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.tables import Table
from marketsim.inputs.timestamps import Timestamps
from marketsim.names import NUMBER
from marketsim.scenario.clock import Clock
from marketsim.scenario.zones import Zone, find_zone, fixed, named_zone

ZONE_KEY = re.compile(r"(?i)time.?zone|zeitzone|utc.?offset|^tz$")
STAMP_WITH_ZONE = re.compile(r"\d:\d\d(:\d\d)? ?\(?[A-Z]{1,4}\b([+-][\d:]+)?")
SMARD = re.compile(r"(?i)^datum von$")


def localize(times: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    """Of an hour that stands twice, the first is summer time. One that the clocks skip is NaT."""
    summer = ~times.duplicated(keep="first" if times[0] <= times[-1] else "last")
    return times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


def choose_zone(
    table: Table, stamps: Timestamps, key: str | None, clock: Clock, notes: list[str]
) -> tuple[tzinfo, str]:
    """The zone of stamps without an offset, and where it comes from."""
    times, stated = stamps.times, None if key else _stated_zone(table, stamps)
    zone = (named_zone(key) if key else stated and stated.tz) or clock.edges.tz
    if key:
        own = find_zone(stamps.label, short_words=True)
        if own and not localize(times, own.tz).tz_convert("UTC").equals(localize(times, zone).tz_convert("UTC")):
            notes.append(
                f"{table.where(None, stamps.label)}: `timezone: {key}` overrides the zone that the file states."
            )
        return zone, "the key `timezone`"
    skipped = np.flatnonzero(localize(times, zone).isna())
    keeps_standard_time = any(
        sum(bool(cell.strip("-")) for cell in table.rows[row]) >= sum(map(bool, table.rows[0])) for row in skipped
    )
    in_summer = any(edge.dst() for edge in clock.edges[::24].tz_convert(zone))
    if stated and stated.standard and keeps_standard_time:
        return stated.standard, "the file"
    changes = len({time.utcoffset() for time in localize(times, zone).dropna()[::24]}) > 1
    if in_summer and (keeps_standard_time or (stated and stated.standard and not changes)):
        notes.append(
            f"{table.path}: the stamps are read in {zone}, with summer time, but the file may keep standard time "
            "all year. If so, set `timezone` to that offset, such as UTC+1."
        )
    return zone, "the file" if stated else "the scenario"


def _stated_zone(table: Table, stamps: Timestamps) -> Zone | None:
    label = stamps.label
    if zone := find_zone("Europe/Berlin" if SMARD.match(label) else label, short_words=True):
        return zone
    if unknown := re.search(r"[(\[]([A-Z]{1,3}[SD]?T)[)\]]", label):
        raise InputError(f"{table.where(None, label)}: it is not clear which zone {unknown[1]} is. Set `timezone`.")
    if re.search(r"(?i)lo[ck]al|ortszeit", label):
        return None
    for statements in (_offsets(table), _zones(table, stamps)):
        if len(found := {zone.tz: zone for zone in statements}) == 1:
            return next(iter(found.values()))
        if found:
            listed = " and ".join(map(str, found))
            raise InputError(f"{table.path}: the file names the zones {listed}. Set `timezone` to that of its stamps.")
    return None


def _keyed(table: Table) -> Iterator[str]:
    """The values of keys such as `Time zone`: behind the key, or below it in a small table or in the data."""
    for cells, below in [*pairwise([*table.around, []]), (table.header, table.rows[0])]:
        for k, cell in enumerate(cells):
            if ZONE_KEY.search(cell):
                yield re.split("[:=]", cell, maxsplit=1)[-1].strip()
                yield from below[k : k + 1] if len(below) >= len(cells) > 2 else cells[k + 1 : k + 2]


def _offsets(table: Table) -> Iterator[Zone]:
    """A number says more than a name beside it: such files keep that offset all year."""
    for value in _keyed(table):
        if NUMBER.fullmatch(value) and (abs(size := float(value)) <= 14 or (abs(size) <= 50_400 and not size % 900)):
            yield Zone(fixed(size if abs(size) <= 14 else size / 3600))


def _zones(table: Table, stamps: Timestamps) -> Iterator[Zone]:
    """A zone behind a time, as in 'saved at 12:00 UTC', says nothing about the data."""
    if keyed := [
        zone for value in _keyed(table) if not ZONE_KEY.search(value) and (zone := find_zone(value, short_words=True))
    ]:
        yield keyed[0]
        return
    others = [name for k, name in enumerate(table.header) if k not in stamps.columns]
    for text in [*(" ".join(cells) for cells in table.around), *others]:
        if zone := find_zone(STAMP_WITH_ZONE.sub("", text)):
            yield zone
        elif re.search(r"(?i)(time.?zone|zeitzone) ?[:=] ?(?!lo[ck]al)\w", text):
            raise InputError(f"{table.path}: the zone in '{text}' is not understood. Set `timezone`.")
