"""Standard cables and transformers, and which of them fit a line."""

from dataclasses import dataclass

from marketsim.grid.feeder import HIGHEST_LV_KV, Feeder, Line

MOST_IN_PARALLEL = 6
HIGHEST_MV_KV = 36
TAP, REGULATING = "another tap position", "regulating transformer"


@dataclass(frozen=True)
class Cable:
    highest_kv: float
    r_ohm_per_km: float
    x_ohm_per_km: float
    c_nf_per_km: float
    max_i_ka: float
    mutual_share: float
    """The impedance between two phases, over the positive-sequence one."""


@dataclass(frozen=True)
class Transformer:
    sn_mva: float
    vk_percent: float
    vkr_percent: float
    pfe_kw: float
    i0_percent: float


# These are pandapower's standard types. It has no cable for 30 kV, so the last has the same conductor in thicker
# insulation, with an assumed reactance and capacitance.
CABLES = {
    "NAYY 4x150 SE": Cable(HIGHEST_LV_KV, 0.208, 0.080, 261.0, 0.270, 1.0),
    "NA2XS2Y 1x185 RM/25 6/10 kV": Cable(10, 0.161, 0.110, 406.0, 0.358, 2 / 3),
    "NA2XS2Y 1x240 RM/25 12/20 kV": Cable(20, 0.122, 0.112, 304.0, 0.421, 2 / 3),
    "NA2XS2Y 1x240 RM/25 20.8/36 kV": Cable(HIGHEST_MV_KV, 0.122, 0.122, 220.0, 0.421, 2 / 3),
}
# So are these, but for the smaller one's losses. They are assumed as for a low-loss unit, since pandapower's 1.65 kW
# of iron losses would cost more than the transformer.
TRANSFORMERS = {"lv": Transformer(0.63, 6.0, 0.73, 0.6, 0.1), "mv": Transformer(40, 16.2, 0.34, 18.0, 0.05)}


@dataclass(frozen=True)
class Upgrade:
    """New units beside a line or in its place, or a change to a transformer's tap."""

    line: str
    equipment: str
    number: int
    replaces: bool
    level: str
    """lv or mv: a cable's voltage, or a transformer's lower one."""
    length_km: float | None
    """None for a transformer."""
    tap_move: int = 0
    """By how many positions the tap raises its busbar."""
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    """The band that a regulating transformer keeps."""

    @property
    def builds(self) -> bool:
        return self.equipment not in (TAP, REGULATING)


def levels_kv(feeder: Feeder, line: Line) -> list[float]:
    return sorted(feeder.buses[feeder.bus_index[bus]].vn_kv for bus in (line.from_bus, line.to_bus))


def level_of(feeder: Feeder, line: Line) -> str:
    return "lv" if levels_kv(feeder, line)[0] <= HIGHEST_LV_KV else "mv"


def is_transformer(feeder: Feeder, line: Line) -> bool:
    return len(set(levels_kv(feeder, line))) == 2


def lacks_length(feeder: Feeder, line: Line) -> bool:
    return not (is_transformer(feeder, line) or line.length_km)


def possible_upgrades(feeder: Feeder, line: Line) -> list[Upgrade]:
    low_kv, high_kv = levels_kv(feeder, line)
    is_real = not line.equivalent and (not feeder.origin or feeder.origin.elements[line.name])
    if low_kv > HIGHEST_MV_KV or lacks_length(feeder, line) or not is_real:
        return []
    level = level_of(feeder, line)
    if is_transformer(feeder, line):
        name = f"{TRANSFORMERS[level].sn_mva:g} MVA {high_kv:.3g}/{low_kv:.3g} kV"
        length_km = None
    else:
        name = next(name for name, cable in CABLES.items() if low_kv <= cable.highest_kv)
        length_km = line.length_km
    numbers = range(1, MOST_IN_PARALLEL + 1)
    return [Upgrade(line.name, name, n, replaces, level, length_km) for n in numbers for replaces in (False, True)]
