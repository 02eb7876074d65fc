"""An OpenDSS circuit's loads, solar roofs and generators, with their phases and shapes."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from marketsim.errors import InputError, some
from marketsim.grid.convert import GridUnit
from marketsim.grid.feeder import Feeder
from marketsim.grid.phases import engine
from marketsim.grid.phases.network import NEUTRAL, PHASES
from marketsim.scenario.sources import Cycle

TABLES = {"load": "load", "pvsystem": "sgen", "generator": "sgen"}
RESERVED_NAMES = ("tso", "dso", "step")
REMARKS = {
    "dead": "Left out, since the source does not reach their phases: {}.",
    "open": "Left out, since they are open: {}.",
    "inverter": "These solar inverters run below their %cutin too, and their reactive power follows the active: {}.",
    "model": "These have constant power here, and another model in the file: {}.",
    "curves": "The efficiency and temperature curves of these are not used: {}.",
    "shapeless": "These have no daily or yearly shape, so unless the scenario gives them a profile, loads follow the "
    "household profile h0 and solar roofs the weather: {}.",
}


class Units:
    """Reads them all when it is made."""

    def __init__(self, dss: Any, feeder: Feeder, where: dict[str, str]) -> None:
        """`where` has the file and line of each element."""
        self.dss = dss
        self.feeder = feeder
        self.where = where
        self.cycles: dict[str, Cycle] = {}
        self.rated_kv: dict[str, float] = {}
        """By bus: the voltage, from line to line, that its loads are made for."""
        self._remarks: dict[str, list[str]] = defaultdict(list)
        self._faults: list[str] = []
        named = [name.casefold().partition(".")[::2] for name in dss.Circuit.AllElementNames()]
        named = [(kind, name) for kind, name in named if kind in TABLES]
        names = [*RESERVED_NAMES, *(name for _, name in named)]
        self._uses = Counter(names)
        self.units = tuple(unit for kind, name in named if (unit := self._read(kind, name)))
        if self._faults:
            raise InputError(*self._faults)

    @property
    def notes(self) -> Iterator[str]:
        return (REMARKS[kind].format(some(names, 3)) for kind, names in self._remarks.items())

    def _read(self, kind: str, own_name: str) -> GridUnit | None:
        full_name = f"{kind}.{own_name}"
        name = own_name if self._uses[own_name] == 1 else full_name
        self.dss.Circuit.SetActiveElement(full_name)
        if not self.dss.CktElement.Enabled() or not (socket := self._socket(full_name)):
            return None
        bus, phases = socket
        value = self.dss.Properties.Value
        if int(value("model")) != 1:
            self._remarks["model"].append(name)
        shapes = [value("daily"), value("yearly")]
        is_fixed = kind != "pvsystem" and value("status").casefold() == "fixed"
        if kind == "load":
            self.rated_kv[bus] = float(value("kv")) * (3**0.5 if len(phases) == 1 else 1)
        kw, kvar, most_kw = self._nominal_power(kind, own_name, is_fixed)
        unit = GridUnit(TABLES[kind], name, bus, min(kw, most_kw), kvar, phases=phases, oversize=max(kw / most_kw, 1))
        if is_fixed or not any(shapes):
            is_steady = is_fixed or kind == "generator"
            if not is_steady:
                self._remarks["shapeless"].append(name)
            return replace(unit, steady=is_steady)
        by_kw, by_kvar = self._shape(shapes, kw, kvar, can_be_actual=kind != "pvsystem")
        self.cycles |= {f"{name}_pload": by_kw, f"{name}_qload": by_kvar}
        return replace(unit, profile=name)

    def _socket(self, full_name: str) -> tuple[str, str] | None:
        """Of the active element. None if it is left out or refused."""
        element = self.dss.CktElement
        bus = element.BusNames()[0].partition(".")[0].casefold()
        nodes, count = element.NodeOrder(), element.NumPhases()
        phases = [engine.conductor(node) for node in nodes[:count]]
        back = nodes[count:]
        has_neutral = (bus, NEUTRAL) in self.feeder.circuit.terminals
        where = f"{self.where.get(full_name, 'The circuit')}: {full_name}"
        if any(element.IsOpen(1, k + 1) for k in range(count)):
            self._remarks["open"].append(full_name)
        elif bus not in self.feeder.bus_index or not set(phases) <= set(self.feeder.phases_at(bus)):
            self._remarks["dead"].append(full_name)
        elif back[0] != 4 * has_neutral:
            wanted = "the bus's neutral, node 4" if has_neutral else "earth, node 0"
            self._faults.append(f"{where} returns its current through node {back[0]}. Connect it to {wanted}.")
        else:
            return bus, "".join(phase for phase in PHASES if phase in phases)
        return None

    def _nominal_power(self, kind: str, name: str, is_fixed: bool) -> tuple[float, float, float]:
        """kW, kVAr, and the most kW that it can pass."""
        dss = self.dss
        if kind != "pvsystem":
            is_exempt = is_fixed or dss.Properties.Value("status").casefold() == "exempt"
            factor = 1.0 if is_exempt else dss.Solution.LoadMult() if kind == "load" else dss.Solution.GenMult()
            kw, kvar = (float(dss.Properties.Value(quantity)) for quantity in ("kw", "kvar"))
            return factor * kw, factor * kvar, np.inf
        roofs = dss.PVsystems
        roofs.Name(name)
        if dss.Properties.Value("effcurve") or dss.Properties.Value("p-tcurve"):
            self._remarks["curves"].append(name)
        self._remarks["inverter"].append(name)
        kva, kvar = roofs.kVARated(), roofs.kvar()
        most_kw = min(np.sqrt(max(kva**2 - kvar**2, 0)), roofs.Pmpp() * float(dss.Properties.Value("%pmpp")) / 100)
        return roofs.Pmpp() * roofs.Irradiance(), kvar, most_kw or 1e-9

    def _shape(self, names: list[str], kw: float, kvar: float, *, can_be_actual: bool) -> tuple[Cycle, Cycle]:
        """Active and reactive, as shares of the nominal power. Of a daily and a yearly shape, the longer counts."""
        shape = self.dss.LoadShape
        shape.Name(max(filter(None, names), key=lambda name: self._hours(name)[-1]))
        hours = self._hours(shape.Name())
        active = np.array(shape.PMult())
        reactive = np.array(shape.QMult())
        has_reactive = len(reactive) == len(active) > 1
        if can_be_actual and shape.UseActual():
            active, reactive = active / (kw or 1), reactive / (kvar or 1)
        return self._cycle(hours, active), self._cycle(hours, reactive if has_reactive else active)

    def _hours(self, name: str) -> np.ndarray:
        """Of a shape's points."""
        shape = self.dss.LoadShape
        shape.Name(name)
        if not shape.Npts():
            raise InputError(
                f"{self.where.get(f'loadshape.{name}', name)}: the shape has no points. Give npts and mult."
            )
        return (
            shape.HrInterval() * np.arange(1, shape.Npts() + 1) if shape.HrInterval() else np.array(shape.TimeArray())
        )

    def _cycle(self, hours: np.ndarray, values: np.ndarray) -> Cycle:
        """A point holds for the interval that it ends. Between points at hours of their own, OpenDSS interpolates."""
        if self.dss.LoadShape.HrInterval():
            return Cycle(np.append(0, hours), values)
        edges = np.linspace(0, hours[-1], max(round(60 * hours[-1]), 1) + 1)
        return Cycle(edges, np.interp((edges[1:] + edges[:-1]) / 2, hours, values))
