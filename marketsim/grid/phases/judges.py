"""pandapower or OpenDSS solves single steps of a grid, from its own description of it."""

import threading
import warnings
from functools import lru_cache

import numpy as np

from marketsim.grid.convert import from_pandapower
from marketsim.grid.phases import engine
from marketsim.grid.phases.network import NEUTRAL, PHASES, Circuit, Description, Terminal
from marketsim.grid.phases.opendss import source_pu
from marketsim.grid.phases.sequences import TO_PHASES, node_names, solve_3ph
from marketsim.schema import Complexes


class PandapowerJudge:
    def __init__(self, text: str, nodes: tuple[Terminal, ...]) -> None:
        import pandapower

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.net = pandapower.from_json_string(text)
            self.feeder = from_pandapower(self.net).feeder
        assert self.feeder.origin
        buses = list(dict.fromkeys(bus for bus, _ in nodes))
        for bus in buses:
            pandapower.create_asymmetric_load(self.net, self.feeder.origin.bus_index[bus])
        self.rows = [buses.index(bus) for bus, _ in nodes]
        self.columns = [PHASES.index(phase) for _, phase in nodes]

    def voltages(self, drawn_kva: Complexes, pcc_pu: float) -> dict[Terminal, complex] | None:
        """In p.u.; None if it finds no power flow."""
        import pandapower
        from pandapower.pypower.idx_bus import VA, VM

        net = self.net
        drawn_mva = np.zeros((len(net.asymmetric_load), 3), dtype=complex)
        drawn_mva[self.rows, self.columns] = drawn_kva / 1e3
        for k, phase in enumerate(PHASES):
            net.asymmetric_load[f"p_{phase}_mw"] = drawn_mva[:, k].real
            net.asymmetric_load[f"q_{phase}_mvar"] = drawn_mva[:, k].imag
        net.ext_grid["vm_pu"] = pcc_pu
        try:
            solve_3ph(net)
        except pandapower.LoadflowNotConverged:
            return None
        buses = (ppc["bus"] for ppc in (net._ppc0, net._ppc1, net._ppc2))
        by_phase = TO_PHASES @ [bus[:, VM] * np.exp(1j * np.deg2rad(bus[:, VA])) for bus in buses]
        names = node_names(net, self.feeder)
        return {(bus, phase): by_phase[k, node] for node, bus in names.items() for k, phase in enumerate(PHASES)}


class OpenDssJudge:
    def __init__(self, text: str, nodes: tuple[Terminal, ...]) -> None:
        self.engine = dss = engine.build(map(engine.Command, text.splitlines()))
        engine.solve(dss)
        self.base_kv = engine.bases_kv(dss)
        terminals = engine.node_voltages(dss)
        for k, (bus, phase) in enumerate(nodes):
            ends = f"{bus}.{PHASES.index(phase) + 1}.{4 if (bus, NEUTRAL) in terminals else 0}"
            dss.Text.Command(
                f"new load.n{k} phases=1 bus1='{ends}' kv={self.base_kv[bus]} kw=0 {engine.CONSTANT_POWER}"
            )
        self.source_pu = {source.Name(): source.PU() for source in dss.Vsources}
        self.own_pcc_pu = source_pu(dss, self.base_kv)

    def voltages(self, drawn_kva: Complexes, pcc_pu: float) -> dict[Terminal, complex] | None:
        dss = self.engine
        for load, kva in zip(dss.Loads, drawn_kva.tolist(), strict=True):
            load.kW(kva.real)
            load.kvar(kva.imag)
        for name, own_pu in self.source_pu.items():
            dss.Text.Command(f"edit vsource.{name} pu={own_pu * pcc_pu / self.own_pcc_pu!r}")
        dss.Text.Command("set loadmult=1")
        if not engine.solve(dss):
            return None
        volts = engine.node_voltages(dss)
        return {terminal: v / (1e3 * self.base_kv[terminal[0]] or 1.0) for terminal, v in volts.items()}


JUDGES: dict[str, type[PandapowerJudge | OpenDssJudge]] = {"pandapower": PandapowerJudge, "OpenDSS": OpenDssJudge}


class _Cache(threading.local):
    """A judge writes into its network, so threads cannot share one."""

    def __init__(self) -> None:
        self.judge = lru_cache(maxsize=4)(lambda description, nodes: JUDGES[description.tool](description.text, nodes))


_OF_THIS_THREAD = _Cache()


def judge_steps(description: Description, circuit: Circuit, drawn_kva: Complexes, pcc_pu: list[float]) -> Complexes:
    """[step, terminal], from the net consumption [step, node]. NaN where the tool finds no power flow."""
    used = np.flatnonzero(drawn_kva.any(axis=0)) if drawn_kva.any() else np.zeros(1, dtype=np.int64)
    judge = _OF_THIS_THREAD.judge(description, tuple(circuit.nodes[k] for k in used))
    voltage = np.full((len(drawn_kva), len(circuit.terminals)), np.nan, dtype=complex)
    for t, kva in enumerate(drawn_kva[:, used]):
        if found := judge.voltages(kva, pcc_pu[t]):
            voltage[t] = [found[terminal] for terminal in circuit.terminals]
    return voltage
