"""A case's network.dss or network.json, which describes each phase of its grid."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from marketsim.errors import InputError, some
from marketsim.grid.convert import from_pandapower
from marketsim.grid.feeder import Feeder
from marketsim.grid.phases.opendss import feeder_of
from marketsim.inputs.grids.feeders import NETWORK_FILES, Listing, Tables
from marketsim.market.margins import Margin
from marketsim.market.offers import Unit
from marketsim.market.places import Spread

FROM_THE_NETWORK = {"buses": ("vn_kv", "g_us", "b_us"), "lines": ("r_ohm", "x_ohm", "g_us", "b_us", "ratio")}


def with_network(feeder: Feeder, tables: Tables) -> Feeder:
    """The tables keep the limits. Their impedances must be the network's, or a change to them would go unseen."""
    if not (found := tables.network()):
        return feeder
    path, text = found
    described = feeder_from(path, text)
    for what, own, theirs in (
        ("buses", set(feeder.bus_index), set(described.bus_index)),
        ("lines", set(feeder.line_index), set(described.line_index)),
        ("PCC", {feeder.pcc}, {described.pcc}),
    ):
        if own != theirs:
            raise InputError(
                f"{path}: its {what} and the tables' differ in {some(sorted(own ^ theirs))}. Make them agree."
            )
    for table, names in FROM_THE_NETWORK.items():
        others = {record.name: record for record in getattr(described, table)}
        for record, name in product(getattr(feeder, table), names):
            own_value = getattr(record, name)
            value = getattr(others[record.name], name)
            if not np.isclose(own_value, value, rtol=1e-4, atol=1e-3 if name.endswith("_us") else 1e-9):
                raise InputError(
                    f"{path}: it gives '{record.name}' the {name} {value:.9g}, and the table {table} has "
                    f"{own_value:.9g}. The phases go by this file, so change both."
                )
    return replace(feeder, phases=described.phases)


def feeder_from(path: Path, text: str) -> Feeder:
    try:
        if path.name == NETWORK_FILES["OpenDSS"]:
            from marketsim.inputs.grids.opendss.circuit import grid_commands
            from marketsim.inputs.grids.opendss.script import read_script

            script = read_script(path, text)
            return feeder_of(grid_commands(script), script.places)[0]
        from marketsim.inputs.grids.sources import read_network

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return from_pandapower(read_network(path, ".json", text.encode()), phases=True).feeder
    except InputError as error:
        raise InputError(*(own if own.startswith(str(path)) else f"{path}: {own}" for own in error.faults)) from None


def check_phases(
    feeder: Feeder, units: Listing[Unit], spreads: Mapping[str, Spread], margins: Sequence[Margin]
) -> None:
    sockets = [("units", unit.name, unit.bus, str(unit.phases)) for unit in units.values]
    sockets += [("places", name, *socket) for name, spread in spreads.items() for socket in spread.sockets]
    sockets += [("margins", m.element, feeder.buses[m.bus_on(feeder)].name, m.phase) for m in margins]
    faults = []
    for table, name, bus, phases in sockets:
        if not set(phases) <= set(there := feeder.phases_at(bus)):
            problem = f"'{bus}' has only {there}" if there else "the case has no network.dss or network.json"
            faults.append(f"Table {table}: '{name}' is on the phases {phases}, but {problem}. Change one of them.")
    if faults:
        raise InputError(*faults)
