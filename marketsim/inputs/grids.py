"""A scenario's grid, from any of its four sources, with its limits as the scenario sets them."""

import warnings
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from marketsim.errors import InputError, suggest
from marketsim.grid.convert import Grid, GridUnit, from_pandapower
from marketsim.inputs.cases import read_case
from marketsim.inputs.feeders import connect, read_grid_tables
from marketsim.inputs.tables import check_workbook
from marketsim.inputs.text import decode, read_bytes
from marketsim.names import as_number
from marketsim.scenario.limits import with_limits
from marketsim.scenario.schema import GridSpec
from marketsim.scenario.sources import Source
from marketsim.schema import Floats


def read_grid(spec: GridSpec, path: Path | None) -> Source:
    if spec.tables and path:
        source = _from_tables(path, spec.feeder)
    elif path:
        source = _convert(_read_network(path), spec.feeder)
    else:
        source = _named(
            spec.network, spec.simbench, tuple((k, as_number(v)) for k, v in spec.arguments.items()), spec.feeder
        )
    return replace(source, grid=replace(source.grid, feeder=with_limits(source.grid, spec)))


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
