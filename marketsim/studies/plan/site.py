"""The grid that is planned, with the files that it came from."""

import copy
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from marketsim.grid.convert import Grid, from_pandapower
from marketsim.grid.feeder import Bus, Feeder, Line, Tap
from marketsim.grid.upgrades.catalogue import Upgrade
from marketsim.grid.upgrades.in_memory import with_upgrades
from marketsim.grid.upgrades.in_opendss import upgrade_commands
from marketsim.grid.upgrades.in_pandapower import upgraded_network
from marketsim.inputs.cases.case import records_table
from marketsim.inputs.loading import Loaded
from marketsim.scenario.limits import named_limits_kva, with_limits
from marketsim.scenario.schema import GridSpec
from marketsim.store.csv_files import csv_text

SCRIPT = "reinforced.dss"


@dataclass(frozen=True, eq=False)
class Site:
    feeder: Feeder
    """With the scenario's limits."""
    spec: GridSpec
    rated_kva: dict[str, float | None]
    """Each line's own limit."""
    net: Any
    script: str

    @classmethod
    def of(cls, loaded: Loaded) -> "Site":
        source = loaded.source
        if (net := copy.copy(source.net)) is not None:
            net.pop("profiles", None)  # large, and no worker needs them
        spec = loaded.scenario.grid
        spec = spec.model_copy(update={"limits_kva": named_limits_kva(source.grid, spec)})
        rated_kva = {line.name: line.limit_kva for line in source.grid.feeder.lines}
        return cls(loaded.setup.feeder, spec, rated_kva, net, source.script)

    def states_tap(self, line: str) -> bool:
        return any(tap.line == line for tap in self.feeder.taps)

    def upgraded(self, upgrades: list[Upgrade]) -> Feeder:
        """As it would be read from the user's file with the upgrades, as far as that can hold them."""
        has_file = self.net is not None or self.script
        written = [up for up in upgrades if has_file and (up.builds or (up.tap_move and self.states_tap(up.line)))]
        if not written:
            return with_upgrades(self.feeder, upgrades, self.spec.limit_scale)
        rebuilt = {up.line for up in written if up.builds}
        limits_kva = {name: kva for name, kva in self.spec.limits_kva.items() if name not in rebuilt}
        spec = self.spec.model_copy(update={"limits_kva": limits_kva, "tap_bands_pu": {}})
        feeder = with_limits(self._read_again(written), spec)
        names = self._new_names(feeder)
        regulators = (tap.model_copy(update={"line": names[tap.line]}) for tap in self.feeder.regulators)
        others = [replace(up, line=names[up.line]) for up in upgrades if up not in written]
        return with_upgrades(replace(feeder, taps=tuple(regulators)), others, self.spec.limit_scale)

    def files(self, upgrades: list[Upgrade], whole_net: Any) -> dict[str, str | bytes]:
        """The upgraded grid, in the form that it came in. `whole_net` is the network with its profiles."""
        if self.script:
            return {SCRIPT: self._script(upgrades)}
        if self.net is not None:
            import pandapower

            return {"reinforced.json": pandapower.to_json(self._network(whole_net, upgrades))}
        if self.feeder.phases:
            return {}
        feeder = self.upgraded(upgrades)
        lines = records_table(Line, feeder.lines)
        tables = {"buses": records_table(Bus, feeder.buses)}
        tables["lines"] = lines.assign(limit_kva=lines.limit_kva / self.spec.limit_scale)
        tables |= {"taps": records_table(Tap, feeder.taps)} if feeder.taps else {}
        return {f"reinforced/{name}.csv": csv_text(table) for name, table in tables.items()}

    def _read_again(self, upgrades: list[Upgrade]) -> Grid:
        if self.script:
            from marketsim.inputs.grids.opendss.circuit import read_circuit
            from marketsim.inputs.grids.opendss.script import read_script

            return read_circuit(read_script(Path(SCRIPT), self._script(upgrades)), SCRIPT).grid
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return from_pandapower(self._network(self.net, upgrades), self.spec.feeder, phases=self.spec.phases)

    def _new_names(self, feeder: Feeder) -> dict[str, str]:
        """A line that was replaced has another name, between the same buses."""
        by_ends = {frozenset((line.from_bus, line.to_bus)): line.name for line in feeder.lines}
        return {line.name: by_ends.get(frozenset((line.from_bus, line.to_bus)), "") for line in self.feeder.lines}

    def _network(self, net: Any, upgrades: list[Upgrade]) -> Any:
        return upgraded_network(net, self.feeder, upgrades, self._derating())

    def _script(self, upgrades: list[Upgrade]) -> str:
        commands = upgrade_commands(self.feeder, upgrades, self._derating())
        return self.script + "".join(f"{command}\n" for command in commands)

    def _derating(self) -> dict[str, float]:
        """A limit that the scenario sets by name would also cap the new cable, so it becomes the old one's rating."""
        named = ((name, kva, self.rated_kva[name]) for name, kva in self.spec.limits_kva.items())
        return {name: kva / rated_kva / self.spec.limit_scale for name, kva, rated_kva in named if rated_kva}
