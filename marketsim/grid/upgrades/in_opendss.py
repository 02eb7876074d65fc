"""The OpenDSS commands that make upgrades."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from marketsim.grid.feeder import Feeder
from marketsim.grid.phases import engine
from marketsim.grid.phases.network import Element
from marketsim.grid.taps import turns_of
from marketsim.grid.upgrades.catalogue import CABLES, TRANSFORMERS, Upgrade
from marketsim.grid.upgrades.in_memory import conductors_of, impedances_ohm_per_km
from marketsim.schema import Floats

NODES = {conductor: node for node, conductor in engine.CONDUCTORS.items()}


def upgrade_commands(feeder: Feeder, upgrades: list[Upgrade], derating: dict[str, float]) -> Iterator[str]:
    """`derating` multiplies the rating of some old lines."""
    assert feeder.phases and feeder.phases.description
    dss = engine.build(map(engine.Command, feeder.phases.description.text.splitlines()))
    between = _elements_by_ends(dss)
    taps = {tap.line: tap for tap in feeder.taps}
    for upgrade in sorted(upgrades, key=lambda upgrade: upgrade.builds):  # a new transformer takes the moved tap
        line = feeder.line(upgrade.line)
        names = between[frozenset((line.from_bus, line.to_bus))]
        if upgrade.tap_move:
            yield from (_tap_command(dss, name, turns_of(taps[line.name], upgrade.tap_move)) for name in names)
        if not upgrade.builds:
            continue
        if upgrade.length_km:
            old = next(element for element in feeder.phases.elements if element.line == line.name)
            yield f"new {names[0]}_new {_cable(old, (line.from_bus, line.to_bus), upgrade)}"
        else:
            yield f"new {names[0]}_new like={names[0].partition('.')[2]} {_transformer(dss, names[0], upgrade)}"
        for name in names:
            dss.Circuit.SetActiveElement(name)
            if upgrade.replaces:
                yield f"edit {name} enabled=no"
            elif line.name in derating and upgrade.length_km:
                yield f"edit {name} normamps={dss.CktElement.NormalAmps() * derating[line.name]:.9g}"


def _elements_by_ends(dss: Any) -> dict[frozenset[str], list[str]]:
    between: dict[frozenset[str], list[str]] = {}
    for name in map(str.casefold, dss.Circuit.AllElementNames()):
        dss.Circuit.SetActiveElement(name)
        if dss.CktElement.Enabled():
            buses = frozenset(bus.partition(".")[0].casefold() for bus in dss.CktElement.BusNames())
            between.setdefault(buses, []).append(name)
    return between


def _tap_command(dss: Any, name: str, turns: float) -> str:
    transformer, windings = dss.Transformers, []
    transformer.Name(name.partition(".")[2])
    for winding in (1, 2):
        transformer.Wdg(winding)
        windings.append((transformer.kV(), winding, transformer.Tap()))
    _, upper, tap = max(windings)
    return f"edit {name} wdg={upper} tap={tap * turns:.9g}"


def _cable(old: Element, buses: tuple[str, str], upgrade: Upgrade) -> str:
    conductors = conductors_of(old)
    ohm_per_km = impedances_ohm_per_km(upgrade, conductors)
    ends = (".".join([bus, *(str(NODES[own] * ((bus, own) in old.terminals)) for own in conductors)]) for bus in buses)
    amps = 1e3 * upgrade.number * CABLES[upgrade.equipment].max_i_ka
    return (
        f"phases={len(conductors)} bus1={next(ends)} bus2={next(ends)} length={upgrade.length_km:.9g} units=km "
        f"rmatrix={_triangle(ohm_per_km.real)} xmatrix={_triangle(ohm_per_km.imag)} "
        f"cmatrix={_triangle(0 * ohm_per_km.real)} normamps={amps:g}"
    )


def _triangle(matrix: Floats) -> str:
    rows = (" ".join(f"{value:.9g}" for value in row[: k + 1]) for k, row in enumerate(matrix))
    return f"[{' | '.join(rows)}]"


def _transformer(dss: Any, old: str, upgrade: Upgrade) -> str:
    dss.Circuit.SetActiveElement(old)
    unit = TRANSFORMERS[upgrade.level]
    kva = 1e3 * upgrade.number * unit.sn_mva
    reactance_percent = np.sqrt(unit.vk_percent**2 - unit.vkr_percent**2)
    return (
        f"buses=[{' '.join(dss.CktElement.BusNames())}] kvas=[{kva:g} {kva:g}] xhl={reactance_percent:.6g} "
        f"%loadloss={unit.vkr_percent:g} %noloadloss={unit.pfe_kw / unit.sn_mva / 10:.6g} %imag=0"
    )
