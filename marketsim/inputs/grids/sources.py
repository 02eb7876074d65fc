"""A scenario's grid, from any of its sources."""

import io
import warnings
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import InputError, suggest
from marketsim.grid.convert import Grid, GridUnit, from_pandapower
from marketsim.inputs.cases.case import read_case
from marketsim.inputs.grids.feeders import Folder, connect, read_grid_tables
from marketsim.inputs.tables.layout import refuse_units
from marketsim.inputs.tables.text import decode, read_bytes
from marketsim.inputs.tables.workbooks import check_workbook
from marketsim.names import as_number
from marketsim.scenario.files import Attachment, File
from marketsim.scenario.schema import GridSpec
from marketsim.scenario.sources import Source
from marketsim.schema import Floats


def read_grid(spec: GridSpec, file: File | None) -> Source:
    if spec.tables:
        source = _from_tables(Path(str(file)), spec.feeder)
        if spec.phases and not source.grid.feeder.phases:
            raise InputError("`phases` needs a pandapower network or an OpenDSS file, and these are balanced tables.")
        return source
    if file:
        return _from_file(str(file), file.suffix.lower(), read_bytes(file), spec.feeder, spec.phases)
    arguments = tuple((name, as_number(value)) for name, value in spec.arguments.items())
    return _named(spec.network, spec.simbench, arguments, spec.feeder, spec.phases)


def read_opendss(path: Path, bases_kv: tuple[float, ...]) -> tuple[Source, Attachment]:
    """Also the master file with all that it names, as one."""
    from marketsim.inputs.grids.opendss.circuit import read_circuit, with_voltage_bases
    from marketsim.inputs.grids.opendss.script import read_script

    script = read_script(path)
    whole = Attachment(path.stem, ".dss", script.text.encode())
    if bases_kv:
        script = with_voltage_bases(script, bases_kv, "grid.bases_kv")
    return replace(read_circuit(script, str(path)), script=script.text), whole


@lru_cache(maxsize=2)
def _from_file(name: str, suffix: str, data: bytes, feeder: str | None, phases: bool) -> Source:
    net = read_network(Path(name), suffix, data)
    try:
        return _convert(net, feeder, phases)
    except InputError as error:
        raise InputError(*(f"{name}: {fault}" for fault in error.faults)) from None


def _convert(net: Any, feeder: str | None, phases: bool) -> Source:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grid = from_pandapower(net, feeder, phases=phases)
    tables = [table for table in net.get("profiles", {}).values() if len(table) == 366 * 96]
    year = {name: table[name].to_numpy(float) for table in tables for name in table.columns if name != "time"}
    return Source(grid, {"pcc_voltage": grid.pcc_pu, "line_limit": "current"}, year, net=net)


@lru_cache(maxsize=4)
def _named(
    network: str | None, code: str | None, arguments: tuple[tuple[str, Any], ...], feeder: str | None, phases: bool
) -> Source:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _convert(_simbench(code) if code else _from_library(str(network), dict(arguments)), feeder, phases)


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


def read_network(path: Path, suffix: str, data: bytes) -> Any:
    import pandapower

    if suffix not in (".json", ".xlsx"):
        cause = (
            "a pickle could run code, so it is not read. Load it yourself with pandapower.from_pickle"
            if suffix in (".p", ".pkl", ".pickle")
            else "only pandapower's JSON and Excel files are read. Convert this one, with pandapower.converter for "
            "MATPOWER, CIM, UCTE or PowerFactory"
        )
        if suffix == ".dss":
            raise InputError(f"{path}: this is an OpenDSS file. Name it with the key `opendss`.")
        raise InputError(f"{path}: {cause}, and save it with pandapower.to_json.")
    if suffix == ".xlsx":
        check_workbook(path, data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if suffix == ".xlsx":
                net = _from_workbook(path, data)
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


def _from_workbook(path: File, data: bytes) -> Any:
    """As pandapower.from_excel, but for rows that are empty."""
    from pandapower import convert_format, io_utils

    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, engine="openpyxl")
    for name, sheet in sheets.items():
        if len(sheet):
            refuse_units(f"{path}, sheet {name}, row 2", ["" if pd.isna(cell) else str(cell) for cell in sheet.iloc[0]])
        filled = sheet.dropna(how="all").infer_objects()
        sheets[name] = filled = filled.set_index(filled.columns[0]).rename_axis(None) if len(filled.columns) else filled
        if pd.api.types.is_float_dtype(filled.index) and (filled.index.to_series() % 1 == 0).all():
            filled.index = filled.index.astype("int64")
    net = io_utils.from_dict_of_dfs(sheets)
    convert_format(net)
    return net


def _from_tables(folder: Path, pcc: str | None) -> Source:
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    if not (folder / "case.yaml").exists():
        faults: list[str] = []
        buses, lines = read_grid_tables(Folder(folder), faults)
        if faults:
            raise InputError(*faults)
        if pcc not in (names := [bus.name for bus in buses.values]):
            raise InputError(f"Set grid.feeder to the bus that is the PCC. {suggest(pcc or '', names)}")
        return Source(Grid(connect(Folder(folder), buses, lines, str(pcc)), (), 1.0), {})
    case = read_case(folder)
    units = []
    day = dict[str, Floats]()
    place_kvar = case.places.as_scheduled(case.schedule_kvar)
    for (name, bus, phases), kw, kvar in zip(case.place_names, case.place_kw.T, place_kvar.T, strict=True):
        if (unit := case.units[case.unit_index[name]]).kind != "tso":
            name = f"{name} at {bus} {phases}".strip() if name in case.spreads else name
            peak_kw, peak_kvar = float(kw.max()), float(kvar[np.abs(kvar).argmax()])
            units.append(
                GridUnit("load" if unit.consumes else "sgen", name, bus, peak_kw, peak_kvar, name, phases=phases)
            )
            day |= {f"{name}_pload": kw / (peak_kw or 1), f"{name}_qload": kvar / (peak_kvar or 1)}
    note = (
        "The case gives the grid and a schedule that repeats daily. Its offers are not used, "
        "so its aggregators are loads."
    )
    settings = case.settings.model_dump(include={"pcc_voltage", "line_limit"})
    return Source(Grid(case.feeder, tuple(units), 1.0, notes=(note,)), settings, day=day)
