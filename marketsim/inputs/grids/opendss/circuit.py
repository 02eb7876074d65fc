"""A scenario's grid from an OpenDSS script, and how far marketsim's power flow differs from OpenDSS's own."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from marketsim.errors import InputError, some
from marketsim.grid.convert import Grid, GridUnit
from marketsim.grid.feeder import Feeder
from marketsim.grid.phases import engine
from marketsim.grid.phases.check import phase_flow
from marketsim.grid.phases.engine import Command
from marketsim.grid.phases.network import NEUTRAL
from marketsim.grid.phases.opendss import BAND_PU, PASSIVE, feeder_of
from marketsim.inputs.grids.opendss.script import Script, Statement
from marketsim.inputs.grids.opendss.units import TABLES, Units
from marketsim.scenario.sources import Source

OF_THE_GRID = (
    *PASSIVE,
    *("", "circuit", "vsource", "linecode", "xfmrcode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata"),
    "spectrum",
)
IDLE = {
    "storage": "Storage stays idle",
    **dict.fromkeys(("invcontrol", "expcontrol"), "Inverters do not react to the voltage"),
    "capcontrol": "Capacitors stay as they are",
    **dict.fromkeys(
        ("storagecontroller", "gendispatcher", "espvlcontrol"), "Nothing is dispatched by the file's rules"
    ),
    **dict.fromkeys(("fuse", "relay", "recloser", "swtcontrol"), "Switches stay open or closed as the file has them"),
}
REGULATOR = "is a voltage regulator, which marketsim does not model. Disable it to keep the taps where they are."
CONSTANT_POWER = {
    "load": engine.CONSTANT_POWER,
    "generator": "model=1 vminpu=0.01 vmaxpu=10",
    "pvsystem": "model=1 vminpu=0.01 vmaxpu=10 %cutin=0 %cutout=0",
    "storage": "enabled=no",
}
MOST_DIFFERENCE_PU = 1e-3
UNEARTHED_PU_PER_KVA = 1.0


def read_circuit(script: Script, name: str) -> Source:
    """`name` is the master file's, for messages."""
    script, has_own_bases, notes = _with_bases(script, name)
    dss = _solved(script, name)
    where = {s.target.strip("\"'").casefold(): s.where for s in script.statements if s.verb == "new"}
    notes += _on_elements(dss, where)
    script = replace(script, statements=[*script.statements, *_opened_by_controls(dss, name)])
    try:
        feeder, pcc_pu, of_grid = feeder_of(grid_commands(script), script.places)
    except InputError as error:
        raise InputError(*(f"{name}: {fault}" for fault in error.faults)) from None
    units = Units(dss, feeder, where)
    _check_earthing(feeder, units.units, name)
    if not has_own_bases:
        feeder, on_bands = _with_bands_by_rating(feeder, units.rated_kv, pcc_pu)
        notes += on_bands
    notes += [*of_grid, *units.notes, *_on_frequency(dss), *_on_idle_voltage(feeder, pcc_pu)]
    if script.left_out:
        notes.append(f"These parts of the file are not run: {some(dict.fromkeys(script.left_out), 12)}.")
    grid = Grid(with_pcc_in_band(feeder, pcc_pu), units.units, pcc_pu, notes=tuple(notes))
    reading, difference_pu = _comparison(script, dss, grid)
    if difference_pu > MOST_DIFFERENCE_PU:
        warning = (
            f"Do not trust the results before you know why OpenDSS's own voltages differ by {difference_pu:.2g} p.u. "
            "at nominal power. The file has something that marketsim reads otherwise."
        )
        grid = replace(grid, notes=(warning, *grid.notes))
    reading = f"{name}: {reading}"
    return Source(grid, {"pcc_voltage": pcc_pu, "line_limit": "current"}, cycles=units.cycles, reading=reading)


def grid_commands(script: Script) -> list[Command]:
    """Without the units, their shapes and their controls."""
    return [s.command for s in script.statements if s.kind in OF_THE_GRID and s.verb != "setloadandgenkv"]


def with_pcc_in_band(feeder: Feeder, pcc_pu: float) -> Feeder:
    buses, root = list(feeder.buses), feeder.tree.root
    band = {"v_min_pu": min(buses[root].v_min_pu, pcc_pu), "v_max_pu": max(buses[root].v_max_pu, pcc_pu)}
    buses[root] = buses[root].model_copy(update=band)
    return replace(feeder, buses=tuple(buses))


def with_voltage_bases(script: Script, bases_kv: tuple[float, ...], where: str) -> Script:
    listed = [("voltagebases", f"[{' '.join(map(repr, bases_kv))}]")]
    more = [Statement("set", "", listed, where), Statement("calcvoltagebases", "", [], where)]
    return replace(script, statements=[*script.statements, *more])


def _solved(script: Script, name: str) -> Any:
    dss = engine.build(statement.command for statement in script.statements)
    if dss.Settings.CktModel():
        raise InputError(f"{name}: this is a positive-sequence model, which has no phases. Convert it to pandapower.")
    engine.solve(dss)
    for _ in dss.Vsources:
        if (hertz := float(dss.Properties.Value("frequency"))) != dss.Solution.Frequency():
            raise InputError(
                f"{name}: the source has {hertz:g} Hz and the solution {dss.Solution.Frequency():g} Hz, so all "
                "voltages are 0. Put `Set DefaultBaseFrequency` before `New Circuit`."
            )
    return dss


def _opened_by_controls(dss: Any, name: str) -> Iterator[Statement]:
    """A switch control, fuse or recloser that begins open has opened its line, and is itself left out."""
    for full_name in dss.PDElements.AllNames():
        dss.Circuit.SetActiveElement(full_name)
        element = dss.CktElement
        for end, phase in product(range(1, element.NumTerminals() + 1), range(1, element.NumPhases() + 1)):
            if element.IsOpen(end, phase):
                yield Statement("open", full_name, [("", str(end)), ("", str(phase))], name)


def _check_earthing(feeder: Feeder, units: tuple[GridUnit, ...], name: str) -> None:
    """Behind a winding without an earth, a current in one phase finds no way back."""
    circuit = feeder.circuit
    for bus, unit in {unit.bus: unit for unit in units}.items():
        across = circuit.across[[circuit.node_index[bus, unit.phases[0]]]]
        if abs(circuit.drop_of(across)[0, circuit.node_index[bus, unit.phases[0]]]) > UNEARTHED_PU_PER_KVA:
            raise InputError(
                f"{name}: the current of '{unit.name}' at the bus {bus} has no way back, as behind a delta winding or "
                "a star without an earth. Give the transformer that feeds it an earthed star on that side."
            )


def _with_bases(script: Script, name: str) -> tuple[Script, bool, list[str]]:
    """A script that gives every bus a base, whether those are the user's choice, and notes."""
    options = {own for statement in script.statements if statement.verb == "set" for own, _ in statement.properties}
    is_stated = "voltagebases" in options or any(statement.verb == "setkvbase" for statement in script.statements)
    dss = engine.build(grid_commands(script))
    engine.solve(dss)
    if all(engine.bases_kv(dss).values()):
        return script, is_stated, []
    if "voltagebases" in options:
        return with_voltage_bases(script, tuple(dss.Settings.VoltageBases()), name), True, []
    levels_kv = {source.BasekV() * (3**0.5 if source.Phases() == 1 else 1) for source in dss.Vsources}
    for transformer in dss.Transformers:
        for winding in range(transformer.NumWindings()):
            transformer.Wdg(winding + 1)
            levels_kv.add(transformer.kV())
    bases_kv = tuple(sorted({round(kv, 4) for kv in levels_kv}))
    note = (
        f"The file gives its buses no voltage bases, so those of its source and windings are assumed: "
        f"{some(bases_kv)} kV. All limits are relative to them; grid.bases_kv sets others."
    )
    return with_voltage_bases(script, bases_kv, name), True, [note]


def _on_elements(dss: Any, where: dict[str, str]) -> list[str]:
    """Notes on those that do nothing here. Those that would make the answer wrong are refused."""
    idle, faults = defaultdict(list), []
    for full_name in map(str.casefold, dss.Circuit.AllElementNames()):
        kind = full_name.partition(".")[0]
        dss.Circuit.SetActiveElement(full_name)
        if not dss.CktElement.Enabled():
            continue
        here = f"{where.get(full_name, 'The circuit')}: {full_name}"
        if kind in IDLE:
            idle[IDLE[kind]].append(full_name)
        elif kind == "regcontrol":
            faults.append(f"{here} {REGULATOR}")
        elif kind not in (*PASSIVE, *TABLES, "vsource"):
            faults.append(f"{here} is of a kind that marketsim does not model. Replace or disable it.")
        elif kind == "transformer" and (dss.CktElement.NumPhases(), dss.CktElement.NumTerminals()) != (3, 2):
            faults.append(
                f"{here} is not a three-phase transformer with two windings, and marketsim models only those. "
                "Replace it, or start the circuit behind it."
            )
        elif kind in TABLES and _is_between_phases(dss):
            faults.append(f"{here} lies between two phases (delta), which marketsim does not model. Connect it in wye.")
    if faults:
        raise InputError(*faults)
    return [f"{what}, since these are left out: {some(names, 3)}." for what, names in idle.items()]


def _is_between_phases(dss: Any) -> bool:
    count = dss.CktElement.NumPhases()
    back = dss.CktElement.NodeOrder()[count:]
    return not back or back[0] in (1, 2, 3) or (count > 1 and dss.Properties.Value("conn").casefold() == "delta")


def _with_bands_by_rating(feeder: Feeder, rated_kv: dict[str, float], pcc_pu: float) -> tuple[Feeder, list[str]]:
    """OpenDSS's default bases are North American. A band around one of them would say nothing about this grid."""
    base_kv = feeder.of_buses("vn_kv")
    idle_kv = _idle_pu(feeder, pcc_pu) * base_kv
    buses, notes = list(feeder.buses), []
    for base in np.unique(base_kv):
        level = np.flatnonzero(base_kv == base)
        of_loads = [rated_kv[buses[i].name] for i in level if buses[i].name in rated_kv]
        nominal_kv = float(np.median(of_loads or idle_kv[level]))
        if abs(nominal_kv / base - 1) > 0.03:
            low, high = (round(edge * nominal_kv / base, 4) for edge in BAND_PU)
            for i in level:
                buses[i] = buses[i].model_copy(update={"v_min_pu": low, "v_max_pu": high})
            notes.append(
                f"The file sets no voltage bases, so OpenDSS takes {base:.3g} kV for buses of {nominal_kv:.3g} kV. "
                f"Their voltages are in p.u. of that base, and so is their band of ±10 %: {low:g} to {high:g}. "
                "Set grid.bases_kv to the true nominal voltages."
            )
    return replace(feeder, buses=tuple(buses)), notes


def _idle_pu(feeder: Feeder, pcc_pu: float) -> np.ndarray:
    """[bus]"""
    circuit = feeder.circuit
    return feeder.nodes.highest(pcc_pu * np.abs(circuit.across @ circuit.idle_voltage)[None])[0]


def _on_idle_voltage(feeder: Feeder, pcc_pu: float) -> Iterator[str]:
    idle_pu = _idle_pu(feeder, pcc_pu)
    if len(odd := np.flatnonzero((idle_pu < feeder.of_buses("v_min_pu")) | (idle_pu > feeder.of_buses("v_max_pu")))):
        bus = feeder.buses[odd[0]]
        yield (
            f"Even without load, {len(odd)} buses are more than 10 % from their nominal voltage: {bus.name} has "
            f"{idle_pu[odd[0]]:.3f} p.u. of {bus.vn_kv:g} kV. Check the taps, or set grid.bases_kv."
        )


def _on_frequency(dss: Any) -> Iterator[str]:
    hertz = dss.Solution.Frequency()
    others = []
    for line in dss.Lines:
        others += [line.Name()] * (float(dss.Properties.Value("basefreq")) != hertz)
    if others:
        yield (
            f"The circuit runs at {hertz:g} Hz, and these lines are for another frequency, so OpenDSS scales "
            f"their reactances: {some(others, 3)}. If that is not meant, put `Set DefaultBaseFrequency` in the file."
        )


def _comparison(script: Script, dss: Any, grid: Grid) -> tuple[str, float]:
    """At nominal power: a sentence, and the difference with constant power."""
    feeder = grid.feeder
    ours_pu = phase_flow(feeder, _nominal_kva(feeder, grid.units), np.array([grid.pcc_pu])).voltage_pu[0]

    def difference_pu(dss: Any, *, with_controls: bool) -> float:
        if not engine.solve(dss, with_controls=with_controls):
            return np.nan
        volts, base_kv = engine.node_voltages(dss), engine.bases_kv(dss)
        theirs_pu = [
            abs(volts[bus, phase] - volts.get((bus, NEUTRAL), 0)) / (1e3 * base_kv[bus])
            for bus, phase in feeder.circuit.nodes
        ]
        return float(np.abs(theirs_pu - ours_pu).max())

    as_written_pu = difference_pu(dss, with_controls=True)
    dss = engine.build(statement.command for statement in script.statements)  # the controls have left their marks
    for kind, edit in CONSTANT_POWER.items():
        dss.Text.Command(f"batchedit {kind}..* {edit}")
    if np.isnan(constant_pu := difference_pu(dss, with_controls=False)):
        return "at nominal power the voltage collapses, so it cannot be compared with OpenDSS's.", 0.0
    words = (
        f"at nominal power, the voltages differ from OpenDSS's by at most {constant_pu:.1g} p.u. with constant power"
    )
    own = "do not converge" if np.isnan(as_written_pu) else f"give {as_written_pu:.1g} p.u"
    return f"{words} and no controls. The file's own load models and controls {own}.", constant_pu


def _nominal_kva(feeder: Feeder, units: tuple[GridUnit, ...]) -> np.ndarray:
    drawn_kva = np.zeros((1, len(feeder.nodes)), dtype=complex)
    for unit in units:
        nodes = [feeder.circuit.node_index[unit.bus, phase] for phase in unit.phases]
        drawn_kva[0, nodes] += complex(unit.kw, unit.kvar) / len(nodes) * (1 if unit.table == "load" else -1)
    return drawn_kva
