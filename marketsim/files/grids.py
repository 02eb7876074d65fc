"""A scenario's grid, from any of its four sources, with its limits as the scenario sets them."""

import warnings
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError, suggest
from marketsim.files.cases import read_case
from marketsim.files.documents import as_number
from marketsim.files.feeders import connect, read_grid_tables
from marketsim.files.scenario import GridSpec
from marketsim.files.series import Clock, in_seconds, step_means
from marketsim.files.tables import Names, check_workbook
from marketsim.files.text import decode, read_bytes
from marketsim.grid.convert import Grid, GridUnit, from_pandapower
from marketsim.grid.feeder import Feeder
from marketsim.schema import Floats

SIMBENCH_BEGINS = pd.Timestamp("2016-01-01", tz="Europe/Berlin")


@dataclass(frozen=True, eq=False)
class Source:
    """A grid, with the profiles and clearing settings that it brings along."""

    grid: Grid
    settings: dict[str, Any]
    year: dict[str, Floats] = field(default_factory=dict)
    """SimBench's profiles, by quarter-hour of 2016."""
    day: dict[str, Floats] = field(default_factory=dict)
    """A case's schedule, which repeats every day."""

    def has_profile(self, unit: GridUnit) -> bool:
        return self._key(unit, reactive=False) in self.year | self.day

    def _key(self, unit: GridUnit, *, reactive: bool) -> str:
        """SimBench has a reactive profile for loads only."""
        paired = unit.table == "load" or self.day
        return f"{unit.profile}_{'q' if reactive else 'p'}load" if paired else str(unit.profile)

    def own_profile(self, unit: GridUnit, clock: Clock, *, reactive: bool) -> Floats:
        name = self._key(unit, reactive=reactive)
        if self.day:
            return self.day[name][(clock.hours / 24 * len(self.day[name])).astype(int)]
        values = self.year[name]
        begin, edges = SIMBENCH_BEGINS.timestamp() + 900.0 * np.arange(len(values)), in_seconds(clock.edges)
        if edges[0] < begin[0] or edges[-1] > begin[-1] + 900:
            raise InputError("SimBench's profiles cover 2016 only. Choose days in that year, or set other profiles.")
        return step_means(begin, begin + 900, values, edges)


def read_grid(spec: GridSpec, path: Path | None) -> Source:
    if spec.tables and path:
        source = _from_tables(path, spec.feeder)
    elif path:
        source = _convert(_read_network(path), spec.feeder)
    else:
        source = _named(
            spec.network, spec.simbench, tuple((k, as_number(v)) for k, v in spec.arguments.items()), spec.feeder
        )
    return replace(source, grid=replace(source.grid, feeder=_with_limits(source.grid, spec)))


def _convert(net: Any, feeder: str | None) -> Source:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grid = from_pandapower(net, feeder)
    tables = [table for table in net.get("profiles", {}).values() if len(table) == 366 * 96]
    year = {name: table[name].to_numpy(float) for table in tables for name in table.columns if name != "time"}
    return Source(grid, {"pcc_voltage": grid.pcc_pu, "line_limit": "current"}, year)


@lru_cache(maxsize=4)
def _named(network: str | None, code: str | None, arguments: tuple[tuple[str, Any], ...], feeder: str | None) -> Source:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _convert(_simbench(code) if code else _from_library(str(network), dict(arguments)), feeder)


def _simbench(code: str) -> Any:
    if find_spec("simbench") is None:
        raise InputError("SimBench grids need the simbench extra (380 MB). Run: pip install simbench")
    import simbench

    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise InputError(f"'{code}' is not a SimBench code. {suggest(code, codes)}")
    return simbench.get_simbench_net(code)


def _from_library(name: str, arguments: dict[str, Any]) -> Any:
    import inspect
    import random

    import pandapower.networks

    # That namespace also holds file readers, which a scenario must not be able to call.
    makers = {
        known: maker
        for known, maker in vars(pandapower.networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks")
        and not known.startswith(("_", "get_", "sorted_"))
    }
    name = f"create_{name}" if f"create_{name}" in makers else name
    if name not in makers:
        raise InputError(f"pandapower.networks has no '{name}'. {suggest(name, makers)}")
    named = [p.name for p in inspect.signature(makers[name]).parameters.values() if p.kind != p.VAR_KEYWORD]
    if unknown := [argument for argument in arguments if argument not in named]:
        raise InputError(f"{name} has no argument '{unknown[0]}'. {suggest(unknown[0], named)}")
    state = random.getstate()
    random.seed(0)  # the Kerber networks draw their cable types
    try:
        net = makers[name](**arguments)
    except Exception as error:
        raise InputError(f"pandapower.networks.{name} fails: {error}") from error
    finally:
        random.setstate(state)
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"pandapower.networks.{name} does not make a network.")
    return net


def _read_network(path: Path) -> Any:
    import pandapower

    data = read_bytes(path)
    if path.suffix.lower() not in (".json", ".xlsx"):
        raise InputError(
            f"{path}: save the network with pandapower.to_json or to_excel. A pickle could run code, so it is not read."
        )
    if path.suffix.lower() == ".xlsx":
        check_workbook(path, data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if path.suffix.lower() == ".xlsx":
                net = pandapower.from_excel(str(path))
            else:
                net = pandapower.from_json_string(decode(path, data), convert=True)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: pandapower cannot read this as a network ({error}). Mend that, or save it again from pandapower."
        ) from error
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{path}: this is not a pandapower network. Save one with pandapower.to_json.")
    return net


def _from_tables(folder: Path, pcc: str | None) -> Source:
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    if not (folder / "case.yaml").exists():
        faults: list[str] = []
        buses, lines = read_grid_tables(folder, faults)
        if faults:
            raise InputError(*faults)
        if pcc not in (names := [bus.name for bus in buses.values]):
            raise InputError(f"Set grid.feeder to the bus that is the PCC. {suggest(pcc or '', names)}")
        return Source(Grid(connect(buses, lines, str(pcc)), (), 1.0), {})
    case, units, day = read_case(folder), [], dict[str, Floats]()
    for u, unit in enumerate(case.units):
        if unit.kind != "tso":
            kw, kvar = case.schedule_kw[:, u], case.schedule_kvar[:, u]
            peak_kw, peak_kvar = float(kw.max()), float(kvar[np.abs(kvar).argmax()])
            units.append(
                GridUnit("load" if unit.consumes else "sgen", unit.name, unit.bus, peak_kw, peak_kvar, unit.name)
            )
            day |= {f"{unit.name}_pload": kw / (peak_kw or 1), f"{unit.name}_qload": kvar / (peak_kvar or 1)}
    note = (
        "The case gives the grid and a schedule that repeats daily. Its offers are not used, "
        "so its aggregators are loads."
    )
    settings = case.settings.model_dump(include={"pcc_voltage", "line_limit"})
    return Source(Grid(case.feeder, tuple(units), 1.0, notes=(note,)), settings, day=day)


def _with_limits(grid: Grid, spec: GridSpec) -> Feeder:
    feeder, limits_kva = grid.feeder, {}
    known = Names(
        [
            *(line.name for line in feeder.lines),
            *(alias for alias, name in grid.aliases.items() if name not in feeder.bus_index),
        ]
    )
    for written, limit_kva in spec.limits_kva.items():
        if (name := known.find(written)) is None:
            raise InputError(f"limits_kva names no line '{written}'. {known.hint(written)}")
        limits_kva[name if any(line.name == name for line in feeder.lines) else grid.aliases[name]] = limit_kva
    lines = tuple(
        line.model_copy(
            update={"limit_kva": limits_kva.get(line.name, line.limit_kva and line.limit_kva * spec.limit_scale)}
        )
        for line in feeder.lines
    )
    band = spec.model_dump(include={"v_min_pu", "v_max_pu"}, exclude_none=True)
    open_ends = {bus.name for bus in feeder.buses if feeder.origin and bus.name not in feeder.origin.bus_index}
    buses = tuple(
        bus if bus.name == feeder.pcc or bus.name in open_ends else bus.model_copy(update=band) for bus in feeder.buses
    )
    if crossed := [bus for bus in buses if bus.v_min_pu > bus.v_max_pu]:
        raise InputError(
            f"v_min_pu {crossed[0].v_min_pu:g} is above v_max_pu {crossed[0].v_max_pu:g} at '{crossed[0].name}'."
        )
    return replace(feeder, buses=buses, lines=lines)
