"""Thermostats, and the controller that makes a fleet follow a target. Compiled, since it visits every device.

Cooling is mirrored into heating: all temperatures here are "warmth", which rises when a device runs.
The controller moves every thermostat by one common shift, chosen so that the fleet draws the target.
That keeps the hysteresis, and so the devices stay out of step with each other. Comfort overrides it,
unless load is being shed. A device that modulates has no hysteresis: its power rises evenly with the shift,
from none to all over the width of the comfort band.
"""

from typing import NamedTuple

import numpy as np

from marketsim.fleets.caps import Caps, keep_within
from marketsim.kernels import helper, helper_with, kernel
from marketsim.schema import Bools, Floats, Ints

BISECTIONS = 16
FORCED = 3.0
"""A device at the edge of its band counts as this many band widths farther out, beyond any block's reach."""
SHEDDING_AUTHORITY = 2 * FORCED
MEAN, LOWEST, HIGHEST = range(3)


class Plant(NamedTuple):
    """Arrays end in [device]. One tick is warmth′ = decay @ warmth + heating·heat + leak·ambient."""

    decay: Floats
    heating: Floats
    leak: Floats
    rated_kw: Floats
    backup_kw: Floats
    weight: Floats
    """Each device's share in the fleet's mean temperature."""
    place: Ints
    places: int
    set_point: float
    half_deadband: float
    lowest: float
    highest: float
    reserve: float
    ticks: int
    """Ticks in a step."""
    shift_memory: float
    """What is left of the shift after a tick without a target."""
    modulation_per_k: float
    """0 for devices that switch."""
    loss_kw_per_k: Floats


class Course(NamedTuple):
    """What the fleet meets, by step."""

    ambient: Floats
    cop: Floats
    gains_kw: Floats
    target_kw: Floats
    """NaN leaves the thermostats alone."""
    most_shift: Floats
    most_kw: Floats
    """[step, place or 1]: for each device, with its backup."""
    kept_kw: Floats
    """[device]: what it keeps of that at least."""
    offset: Floats
    """How far the owners move their own thermostats. It begins `lead` steps early, for those that do so late."""
    lead: int
    follows: Bools
    """[device]"""
    delay_ticks: Ints


@kernel
def operate(
    plant: Plant, course: Course, caps: Caps, warmth: Floats, on: Bools, shift: float
) -> tuple[Floats, Floats, float]:
    """Advance `warmth` and `on`, tick by tick.

    In each tick every device gets a score, which is the shift above which it runs. The shift is chosen for the target,
    caps then move single devices, and the heat goes into the thermal model.
    Returns the power [step, place], the warmth [step, (mean, lowest, highest)], and the last shift.
    """
    place_kw = np.zeros((len(course.ambient), plant.places))
    trace = np.zeros((len(course.ambient), 3))
    coasting = np.zeros(warmth.shape)
    score = np.zeros(len(on))
    limit_kw = np.zeros(len(on))
    rated_kw = np.zeros(len(on))
    running_kw = np.zeros(len(on))
    backup_kw = np.zeros(len(on))
    ramp = plant.highest - plant.lowest if plant.modulation_per_k else 0.0
    missing_at_first = _missing_heat(plant, warmth[0])
    for t in range(len(trace)):
        is_capped = False
        for most_kw in caps.most_kw[t]:
            is_capped |= np.isfinite(most_kw)
        drawn = 0.0
        lowest = np.inf
        highest = -np.inf
        for i in range(len(on)):
            place = plant.place[i] if course.most_kw.shape[1] > 1 else 0
            limit_kw[i] = max(course.most_kw[t, place], course.kept_kw[i])
            rated_kw[i] = min(plant.rated_kw[i], limit_kw[i])
        for tick in range(plant.ticks):
            forced_kw = _look_ahead(plant, course, t, tick, warmth, on, rated_kw, limit_kw, coasting, score, backup_kw)
            if np.isnan(course.target_kw[t]):
                shift = max(shift, plant.lowest - plant.highest) * plant.shift_memory
            else:
                wanted_kw = course.target_kw[t] * (tick + 1) - drawn - forced_kw  # makes up for earlier ticks
                shift = _find_shift(score, ramp, rated_kw, wanted_kw, course.most_shift[t])
            for i in range(len(on)):
                on[i] = score[i] < shift
                running_kw[i] = _level(shift - score[i], ramp) * rated_kw[i]
            if is_capped:
                room_kw = _room_in_tick(caps, t, tick, place_kw[t])
                paid_for = caps.shed_so_far[t] * plant.ticks * course.cop[t]
                kept_share = 1.0
                if paid_for > 0:
                    all_heat_kw = 0.0
                    for i in range(len(on)):
                        all_heat_kw += running_kw[i] * course.cop[t] + backup_kw[i]
                    kept_share = _share_to_keep(plant, warmth[0], coasting[0], missing_at_first + paid_for, all_heat_kw)
                _keep_caps(
                    plant,
                    caps.weight,
                    room_kw,
                    kept_share,
                    coasting[0],
                    course.cop[t],
                    score,
                    rated_kw,
                    running_kw,
                    backup_kw,
                )
            for i in range(len(on)):
                heat_kw = running_kw[i] * course.cop[t] + backup_kw[i]
                warmth[0, i] = coasting[0, i] + plant.heating[0, i] * heat_kw
                warmth[1, i] = coasting[1, i] + plant.heating[1, i] * heat_kw
                drawn += running_kw[i] + backup_kw[i]
                place_kw[t, plant.place[i]] += running_kw[i] + backup_kw[i]
                lowest = min(lowest, warmth[0, i])
                highest = max(highest, warmth[0, i])
        for i in range(len(on)):
            trace[t, MEAN] += plant.weight[i] * warmth[0, i]
        trace[t, LOWEST] = lowest
        trace[t, HIGHEST] = highest
        for place in range(plant.places):
            place_kw[t, place] /= plant.ticks
    return place_kw, trace, shift


@helper
def _look_ahead(
    plant: Plant,
    course: Course,
    t: int,
    tick: int,
    warmth: Floats,
    on: Bools,
    rated_kw: Floats,
    limit_kw: Floats,
    coasting: Floats,
    score: Floats,
    backup_kw: Floats,
) -> float:
    """Fill in where each device would coast to, its score and its backup power. Returns the sum of that power."""
    gains_kw = course.gains_kw[t % len(course.gains_kw)]
    ambient = course.ambient[t]
    band = plant.highest - plant.lowest
    now = (course.lead + t) * plant.ticks + tick
    total_kw = 0.0
    for i in range(len(on)):
        for mass in range(2):
            left = plant.decay[mass, 0, i] * warmth[0, i] + plant.decay[mass, 1, i] * warmth[1, i]
            coasting[mass, i] = left + plant.heating[mass, i] * gains_kw[i] + plant.leak[mass, i] * ambient
        running = coasting[0, i] + plant.heating[0, i] * rated_kw[i] * course.cop[t]
        offset = course.offset[course.lead + t]
        if course.lead:
            offset = course.offset[(now - course.delay_ticks[i]) // plant.ticks]
        hysteresis = -plant.half_deadband if on[i] else plant.half_deadband
        score[i] = warmth[0, i] - plant.set_point - offset * course.follows[i] + hysteresis
        if plant.modulation_per_k:
            too_cold = plant.set_point + offset * course.follows[i] - warmth[0, i]
            curve_kw = max(plant.loss_kw_per_k[i] * (plant.set_point - ambient) - gains_kw[i], 0.0) / course.cop[t]
            level = curve_kw * (1 + plant.modulation_per_k * too_cold) / max(rated_kw[i], 1e-9)
            score[i] = band * (0.5 - min(max(level, 0.0), 1.0))
        backup_kw[i] = 0.0
        if coasting[0, i] < plant.lowest + plant.reserve:
            score[i] -= FORCED * band
            if course.most_shift[t] < FORCED * band:  # load shedding cuts the backup too
                needed_kw = max((plant.lowest - running) / plant.heating[0, i], 0.0)
                backup_kw[i] = min(needed_kw, plant.backup_kw[i], limit_kw[i] - rated_kw[i])
                total_kw += backup_kw[i]
        elif running > plant.highest:
            score[i] += FORCED * band
    return total_kw


@helper
def _missing_heat(plant: Plant, warmth: Floats) -> float:
    """In kW × ticks: what the devices that are below their band lack to be back in it."""
    missing = 0.0
    for i in range(len(warmth)):
        missing += max(plant.lowest - warmth[i], 0.0) / plant.heating[0, i]
    return missing


@helper
def _share_to_keep(plant: Plant, warmth: Floats, coasting: Floats, may_miss: float, heat_kw: float) -> float:
    """Of the cold devices' heat: enough that they miss no more than was shed. More would be a burst."""
    if _missing_heat(plant, warmth) < may_miss:
        return 0.0
    return min(max(_missing_heat(plant, coasting) - may_miss, 0.0) / max(heat_kw, 1e-9), 1.0)


@helper
def _room_in_tick(caps: Caps, t: int, tick: int, drawn_kw: Floats) -> Floats:
    """A cap is on a step's mean, so what its earlier ticks left over may be used."""
    room_kw = np.zeros(len(caps.weight))
    for cap in range(len(room_kw)):
        room_kw[cap] = caps.most_kw[t, cap] * (tick + 1)
        for place in range(len(drawn_kw)):
            room_kw[cap] -= caps.weight[cap, place] * drawn_kw[place]
    return room_kw


@helper
def _keep_caps(
    plant: Plant,
    weight: Floats,
    room_kw: Floats,
    kept_share: float,
    coasting: Floats,
    cop: float,
    score: Floats,
    rated_kw: Floats,
    running_kw: Floats,
    backup_kw: Floats,
) -> None:
    """A device at the cold edge of its band keeps `kept_share` of its power. Its backup is cut first."""
    kw = np.zeros(len(score))
    least_kw = np.zeros(len(score))
    most_kw = np.zeros(len(score))
    for i in range(len(score)):
        kw[i] = running_kw[i] + backup_kw[i]
        is_cold = coasting[i] < plant.lowest + plant.reserve
        is_hot = coasting[i] + plant.heating[0, i] * rated_kw[i] * cop > plant.highest
        least_kw[i] = kept_share * kw[i] if is_cold else 0.0
        most_kw[i] = kw[i] if is_hot else max(kw[i], rated_kw[i])
    keep_within(weight, room_kw, plant.place, np.argsort(score), least_kw, most_kw, kw)
    for i in range(len(score)):
        backup_kw[i] = min(backup_kw[i], max(kw[i] - running_kw[i], 0.0))
        running_kw[i] = kw[i] - backup_kw[i]


@helper_with(forceinline=True)
def _level(above_score: float, ramp: float) -> float:
    """The share of its rated power at which a device runs."""
    if ramp:
        return min(max(0.5 + above_score / ramp, 0.0), 1.0)
    return 1.0 if above_score > 0 else 0.0


@helper_with(fastmath={"reassoc"})
def _find_shift(score: Floats, ramp: float, rated_kw: Floats, wanted_kw: float, most: float) -> float:
    """The shift, within ±most, at which the running devices come nearest to the wanted power."""
    low, high = -most, most
    best = 0.0
    least_miss = np.inf
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        miss_kw = -wanted_kw
        if ramp:
            for i in range(len(score)):
                miss_kw += rated_kw[i] * _level(middle - score[i], ramp)
        else:
            for i in range(len(score)):
                miss_kw += rated_kw[i] if score[i] < middle else 0.0
        if abs(miss_kw) < least_miss:
            best, least_miss = middle, abs(miss_kw)
        low, high = (middle, high) if miss_kw < 0 else (low, middle)
    return best
