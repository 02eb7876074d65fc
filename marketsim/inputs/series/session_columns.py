"""Which columns of an export of charging sessions say what."""

import re

from marketsim.errors import InputError, some
from marketsim.inputs.series.timestamps import has_clock, holds_clocks, holds_dates
from marketsim.inputs.tables.cells import is_figure, is_stamp
from marketsim.inputs.tables.table import Table
from marketsim.names import key
from marketsim.scenario.file_keys import SessionFile

PATTERNS = {
    "arrival": r"arriv|start|plug.?in|^connect|ankunft|begin",
    "departure": r"depart|(?<![a-z])(end|stop)|plug.?out|unplug|disconnect|abfahrt",
    "energy_kwh": r"energ|consum|verbrauch|(?<![a-z])[km]?wh(?![a-z])",
    "power_kw": r"power|leistung|(?<![a-z])[km]?w(?![a-z])",
    "bus": r"^bus$",
}
UNLIKE = re.compile(
    r"(?i)pri[cs]|preis|prix|cost|kosten|fee|tarif|(per |pro |/)kwh|capacit|kapazit|av(era)?g|mean|mittl"
)
"""Names that speak of energy or power, but are not the session's energy or the charger's power."""
SAMPLE_ROWS = 120


def time_columns(table: Table, spec: SessionFile, role: str, arrival: list[int]) -> list[int]:
    """The dates, and the clock times if those stand apart. A departure without a date takes the `arrival`'s."""
    sample = [[cell for cell in cells if cell] for cells in zip(*table.rows[:SAMPLE_ROWS], strict=True)]
    every_date = [k for k, cells in enumerate(sample) if cells and holds_dates(cells)]
    named, alike = _named(table, spec, role), _alike(table, role)
    certain = [k for k in named or _exact(table, role) if any(map(is_stamp, sample[k]))]
    dates = certain if named else certain or [k for k in alike if k in every_date]
    if len(dates) == 1 and has_clock(sample[dates[0]]):
        return dates
    beside = [k + 1 for k in dates if re.fullmatch(r"(?i)time|(uhr)?zeit", "".join(table.header[k + 1 : k + 2]))]
    candidates = [k for k in named if k not in dates] or [*alike, *beside]
    clocks = [k for k in dict.fromkeys(candidates) if sample[k] and holds_clocks(sample[k], table.header[k])]
    clocks = [k for k in clocks if not sample[k][0].isdigit()] or clocks
    dates = dates or (arrival[:1] or every_date if clocks else [])
    if not dates and (meant := named or _exact(table, role) or alike):
        raise InputError(
            f"{table.where(None, table.header[meant[0]])}: this holds no dates. Write them as 2024-07-02 17:30, or "
            f"name another column, as with `columns: {{{role}: its name}}`."
        )
    if len(dates) != 1 or len(clocks) > 1:
        raise _unclear(table, role, dates if len(dates) > 1 else clocks)
    if not clocks and not any(":" in cell for cell in sample[dates[0]]):
        raise InputError(
            f"{table.where(None, table.header[dates[0]])}: these dates have no clock time. Name both columns, as with "
            f"`columns: {{{role}: [{table.header[dates[0]]}, its time]}}`."
        )
    return [*dates, *clocks]


def value_column(table: Table, spec: SessionFile, role: str, *, required: bool) -> int | None:
    likely = [k for k in _alike(table, role) if not UNLIKE.search(table.header[k])]
    numeric = [k for k in likely if role == "bus" or any(map(is_figure, table.cells(k)))]
    found = _named(table, spec, role) or _exact(table, role) or numeric
    if len(found) > 1 or (required and not found):
        raise _unclear(table, role, found)
    return next(iter(found), None)


def energy_columns(table: Table, spec: SessionFile) -> list[int]:
    """The energy, or a meter's readings before and after."""
    return _named(table, spec, "energy_kwh") or [value_column(table, spec, "energy_kwh", required=True) or 0]


def in_words(name: str) -> str:
    """With a space between the words of a name such as connectionTime, kWhDelivered or totalKWh."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|[KM]?W)|(?<=Wh)(?=[A-Z])|(?<=W)(?=[A-Z][a-z])", " ", name)


def _named(table: Table, spec: SessionFile, role: str) -> list[int]:
    written = next((names for own, names in spec.columns.items() if own == role), ())
    return [table.find(name, "`columns`") for name in ([written] if isinstance(written, str) else written)]


def _exact(table: Table, role: str) -> list[int]:
    return [k for k, name in enumerate(table.header) if key(name) == role]


def _alike(table: Table, role: str) -> list[int]:
    return [k for k, name in enumerate(table.header) if re.search(PATTERNS[role], in_words(name), re.IGNORECASE)]


def _unclear(table: Table, role: str, found: list[int]) -> InputError:
    problem = f"{some(table.header[k] for k in found)} could all be" if len(found) > 1 else "no column is"
    other = {"power_kw": ", or give all one `power_kw`", "bus": ", or give the aggregator a `bus`"}.get(role, "")
    if role == "energy_kwh" and len(found) > 1:
        other = ". For a meter's readings, give both, as in `energy_kwh: [before, after]`"
    return InputError(
        f"{table.where(None)}: {problem} the {role}. Name it, as with `columns: {{{role}: its name}}`{other}."
    )
