"""What a pandapower network must hold to be converted, and what it must not."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError, some
from marketsim.grid.power_flow import BUS_COLUMNS

UNIT_TABLES = ("load", "sgen", "storage")
NUMBERS = {
    "bus": ("vn_kv",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vk_percent", "vkr_percent"),
    "ext_grid": ("vm_pu",),
    **dict.fromkeys(UNIT_TABLES, ("p_mw", "q_mvar", "scaling")),
}


def check_tables(net: Any) -> None:
    """Cells are looked at only once all tables have their shape."""
    for find_faults in (_faults_of_shape, _faults_of_cells, _without_impedance):
        if faults := list(find_faults(net)):
            raise InputError(*faults)


def _faults_of_shape(net: Any) -> Iterator[str]:
    """What editing a saved workbook tends to leave behind."""
    for table in dict.fromkeys((*BUS_COLUMNS, *NUMBERS)):
        rows = net[table]
        state = "closed" if table == "switch" else "in_service"
        needed = ("name", state, *BUS_COLUMNS.get(table, ("bus",)), *NUMBERS.get(table, ()))
        if missing := [column for column in needed if column not in rows]:
            yield (
                f"Table {table} has no column {some(missing)}. "
                "Its first row must hold the column names, spelt as pandapower writes them."
            )
        elif (wrong := pd.to_numeric(rows.index, errors="coerce").isna() | rows.index.duplicated()).any():
            yield (
                f"Table {table}, row {some(np.flatnonzero(wrong) + 2)}: the index is empty, no number, or used twice. "
                "Give the row a number of its own in the first column, or delete the row."
            )


def _faults_of_cells(net: Any) -> Iterator[str]:
    for table, columns in NUMBERS.items():
        rows = net[table][net[table].in_service.astype(bool)]
        for column in columns:
            values = pd.to_numeric(rows[column], errors="coerce").astype(float)
            if (wrong := ~np.isfinite(values) | ((values < 0) & (column not in ("p_mw", "q_mvar")))).any():
                yield (
                    f"Table {table}, index {some(rows.index[wrong])}, column {column}: "
                    "this needs a finite number of the right sign."
                )
        for column in BUS_COLUMNS.get(table, ("bus",)):
            if (wrong := ~net[table][column].isin(net.bus.index)).any():
                yield (
                    f"Table {table}, index {some(net[table].index[wrong])}, column {column}: there is no such bus. "
                    "Give an index from the first column of table bus."
                )


def _without_impedance(net: Any) -> Iterator[str]:
    line, trafo = net.line, net.trafo
    for table, void, remedy in (
        (
            "line",
            (line.length_km == 0) | ((line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0)),
            "Give it a length_km and an impedance, or replace it with a closed bus-to-bus switch",
        ),
        ("trafo", (trafo.vk_percent == 0) | (trafo.sn_mva == 0), "Give it a vk_percent and an sn_mva above 0"),
        ("trafo", trafo.vkr_percent > trafo.vk_percent, "Its vkr_percent must not exceed its vk_percent"),
    ):
        for index, name in net[table]["name"][void & net[table].in_service.astype(bool)].items():
            yield f"Table {table}, index {index}: '{name or f'{table}_{index}'}' has no valid impedance. {remedy}."


def check_elements(net: Any, slack: int, supplied: set[int]) -> None:
    faults = []
    for table, rows in net.items():
        if table in BUS_COLUMNS or table.startswith(("_", "res_")) or "in_service" not in getattr(rows, "columns", ()):
            continue
        at_feeder = rows[[c for c in rows.columns if str(c).endswith("bus")]].isin(supplied).any(axis=1)
        rows = rows[at_feeder & rows.in_service.astype(bool)]
        if table == "ext_grid" and len(others := rows.index.drop(slack)):
            faults.append(
                f"The external grids {slack} and {some(others)} feed the same lines. Open a switch between them."
            )
        elif table == "load" and (dependent := rows.filter(like="const_").fillna(0).any(axis=1)).any():
            faults.append(
                f"Table load, index {some(rows.index[dependent])}: loads must have constant power. Set const_* to 0."
            )
        elif table not in (*UNIT_TABLES, "ext_grid") and len(rows):
            faults.append(
                f"Table {table}, index {some(rows.index)}: this element is not supported. Replace it with a "
                "load or an sgen, "
                "or take it out of service."
            )
    if faults:
        raise InputError(*faults)
