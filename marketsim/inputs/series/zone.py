"""Which zone a file's stamps are in, by the scenario's key, the file's own words, or the scenario's zone."""

import re
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from marketsim.errors import InputError
from marketsim.inputs.series.timestamps import Timestamps
from marketsim.inputs.tables.table import Table
from marketsim.inputs.tables.units import BRACKETS
from marketsim.names import NUMBER
from marketsim.scenario.clock import Clock
from marketsim.scenario.zones import StatedZone, find_zone, fixed, named_zone
from marketsim.schema import Bools

ZONE_KEY = re.compile(r"(?i)time.?zone|zeitzone|utc.?offset|fuseau|^tz(_cd)?$")
STAMP_WITH_ZONE = re.compile(r"\d:\d\d(:\d\d)? ?\(?[A-Z]{1,4}\b([+-][\d:]+)?")
LEGEND = re.compile(r"\b(?!UTC|GMT)[A-Z]{3,4} ?(?:[=:]|[-–] |\((?=[a-z])).*")
DOUBTFUL = re.compile(r"\((UTC|GMT)[^)]*\) ?[A-Z]|GMT Standard|(?i:\b(not|nicht)( in)? (UTC|GMT))")
"""Windows names a zone with summer time by its offset in winter."""
LOCAL = re.compile(r"(?i)lo[ck]al|ortszeit")
MOMENT = pd.Timedelta(seconds=1)
SMARD = re.compile(r"(?i)^datum von$")


def localize(times: pd.DatetimeIndex, zone: tzinfo, *, are_ends: bool = False) -> pd.DatetimeIndex:
    """Of an hour that stands twice, the first is summer time. One that the clocks skip is NaT.

    An interval that ends on a clock change may be stamped by the clock before it, or by the one after.
    """
    summer = ~times.duplicated(keep="first" if times[0] <= times[-1] else "last")
    found = [in_zone(times, zone, summer, nonexistent="NaT")]
    if are_ends:
        found.append(in_zone(times - MOMENT, zone, summer, nonexistent="NaT") + MOMENT)
    return max(found, key=lambda zoned: zoned.nunique())


def in_zone(times: pd.DatetimeIndex, zone: tzinfo, is_summer: Bools, nonexistent: str) -> pd.DatetimeIndex:
    """As `tz_localize`, which is slow with ZoneInfo, and so gets only the days around a clock change."""
    number, days = pd.factorize(times.normalize(), use_na_sentinel=False)
    before, after = (
        pd.to_timedelta([None if pd.isna(day) else zone.utcoffset(day.to_pydatetime()) for day in days + shift])
        for shift in (pd.Timedelta(days=-1), pd.Timedelta(days=2))
    )
    utc = (times - before[number]).to_numpy(copy=True)
    near = (before != after)[number]
    utc[near] = times[near].tz_localize(zone, ambiguous=is_summer[near], nonexistent=nonexistent).tz_convert(None)
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone)


def choose_zone(
    table: Table, stamps: Timestamps, key: str | None, clock: Clock, notes: list[str], *, are_ends: bool = False
) -> tuple[tzinfo, str]:
    """The zone of stamps without an offset, and where it comes from."""
    if key:
        return _by_key(table, stamps, key, notes), "the key `timezone`"
    stated = stated_zone(table, stamps)
    mentioned = None if stated or LOCAL.search(stamps.label) else _mentioned_zone(table, stamps)
    whose = "which the file mentions elsewhere" if mentioned else "the scenario's"
    if not (stated or mentioned) and SMARD.match(table.header[stamps.columns[0]]):
        mentioned = find_zone("Europe/Berlin")
        whose = "as the downloads of SMARD are"
    stated = stated or mentioned
    zone = stated.tz if stated else clock.edges.tz
    if (mentioned or not stated) and not table.exact:  # a series in memory is in the scenario's zone by agreement
        notes.append(
            f"{table.path}: the times state no zone, and are read in {zone}, {whose}. `timezone` sets another."
        )
    elif stated and (text := next(filter(DOUBTFUL.search, _clauses(table)), None)) and not find_zone(stamps.label):
        notes.append(
            f"{table.path}: the times are read in {zone}, but the file says '{text}'. Check that, or set `timezone`."
        )
    skipped = np.flatnonzero(localize(stamps.times, zone, are_ends=are_ends).isna() & stamps.times.notna())
    keeps_standard_time = any(
        sum(bool(cell.strip("-")) for cell in table.rows[row]) >= sum(map(bool, table.rows[0])) for row in skipped
    )
    in_summer = any(edge.dst() for edge in clock.edges[::24].tz_convert(zone))
    if stated and stated.standard and keeps_standard_time:
        return stated.standard, "the file"
    could_be_standard = stated and stated.standard
    if in_summer and (keeps_standard_time or (could_be_standard and not _spans_a_clock_change(stamps.times, zone))):
        notes.append(
            f"{table.path}: the stamps are read in {zone}, with summer time, but the file may keep standard time "
            f"all year. If so, set `timezone` to that offset, such as {_standard_time(zone)}."
        )
    return zone, "the file" if stated else "the scenario"


def _spans_a_clock_change(times: pd.DatetimeIndex, zone: tzinfo) -> bool:
    return len({time.utcoffset() for time in localize(times.dropna(), zone).dropna()[::24]}) > 1


def _standard_time(zone: tzinfo) -> str:
    offsets = (pd.Timestamp(2024, month, 1, tz=zone).utcoffset() for month in (1, 7))
    return f"UTC{min(offsets).total_seconds() / 3600:+g}"


def _by_key(table: Table, stamps: Timestamps, key: str, notes: list[str]) -> tzinfo:
    zone, own = named_zone(key), find_zone(stamps.label, short_words=True)
    assert zone
    if own and not localize(stamps.times, own.tz).tz_convert("UTC").equals(
        localize(stamps.times, zone).tz_convert("UTC")
    ):
        notes.append(f"{table.where(None, stamps.label)}: `timezone: {key}` overrides the zone that the file states.")
    return zone


def stated_zone(table: Table, stamps: Timestamps) -> StatedZone | None:
    """By the time column's own name and cells, by a sentence that names it, or by a key such as `Time zone`."""
    label = stamps.label
    if zone := find_zone(label, short_words=True):
        return zone
    if unknown := re.search(r"[(\[]([A-Z]{1,3}[SD]?T)[)\]]", label):
        raise InputError(f"{table.where(None, label)}: it is not clear which zone {unknown[1]} is. Set `timezone`.")
    named = re.compile(rf"(?i)(?<!\w){re.escape(table.header[stamps.columns[0]])}(?!\w)(?! ?zone)")
    if zone := _only_one(table, (find_zone(clause) for clause in _clauses(table) if named.search(clause))):
        return zone
    if LOCAL.search(label):
        return None
    keyed = (find_zone(value, short_words=True) for value in _keyed(table) if not ZONE_KEY.search(value))
    return _only_one(table, _offsets(table)) or next(filter(None, keyed), None)


def _mentioned_zone(table: Table, stamps: Timestamps) -> StatedZone | None:
    """In the lines around the table, or in brackets behind another column's name."""
    others = [name for k, name in enumerate(table.header) if k not in stamps.columns]
    texts = [*_clauses(table), *(inside for name in others for inside in BRACKETS.findall(name))]
    if not (zone := _only_one(table, map(find_zone, texts))):
        for text in texts:
            if re.search(r"(?i)(time.?zone|zeitzone) ?[:=] ?(?!lo[ck]al)\w", text):
                raise InputError(f"{table.path}: the zone in '{text}' is not understood. Set `timezone`.")
    return zone


def _clauses(table: Table) -> list[str]:
    """Neither a legend, such as 'EST = estimated', nor 'saved at 12:00 UTC' says anything about the data's zone."""
    clauses = (clause for cells in table.around for cell in cells for clause in re.split(r"[,;] ", cell))
    return [STAMP_WITH_ZONE.sub("", LEGEND.sub("", clause)) for clause in clauses]


def _only_one(table: Table, zones: Iterable[StatedZone | None]) -> StatedZone | None:
    if len(found := {zone.tz: zone for zone in zones if zone}) > 1:
        listed = " and ".join(map(str, found))
        raise InputError(f"{table.path}: the file names the zones {listed}. Set `timezone` to that of its stamps.")
    return next(iter(found.values()), None)


def _keyed(table: Table) -> Iterator[str]:
    """The values of keys such as `Time zone`: behind the key, or below it in a small table or in the data."""
    for cells, below in [*pairwise([*table.around, []]), (table.header, table.rows[0])]:
        for k, cell in enumerate(cells):
            if ZONE_KEY.search(cell):
                yield re.split("[:=]", cell, maxsplit=1)[-1].strip()
                yield from below[k : k + 1] if len(below) >= len(cells) > 2 else cells[k + 1 : k + 2]


def _offsets(table: Table) -> Iterator[StatedZone]:
    """A number says more than a name beside it: such files keep that offset all year."""
    for value in _keyed(table):
        if NUMBER.fullmatch(value) and (abs(size := float(value)) <= 14 or (abs(size) <= 50_400 and not size % 900)):
            yield StatedZone(fixed(size if abs(size) <= 14 else size / 3600))
