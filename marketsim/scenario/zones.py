"""Time zones by name, abbreviation or offset."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from marketsim.names import split_camel_case

# Region, its standard offset in hours, and the abbreviations for standard time, for summer time, and for either.
REGIONS = (
    ("Europe/Berlin", 1, "CET MEZ", "CEST MESZ", ""),
    ("Europe/Helsinki", 2, "EET OEZ", "EEST OESZ", ""),
    ("Europe/Lisbon", 0, "WET", "WEST", ""),
    ("Europe/London", 0, "", "BST", ""),
    ("America/New_York", -5, "EST", "EDT", "EPT ET"),
    ("America/Chicago", -6, "", "CDT", "CPT CT"),
    ("America/Denver", -7, "MST", "MDT", "MPT MT"),
    ("America/Los_Angeles", -8, "PST", "PDT", "PPT PT"),
    ("Australia/Sydney", 10, "", "AEDT", ""),
    ("Australia/Brisbane", 10, "AEST", "", ""),
    ("Pacific/Auckland", 12, "NZST", "NZDT", ""),
    ("Asia/Tokyo", 9, "JST", "", ""),
    ("Asia/Seoul", 9, "KST", "", ""),
)
OFFSET = re.compile(r"(?i)(?:\b(?:UTC|GMT) ?|^|(?<=[(\[]))([+−-]) ?(\d\d?)(?::?([0-5]\d)|\.(\d+))?(?![\d:/])")
HOURS_OF = {word: hours + k for _, hours, *words in REGIONS for k in (0, 1) for word in words[k].split()}


@dataclass(frozen=True)
class StatedZone:
    tz: tzinfo
    standard: tzinfo | None = None
    """For a word such as CET, which some files use all year and others for a clock with summer time."""


@cache
def zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(available_timezones())}


def fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours)) if hours else UTC


def named_zone(text: str) -> tzinfo | None:
    """What a `timezone` key means: a name, or else an offset or abbreviation."""
    if name := zone_names().get(text.casefold()) if not OFFSET.fullmatch(text) else None:
        return ZoneInfo(name)
    found = find_zone(text, short_words=True) if re.fullmatch(r"[A-Z/]+", text) or OFFSET.fullmatch(text) else None
    return found.tz if found else None


def find_zone(text: str, *, short_words: bool = False) -> StatedZone | None:
    """The zone that this text states. Words such as ET count only with `short_words`."""
    for word in re.findall(r"[A-Za-z]+(?:/[\w+-]+)+", text):
        if name := zone_names().get(word.casefold()):
            return StatedZone(ZoneInfo(name))
    text = re.sub(r"(?<=[A-Z]{3})(?=[A-Z][a-z])|_", " ", split_camel_case(text))
    if (offset := OFFSET.search(text)) and int(offset[2]) <= 14 and (short_words or offset[0][0].isalpha()):
        hours = float(f"{offset[2]}.{offset[4] or 0}") + int(offset[3] or 0) / 60
        return StatedZone(fixed(hours if offset[1] == "+" else -hours))
    words = set(re.findall(r"[A-Z]+", text.upper())) if short_words else set(re.findall(r"\b[A-Z]{3,}\b", text))
    words -= {"WEST"} if "WET" not in words and not short_words else set()
    for region, _, _, summer, either in REGIONS:
        if words & {*summer.split(), *either.split()}:
            return StatedZone(ZoneInfo(region))
    for region, hours, standard, summer, _ in REGIONS:
        if words & set(standard.split()):
            return StatedZone(ZoneInfo(region), fixed(hours) if summer else None)
    return StatedZone(UTC) if re.search(r"(?i)\b(UTC|GMT|Zulu)\b", text) else None
