"""From OpenDSS commands without units to a feeder. The engine parses them, and gives each element's admittances."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from marketsim.errors import InputError, some
from marketsim.grid.feeder import Bus, Feeder, Line, Tap
from marketsim.grid.phases import engine
from marketsim.grid.phases.engine import Command
from marketsim.grid.phases.equivalents import Equivalent, of_line, of_transformer
from marketsim.grid.phases.network import PHASES, Description, Element, PhaseNetwork, Terminal
from marketsim.schema import MAX_BUSES, Complexes, Floats

PASSIVE = ("line", "transformer", "reactor", "capacitor")
KM_BY_UNIT = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}
"""By OpenDSS's number for a unit of length."""
DEFAULT_AMPS = 400.0
DEFAULT_TAPS = (0.9, 1.1, 32)
BAND_PU = (0.9, 1.1)


@dataclass(frozen=True, eq=False)
class Part:
    """One of the engine's elements, in siemens and amperes."""

    kind: str
    name: str
    buses: tuple[str, ...]
    terminals: tuple[Terminal, ...]
    """Without those that are earthed."""
    admittance: Complexes
    rated_amps: tuple[float, ...] = (np.inf, np.inf)
    """At each of its buses."""
    length_km: float | None = None
    windings_kv: tuple[float, ...] = ()
    """With their taps."""
    tap: Tap | None = None
    """Of its upper winding, if the file states its positions."""

    @property
    def is_branch(self) -> bool:
        return len(set(self.buses)) > 1


def feeder_of(commands: list[Command], places: dict[str, tuple[float, float]]) -> tuple[Feeder, float, list[str]]:
    """The feeder, its source's voltage in p.u., and notes."""
    dss = engine.build(commands)
    if not engine.solve(dss):
        raise InputError("OpenDSS cannot solve this circuit even without load. Check its lines and transformers.")
    base_kv = engine.bases_kv(dss)
    if len(base_kv) > MAX_BUSES:
        raise InputError(f"The circuit has {len(base_kv):,} buses, and the limit is {MAX_BUSES:,}.")
    source, source_volts = _source(dss)
    pcc = source.buses[0]
    parts = list(_parts(dss))
    import networkx

    graph = networkx.Graph([part.buses for part in parts if part.is_branch])
    graph.add_node(pcc)
    depth = networkx.shortest_path_length(graph, pcc)
    notes = []
    if cut_off := [bus for bus in base_kv if bus not in depth]:
        notes.append(f"Left out, since nothing connects them to the source: the buses {some(cut_off)}.")
    parts = [part for part in parts if part.buses[0] in depth]

    def in_pu(part: Part) -> Element:
        base_volts = np.array([1e3 * base_kv[bus] for bus, _ in part.terminals])
        return Element(part.terminals, part.admittance * np.outer(base_volts, base_volts) / 1e3)

    parallel: dict[frozenset[str], list[Part]] = defaultdict(list)
    for part in parts:
        if part.is_branch:
            parallel[frozenset(part.buses)].append(part)
    elements = [in_pu(part) for part in parts if not part.is_branch]
    lines = []
    names = _line_names([group[0] for group in parallel.values()])
    is_only_way = sum(pcc in ends for ends in parallel) == 1
    for name, (ends, group) in zip(names, parallel.items(), strict=True):
        near, far = sorted(ends, key=depth.__getitem__)
        behind = in_pu(source) if near == pcc and is_only_way else None
        line = _line(name, group, list(map(in_pu, group)), (near, far), base_kv, behind)
        lines.append(line)
        for part in group:
            share = (
                _rated_kva(part, base_kv) / line.limit_kva if line.limit_kva else np.full(len(part.terminals), 1 / 3)
            )
            elements.append(replace(in_pu(part), line=name, far_bus=far, rating_share=share))

    pcc_pu = source_pu(dss, base_kv)
    description = Description("OpenDSS", "".join(f"{command.text}\n" for command in commands))
    source_voltage = source_volts / (1e3 * base_kv[pcc] * pcc_pu)
    network = PhaseNetwork(tuple(elements), in_pu(source), source_voltage, description, places)
    low, high = BAND_PU
    buses = tuple(
        Bus(name=bus, vn_kv=round(3**0.5 * kv, 9), v_min_pu=low, v_max_pu=high)
        for bus, kv in base_kv.items()
        if bus in depth
    )
    feeder = Feeder(buses, tuple(lines), pcc, phases=network)
    _ = feeder.tree
    taps = [
        first.tap.model_copy(update={"line": line.name})
        for line, (first, *_) in zip(lines, parallel.values(), strict=True)
        if first.tap and feeder.steps_down(line.name)
    ]
    feeder = replace(feeder, taps=tuple(taps))
    if dead := [bus.name for bus in buses if not network.circuit.phases_at(bus.name)]:
        raise InputError(
            f"No phase reaches the buses {some(dead)}, although lines lead there. Check the phases of those lines."
        )
    return feeder, pcc_pu, [*notes, *_notes(parts, list(parallel.values()))]


def _active_part(dss: Any, kind: str, name: str) -> Part:
    """Terminals that are earthed have no voltage, and those that stand twice are one."""
    element = dss.CktElement
    buses = tuple(written.partition(".")[0].casefold() for written in element.BusNames())
    ends = list(zip(np.repeat(buses, element.NumConductors()).tolist(), element.NodeOrder(), strict=True))
    kept = list(dict.fromkeys(end for end in ends if end[1]))
    joined = np.array([[end == own for own in kept] for end in ends], dtype=float).reshape(len(ends), -1)
    admittance = np.array(element.YPrim()).view(complex).reshape(len(ends), -1).T
    terminals = tuple((bus, engine.conductor(node)) for bus, node in kept)
    return Part(kind, name, buses, terminals, joined.T @ admittance @ joined)


def _source(dss: Any) -> tuple[Part, Complexes]:
    """All voltage sources as one, and the volts behind its impedance."""
    from scipy.linalg import block_diag

    volts = engine.node_voltages(dss)
    parts = []
    behind = []
    for source in dss.Vsources:
        part = _active_part(dss, "vsource", source.Name())
        if part.is_branch or len(part.terminals) > dss.CktElement.NumPhases():
            raise InputError(f"Vsource.{part.name} lies between two buses. Connect its bus2 to earth.")
        drawn = np.array(dss.CktElement.Currents()).view(complex)[: len(part.terminals)]
        behind.append([volts[terminal] for terminal in part.terminals] - np.linalg.solve(part.admittance, drawn))
        parts.append(part)
    terminals = tuple(terminal for part in parts for terminal in part.terminals)
    if sorted(terminals) != [(parts[0].buses[0], phase) for phase in PHASES]:
        raise InputError(
            f"The sources {some(f'Vsource.{part.name}' for part in parts)} do not feed each of the three phases of "
            "one bus once. marketsim needs exactly one such point of supply."
        )
    whole = replace(parts[0], terminals=terminals, admittance=block_diag(*(part.admittance for part in parts)))
    return whole, np.concatenate(behind)


def source_pu(dss: Any, base_kv: dict[str, float]) -> float:
    source, volts = _source(dss)
    return round(float(np.abs(volts).mean()) / (1e3 * base_kv[source.buses[0]]), 9)


def _parts(dss: Any) -> Iterator[Part]:
    for full_name in dss.Circuit.AllElementNames():
        kind, _, name = full_name.casefold().partition(".")
        dss.Circuit.SetActiveElement(full_name)
        element = dss.CktElement
        if kind not in PASSIVE or not element.Enabled():
            continue
        phases = range(1, element.NumPhases() + 1)
        if any(all(element.IsOpen(end + 1, phase) for phase in phases) for end in range(element.NumTerminals())):
            continue
        part = _active_part(dss, kind, name)
        if kind == "transformer":
            yield _with_windings(dss, part)
        elif kind == "line":
            amps = element.NormalAmps() or np.inf
            yield replace(part, rated_amps=(amps, amps), length_km=_length_km(dss, name))
        else:
            yield part


def _with_windings(dss: Any, part: Part) -> Part:
    transformers = dss.Transformers
    transformers.Name(part.name)
    amps, windings_kv = [], []
    for winding in (1, 2):
        transformers.Wdg(winding)
        amps.append(transformers.kVA() / (3**0.5 * transformers.kV()))
        windings_kv.append(transformers.kV() * transformers.Tap())
    transformers.Wdg(1 + int(np.argmax(windings_kv)))
    least = transformers.MinTap()
    most = transformers.MaxTap()
    positions = transformers.NumTaps()
    part = replace(part, rated_amps=tuple(amps), windings_kv=tuple(windings_kv))
    present = transformers.Tap()
    if (least, most, positions) == DEFAULT_TAPS or not (0.85 <= least <= present <= most <= 1.15 and least < most):
        return part
    step = (most - least) / max(positions, 2)
    raising, lowering = (int(room / step + 1e-6) for room in (present - least, most - present))
    return replace(part, tap=Tap(line=part.name, step_percent=100 * step / present, raising=raising, lowering=lowering))


def _length_km(dss: Any, name: str) -> float | None:
    """None for a switch, and for a length without a unit."""
    dss.Lines.Name(name)
    unit = dss.Lines.Units()
    if not unit and (code := dss.Lines.LineCode()):
        dss.LineCodes.Name(code)
        unit = dss.LineCodes.Units()
    return None if dss.Lines.IsSwitch() or not unit else dss.Lines.Length() * KM_BY_UNIT[unit] or None


def _line_names(parts: list[Part]) -> list[str]:
    """A transformer and a line may have the same name."""
    kinds = defaultdict(set)
    for part in parts:
        kinds[part.name].add(part.kind)
    return [part.name if len(kinds[part.name]) == 1 else f"{part.kind}.{part.name}" for part in parts]


def _rated_kva(part: Part, base_kv: dict[str, float]) -> Floats:
    """[terminal]"""
    amps = dict(zip(part.buses, part.rated_amps, strict=True))
    return np.array([amps[bus] * base_kv[bus] for bus, _ in part.terminals])


def _line(
    name: str,
    group: list[Part],
    elements: list[Element],
    ends: tuple[str, str],
    base_kv: dict[str, float],
    behind: Element | None,
) -> Line:
    """The balanced line that stands for these parallel parts, and for the source's impedance `behind` them."""
    high, low = sorted(ends, key=lambda bus: -base_kv[bus])
    equivalents = []
    for part, element in zip(group, elements, strict=True):
        phases = sum(bus == low and phase in PHASES for bus, phase in part.terminals)
        rated_kva = phases * float(_rated_kva(part, base_kv).min())
        if part.windings_kv:
            kv = dict(zip(part.buses, part.windings_kv, strict=True))
            ratio = kv[high] / base_kv[high] / (kv[low] / base_kv[low])
            equivalents.append(of_transformer(element, high, ratio, rated_kva))
        else:
            equivalents.append(of_line(element, low, rated_kva))
    whole = Equivalent.in_parallel(equivalents)
    impedance = whole.impedance + (Equivalent.of_source(behind) / whole.ratio**2 if behind else 0)
    base_ohm = 3e3 * base_kv[low] ** 2
    try:
        return Line(
            name=name,
            from_bus=ends[0],
            to_bus=ends[1],
            r_ohm=max(impedance.real * base_ohm, 0.0),
            x_ohm=max(impedance.imag * base_ohm, 0.0),
            g_us=max(round(1e6 * whole.shunt.real / base_ohm, 6), 0.0),
            b_us=round(1e6 * whole.shunt.imag / base_ohm, 6),
            limit_kva=whole.rated_kva if np.isfinite(whole.rated_kva) else None,
            ratio=round(whole.ratio, 12),
            length_km=group[0].length_km,
        )
    except InputError as error:
        raise InputError(f"The data of '{name}' give no valid line. Check the voltage bases. {error}") from None


def _notes(parts: list[Part], groups: list[list[Part]]) -> Iterator[str]:
    if unrated := [part.name for part in parts if part.kind == "line" and part.rated_amps[0] == DEFAULT_AMPS]:
        yield (
            f"These lines are rated at {DEFAULT_AMPS:g} A, which is OpenDSS's default and may be far too much: "
            f"{some(unrated, 3)}. Set normamps in the file, or grid.limits_kva."
        )
    if merged := [" + ".join(part.name for part in group) for group in groups if len(group) > 1]:
        yield f"Parallel branches are merged under the first one's name: {some(merged)}."
    if any(phase not in PHASES for part in parts for _, phase in part.terminals):
        yield "Where a bus has a neutral, its voltages are against that. The neutrals' currents are not checked."
