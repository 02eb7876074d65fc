"""A radial feeder: buses and lines, and the tree that they form from the PCC."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from marketsim.errors import InputError, some
from marketsim.grid.parts import Parts
from marketsim.grid.phases.network import Circuit, PhaseNetwork, picking
from marketsim.schema import Floats, Ints, Record

LineLimit = Literal["apparent", "active", "current"]
HIGHEST_LV_KV = 1.0
NO_VOLTAGE_LIMITS = (0.0, 2.0)


class Bus(Record):
    name: str = Field(alias="bus")
    """Name of the bus."""
    vn_kv: float = Field(gt=0)
    """Nominal voltage, line to line."""
    v_min_pu: float = Field(ge=0, le=2)
    """Lowest voltage allowed."""
    v_max_pu: float = Field(gt=0, le=2)
    """Highest voltage allowed."""
    g_us: float = 0.0
    """Shunt conductance at the bus."""
    b_us: float = 0.0
    """Shunt susceptance at the bus; a capacitor is positive."""

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.v_min_pu > self.v_max_pu:
            raise ValueError(f"v_min_pu: {self.v_min_pu:g} is above v_max_pu {self.v_max_pu:g}. Swap them.")
        return self


class Line(Record):
    name: str = Field(alias="line")
    """Name of the line or transformer."""
    from_bus: str
    """One end; the direction does not matter."""
    to_bus: str
    """The other end."""
    r_ohm: float
    """Series resistance. A transformer's values are referred to its lower voltage."""
    x_ohm: float
    """Series reactance."""
    g_us: float = Field(default=0.0, ge=0)
    """Shunt conductance of the whole line; half sits at each end."""
    b_us: float = 0.0
    """Shunt susceptance of the whole line; half sits at each end."""
    limit_kva: float | None = Field(default=None, gt=0)
    """Flow limit; empty is none."""
    ratio: float = Field(default=1.0, ge=0.5, le=2)
    """Tap at the high-voltage end (between equal levels, the end nearer the PCC). Above 1 lowers the far side."""
    length_km: float | None = Field(default=None, gt=0)
    """Only `marketsim plan` needs it, to price a new cable."""
    equivalent: bool = False
    """True for a leg of a three-winding transformer's star, whose impedance may be negative."""

    @model_validator(mode="after")
    def _is_passive(self) -> Self:
        for name in ("r_ohm", "x_ohm"):
            if getattr(self, name) < 0 and not self.equivalent:
                raise ValueError(
                    f"{name}: {getattr(self, name):g} will not do: it should be greater than or equal to 0."
                )
        return self

    def derated(self, share: float) -> Self:
        return self.model_copy(update={"limit_kva": self.limit_kva and self.limit_kva * share})


class Tap(Record):
    """The defaults are those of a regulating distribution transformer."""

    line: str
    """A transformer that feeds a lower voltage."""
    step_percent: float = Field(default=2.5, gt=0, le=20)
    """By how much one position changes its winding's voltage, from where the tap stands."""
    raising: int = Field(default=4, ge=0)
    """How many positions it can move from there to raise its busbar."""
    lowering: int = Field(default=4, ge=0)
    """How many it can move to lower it."""
    side: Literal["hv", "lv"] = "hv"
    """The winding that has the tap."""
    v_min_pu: float | None = Field(default=None, gt=0, le=2)
    """With a band, it regulates: in each step it moves until its busbar lies within. Else only `plan` moves it."""
    v_max_pu: float | None = Field(default=None, gt=0, le=2)
    """The band's upper edge."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if max(self.raising, self.lowering) * self.step_percent > 40:
            raise ValueError("step_percent: its positions reach beyond 40 %. Check the step, and their number.")
        if (self.v_min_pu is None) != (self.v_max_pu is None) or (self.v_min_pu or 0) >= (self.v_max_pu or 1):
            raise ValueError("v_max_pu: a band needs both edges, with this one the higher. Mend it, or empty both.")
        return self


class LoopError(InputError):
    lines: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Origin:
    """The user's pandapower network behind a feeder, without its loads and generators."""

    net: Any
    bus_index: dict[str, int]
    """Feeder bus → pandapower bus. The open end of a line has none."""
    elements: dict[str, list[tuple[str, int]]]
    """Feeder line → (table, index) of the parallel elements that it stands for."""
    rated_kva: dict[str, float | None]
    """Feeder line → the limit at which pandapower reports 100 % loading."""
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Feeder bus → its coordinates, where the network has them."""


@dataclass(frozen=True, eq=False)
class Tree:
    """Line e runs from bus `parent[e]` to bus `child[e]`; `order` lists the lines from the root outwards."""

    root: int
    parent: Ints
    child: Ints
    order: Ints

    def downstream(self, at_bus: Floats) -> Floats:
        """For each line, the sum of `at_bus[..., bus]` over the buses that it feeds."""
        total = at_bus.copy()
        for e in self.order[::-1]:
            total[..., self.parent[e]] += total[..., self.child[e]]
        return total[..., self.child]

    def upstream(self, on_line: Floats) -> Floats:
        """For each bus, the sum of `on_line[..., line]` along its path to the root."""
        total = np.zeros((*on_line.shape[:-1], len(self.order) + 1))
        for e in self.order:
            total[..., self.child[e]] = total[..., self.parent[e]] + on_line[..., e]
        return total


@dataclass(frozen=True, eq=False)
class PerUnit:
    """A feeder's electrical values on one power base."""

    r: Floats
    x: Floats
    half_g: Floats
    half_b: Floats
    limit: Floats
    tap_parent: Floats
    """Squared voltage at the series impedance ÷ squared voltage of the parent bus."""
    tap_child: Floats
    bus_g: Floats
    """All shunt conductance at each bus, the lines' halves included."""
    bus_b: Floats


@dataclass(frozen=True, eq=False)
class Feeder:
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    pcc: str
    origin: Origin | None = None
    phases: PhaseNetwork | None = None
    """Where the phases are told apart. The lines' impedances then serve the balanced network models only."""
    taps: tuple[Tap, ...] = ()

    @property
    def regulators(self) -> list[Tap]:
        return [tap for tap in self.taps if tap.v_min_pu]

    def steps_down(self, name: str) -> bool:
        """Whether that line is a transformer which feeds a lower voltage."""
        e = self.line_index[name]
        return self.buses[self.tree.parent[e]].vn_kv > self.buses[self.tree.child[e]].vn_kv

    def line(self, name: str) -> Line:
        return self.lines[self.line_index[name]]

    @property
    def places(self) -> dict[str, tuple[float, float]]:
        """The buses' coordinates, where the grid has them."""
        return self.origin.places if self.origin else self.phases.places if self.phases else {}

    @property
    def circuit(self) -> Circuit:
        assert self.phases
        return self.phases.circuit

    @cached_property
    def nodes(self) -> Parts:
        """Each phase of each bus."""
        return _parts(self.circuit.nodes, self.bus_index) if self.phases else Parts.whole(len(self.buses))

    @cached_property
    def conductors(self) -> Parts:
        """Each phase of each line."""
        return _parts(self.circuit.conductors, self.line_index) if self.phases else Parts.whole(len(self.lines))

    @cached_property
    def ends(self) -> Parts:
        """Each terminal of each line."""
        return _parts(list(zip(self.circuit.end_line, self.circuit.end_phase, strict=True)), self.line_index)

    @cached_property
    def line_of_end(self) -> sparse.csr_array:
        return picking(self.ends.element, len(self.lines))

    @cached_property
    def end_limit_kva(self) -> Floats:
        return self.circuit.end_rating_share * self.in_kva.limit[self.ends.element]

    @cached_property
    def conductor_limit_kva(self) -> Floats:
        return (self.in_kva.limit / self.conductors.count)[self.conductors.element]

    @cached_property
    def band_pu(self) -> tuple[Floats, Floats]:
        """Each node's lowest and highest voltage. With phases, the PCC's band is for the source behind it."""
        low, high = self.of_buses("v_min_pu"), self.of_buses("v_max_pu")
        if self.phases:
            low[self.tree.root], high[self.tree.root] = NO_VOLTAGE_LIMITS
        return low[self.nodes.element], high[self.nodes.element]

    def phases_at(self, bus: str) -> str:
        return self.circuit.phases_at(bus) if self.phases else ""

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.name: i for i, bus in enumerate(self.buses)}

    @cached_property
    def line_index(self) -> dict[str, int]:
        return {line.name: e for e, line in enumerate(self.lines)}

    @cached_property
    def tree(self) -> Tree:
        """The lines oriented away from the PCC. A loop or an island is an `InputError`."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in self.buses]
        for e, line in enumerate(self.lines):
            i, j = self.bus_index[line.from_bus], self.bus_index[line.to_bus]
            neighbours[i].append((e, j))
            neighbours[j].append((e, i))
        root = self.bus_index[self.pcc]
        parent, child = np.full((2, len(self.lines)), -1)
        feeding, queue = {root: -1}, [root]

        def path(bus: int) -> set[int]:
            lines = set()
            while bus != root:
                lines.add(feeding[bus])
                bus = int(parent[feeding[bus]])
            return lines

        for i in queue:
            for e, j in neighbours[i]:
                if e == feeding[i]:
                    continue
                if j in feeding:
                    loop = tuple(self.lines[k].name for k in sorted(path(i) ^ path(j) | {e}))
                    error = LoopError(
                        f"The lines {some(loop, 12)} form a loop. The feeder must be radial: open one of them."
                    )
                    error.lines = loop
                    raise error
                parent[e], child[e], feeding[j] = i, j, e
                queue.append(j)
        if cut_off := [bus.name for i, bus in enumerate(self.buses) if i not in feeding]:
            raise InputError(
                f"No line connects {some(cut_off)} to the PCC '{self.pcc}'. Add the line, or remove the buses."
            )
        return Tree(root, parent, child, np.array([feeding[j] for j in queue[1:]], dtype=np.int64))

    def of_buses(self, name: str) -> Floats:
        return np.array([getattr(bus, name) for bus in self.buses], dtype=float)

    def of_lines(self, name: str) -> Floats:
        return np.array([getattr(line, name) for line in self.lines], dtype=float)

    @cached_property
    def in_kva(self) -> PerUnit:
        return self.per_unit(base_kva=1.0)

    def per_unit(self, base_kva: float) -> PerUnit:
        tree, vn_kv = self.tree, self.of_buses("vn_kv")
        bus_ohm = 1e3 * vn_kv**2 / base_kva
        line_ohm = np.minimum(bus_ohm[tree.parent], bus_ohm[tree.child])
        tap = self.of_lines("ratio") ** -2
        steps_up = vn_kv[tree.child] > vn_kv[tree.parent]
        tap_parent = np.where(steps_up, 1.0, tap)
        tap_child = np.where(steps_up, tap, 1.0)

        def shunts(name: str) -> tuple[Floats, Floats]:
            half = self.of_lines(name) * 1e-6 * line_ohm / 2
            at_bus = self.of_buses(name) * 1e-6 * bus_ohm
            np.add.at(at_bus, tree.parent, half * tap_parent)
            np.add.at(at_bus, tree.child, half * tap_child)
            return half, at_bus

        half_g, bus_g = shunts("g_us")
        half_b, bus_b = shunts("b_us")
        limit = np.array([line.limit_kva or np.inf for line in self.lines]) / base_kva
        r, x = self.of_lines("r_ohm") / line_ohm, self.of_lines("x_ohm") / line_ohm
        return PerUnit(r, x, half_g, half_b, limit, tap_parent, tap_child, bus_g, bus_b)


def _parts(named: list[tuple[str, str]], index: dict[str, int]) -> Parts:
    return Parts(np.array([index[name] for name, _ in named], dtype=np.int64), tuple(phase for _, phase in named))
