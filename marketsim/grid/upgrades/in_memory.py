"""A feeder with upgrades, made without its user's files. It is quick enough to search with."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from marketsim.grid.feeder import Feeder, Line, Tap
from marketsim.grid.phases.network import NEUTRAL, PHASES, Element, PhaseNetwork
from marketsim.grid.taps import with_positions
from marketsim.grid.upgrades.catalogue import CABLES, TRANSFORMERS, Upgrade, levels_kv
from marketsim.schema import Complexes

HERTZ = 50


@dataclass(frozen=True)
class _Branch:
    admittance_s: complex
    rating_kva: float
    shunt_us: complex


def with_upgrades(feeder: Feeder, upgrades: Iterable[Upgrade], limit_scale: float) -> Feeder:
    upgrades = list(upgrades)
    if built := {upgrade.line: upgrade for upgrade in upgrades if upgrade.builds}:
        lines = {name: upgraded_line(feeder, upgrade, limit_scale) for name, upgrade in built.items()}
        phases = feeder.phases and _upgraded_phases(feeder, feeder.phases, built, lines, limit_scale)
        every = tuple(lines.get(line.name, line) for line in feeder.lines)
        feeder = replace(feeder, lines=every, phases=phases, origin=None)
    taps = {tap.line: tap for tap in feeder.taps}
    moves = {taps.get(up.line) or Tap(line=up.line): up.tap_move for up in upgrades if up.tap_move}
    taps |= {up.line: Tap(line=up.line, v_min_pu=up.v_min_pu, v_max_pu=up.v_max_pu) for up in upgrades if up.v_min_pu}
    return replace(with_positions(feeder, moves), taps=tuple(tap for tap in taps.values() if tap not in moves))


def upgraded_line(feeder: Feeder, upgrade: Upgrade, limit_scale: float) -> Line:
    """Parallel branches share the current by their admittances, and the first to reach its rating sets the limit."""
    line = feeder.line(upgrade.line)
    branches = [_new_branch(feeder, upgrade, limit_scale)]
    if not upgrade.replaces:
        z_ohm = complex(line.r_ohm, line.x_ohm) or 1e-9
        branches.append(_Branch(1 / z_ohm, line.limit_kva or np.inf, complex(line.g_us, line.b_us)))
    admittance_s = sum(branch.admittance_s for branch in branches)
    shunt_us = sum(branch.shunt_us for branch in branches)
    values = {
        "r_ohm": (1 / admittance_s).real,
        "x_ohm": (1 / admittance_s).imag,
        "g_us": shunt_us.real,
        "b_us": shunt_us.imag,
        "limit_kva": min(branch.rating_kva * abs(admittance_s / branch.admittance_s) for branch in branches),
    }
    return line.model_copy(update={name: float(value) for name, value in values.items()})


def _new_branch(feeder: Feeder, upgrade: Upgrade, limit_scale: float) -> _Branch:
    kv, n = levels_kv(feeder, feeder.line(upgrade.line))[0], upgrade.number
    if not (km := upgrade.length_km):
        unit = TRANSFORMERS[upgrade.level]
        z_percent = complex(unit.vkr_percent, (unit.vk_percent**2 - unit.vkr_percent**2) ** 0.5)
        z_ohm = z_percent / 100 * kv**2 / unit.sn_mva
        return _Branch(n / z_ohm, n * 1e3 * unit.sn_mva * limit_scale, n * 1e3 * unit.pfe_kw / kv**2)
    cable = CABLES[upgrade.equipment]
    phases = int(feeder.conductors.count[feeder.line_index[upgrade.line]]) if feeder.phases else 3
    z_ohm = km * complex(cable.r_ohm_per_km, cable.x_ohm_per_km) * 3 / phases
    z_ohm *= 1 + cable.mutual_share if phases == 1 else 1  # the whole current returns
    rating_kva = phases * 1e3 * kv / 3**0.5 * cable.max_i_ka
    shunt_us = 1j * km * cable.c_nf_per_km * 2 * np.pi * HERTZ / 1e3
    return _Branch(n / z_ohm, n * rating_kva * limit_scale, n * shunt_us)


def conductors_of(old: Element) -> list[str]:
    """Those that a new cable along this one has."""
    return [own for own in (*PHASES, NEUTRAL) if any(conductor == own for _, conductor in old.terminals)]


def impedances_ohm_per_km(upgrade: Upgrade, conductors: list[str]) -> Complexes:
    """Of all its cables together. Without a neutral of its own, the way back is part of the phases' impedances."""
    cable = CABLES[upgrade.equipment]
    mutual_share = 0.0 if NEUTRAL in conductors else cable.mutual_share
    each_ohm_per_km = complex(cable.r_ohm_per_km, cable.x_ohm_per_km) / upgrade.number
    return np.asarray(each_ohm_per_km * (np.eye(len(conductors)) + mutual_share), dtype=complex)


def _upgraded_phases(
    feeder: Feeder, network: PhaseNetwork, built: dict[str, Upgrade], lines: dict[str, Line], limit_scale: float
) -> PhaseNetwork:
    elements, begun = [], set()
    for old in network.elements:
        if not (upgrade := built.get(old.line)):
            elements.append(old)
            continue
        limit_kva = lines[old.line].limit_kva or np.inf
        if not upgrade.replaces:
            old_kva = feeder.line(old.line).limit_kva or np.inf
            elements.append(replace(old, rating_share=old.rating_share * old_kva / limit_kva))
        if old.line not in begun:
            begun.add(old.line)
            new = (_new_cable if upgrade.length_km else _new_transformer)(feeder, old, upgrade)
            elements.append(replace(new, rating_share=new.rating_share * limit_scale / limit_kva))
    return replace(network, elements=tuple(elements), description=None)


def _new_cable(feeder: Feeder, old: Element, upgrade: Upgrade) -> Element:
    """With its ratings in kVA."""
    line, conductors = feeder.line(old.line), conductors_of(old)
    phase_kv = levels_kv(feeder, line)[0] / 3**0.5
    series = 1e3 * phase_kv**2 * np.linalg.inv(impedances_ohm_per_km(upgrade, conductors) * (upgrade.length_km or 0))
    ends = [(bus, conductor) for bus in (line.from_bus, line.to_bus) for conductor in conductors]
    kept = [k for k, end in enumerate(ends) if end in old.terminals]  # the others are earthed
    admittance = np.block([[series, -series], [-series, series]])[np.ix_(kept, kept)]
    rating_kva = np.full(len(kept), upgrade.number * 1e3 * phase_kv * CABLES[upgrade.equipment].max_i_ka)
    return Element(tuple(ends[k] for k in kept), admittance, old.line, old.far_bus, rating_kva)


def _new_transformer(feeder: Feeder, old: Element, upgrade: Upgrade) -> Element:
    """With the old one's windings, and its ratings in kVA."""
    far = [k for k, (bus, phase) in enumerate(old.terminals) if bus == old.far_bus and phase in PHASES]
    block = old.admittance[np.ix_(far, far)]
    old_admittance_kva = 1.5 * abs(block.trace() - block.sum() / 3)  # its positive sequence, over three phases
    unit = TRANSFORMERS[upgrade.level]
    rating_kva = upgrade.number * 1e3 * unit.sn_mva
    size = rating_kva * 100 / unit.vk_percent / old_admittance_kva
    return replace(old, admittance=size * old.admittance, rating_share=np.full(len(old.terminals), rating_kva / 3))
