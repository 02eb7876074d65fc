"""From a fleet's thermal model to a menu of asymmetric blocks.

The fleet is linear about its baseline, so one simulated step response gives the temperature through
any block by superposition. The factors below leave room for the devices that differ from the mean.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal

import numpy as np

from marketsim.fleets.fleet import Fleet, Trace
from marketsim.fleets.interface import Menu
from marketsim.market.offers import Offer, TwoPartOffer
from marketsim.market.rebound import Rebound
from marketsim.schema import Floats, Ints

USABLE_MARGIN = 0.85
USABLE_HEADROOM = 0.6
DEEPEST_REBOUND = 0.7
"""Of the baseline, for the pause that follows a down response."""
RECOVERED = 0.1
"""The fleet has recovered once its deviation is below this share of the margin."""
LEAST_RECOVERY_MINUTES = 30


@dataclass(frozen=True)
class Shape:
    response_kw: float
    response_steps: int
    rebound_kw: float
    rebound_steps: int
    recovery_steps: int


@dataclass(frozen=True, eq=False)
class Physics:
    """Kelvin per electric kW after 0, 1, … steps: of the comfort temperature, and of all the fleet's mass."""

    comfort: Floats
    stored: Floats

    def longest_response(self, power_kw: float, margin_k: float) -> int:
        """The response lasts until the temperature reaches the edge of the band, rounded down."""
        return int((power_kw * self.comfort).searchsorted(margin_k, side="right")) - 1

    def landing_kw(self, power_kw: float, steps: int, longest: int) -> Floats:
        """For rebounds of 1 to `longest` steps, the power that puts the stored heat back on the baseline."""
        stored = self.stored[1 : longest + 1]
        return power_kw * (self.stored[steps + 1 : steps + longest + 1] - stored) / stored

    def deviation_k(
        self, power_kw: float, steps: int, rebound_kw: Floats | float, rebound_steps: Ints | int, after: Ints | int = 0
    ) -> Floats:
        """In the response's direction, `after` steps past the end of the rebound."""
        turn = rebound_steps + after
        since_turn = self.comfort[turn]
        by_response = power_kw * (self.comfort[steps + turn] - since_turn)
        return by_response - rebound_kw * (since_turn - self.comfort[after])


@dataclass(frozen=True, eq=False)
class Room:
    """How far the fleet can go in one direction, by step."""

    power_kw: Floats
    margin_k: Floats


def margins_k(fleet: Fleet, baseline: Trace) -> tuple[Floats, Floats]:
    """By step: how far a pause, and how far a boost, may move the mean temperature."""
    plant, warmth = fleet.plant, fleet.sign * baseline.mean_c
    pause_k = USABLE_MARGIN * (warmth - plant.half_deadband - plant.lowest - plant.reserve)
    boost_k = USABLE_MARGIN * (plant.highest - plant.half_deadband - warmth)
    return pause_k, boost_k


def derive_menu(
    name: str,
    fleet: Fleet,
    baseline: Trace,
    outdoor_c: Floats,
    menu: Menu,
    rebound: Rebound,
    busy_steps: int = 0,
    today_steps: int | None = None,
) -> list[Offer]:
    """The offers of a day, without prices. They start after `busy_steps`, and within `today_steps`."""
    steps, step_minutes = len(baseline.power_kw), fleet.step_hours * 60
    comfort, stored = fleet.step_response(3 * steps)
    cop = fleet.kind.cop_at(outdoor_c)
    headroom_kw = USABLE_HEADROOM * np.maximum(fleet.rated_kw.sum() - baseline.power_kw, 0)
    pause_k, boost_k = margins_k(fleet, baseline)
    rooms: dict[Literal["up", "down"], tuple[Room, Room]] = {  # for the response, and for its rebound
        "up": (Room(baseline.power_kw, pause_k), Room(headroom_kw, boost_k)),
        "down": (
            Room(np.minimum(headroom_kw, 2 * baseline.power_kw), boost_k),
            Room(DEEPEST_REBOUND * baseline.power_kw, pause_k),
        ),
    }
    designs = list(product(menu.response_minutes, menu.depths, rooms))[: rebound.offers_per_aggregator]
    width = max(round(menu.window_minutes / step_minutes), 1)
    today_steps = today_steps or steps

    @cache
    def physics_in(first: int, stop: int) -> Physics:
        highest_cop = cop[first:stop].max()
        return Physics(highest_cop * comfort, highest_cop * stored)

    offers: list[Offer] = []
    for window in range(0, today_steps, width):
        first = max(window, busy_steps)
        last = min(window + width, today_steps) - 1
        seen = set()
        for minutes, depth, direction in designs if first <= last else ():
            longest = max(int(minutes / step_minutes), 1)
            physics = physics_in(first, last + 2 * longest)
            shape = fit_block(physics, *rooms[direction], first, last, depth, longest, rebound, step_minutes, direction)
            if not shape or (direction, shape) in seen:
                continue
            seen.add((direction, shape))
            offer = TwoPartOffer(
                aggregator=name,
                name=f"{direction}-{100 * depth:g}%-{minutes:g}min-from-{first + 1}",
                direction=direction,
                first_start=first + 1,
                last_start=min(last, steps - shape.response_steps - shape.rebound_steps) + 1,
                up_price=0.0,
                down_price=0.0,
                **vars(shape),
            )
            offers.append(offer)
    return offers


def fit_block(
    physics: Physics,
    out: Room,
    back: Room,
    first: int,
    last: int,
    depth: float,
    longest: int,
    rebound: Rebound,
    step_minutes: float,
    direction: str = "up",
) -> Shape | None:
    """The block of this depth that the fleet can deliver from every start in first…last, if there is one."""
    left = len(out.power_kw) - first
    if rebound.rebound_share(direction) == np.inf:
        return None

    def power_for(steps: int) -> float:
        return math.floor(1e3 * depth * float(out.power_kw[first : last + steps].min())) / 1e3

    margin_k = float(out.margin_k[first : last + longest].min())
    for steps in range(min(longest, left - 1), 0, -1):
        if (power_kw := power_for(steps)) > 0 and physics.longest_response(power_kw, margin_k) >= steps:
            break
    else:
        return None

    lengths = np.arange(1, left - steps + 1)
    if (share := rebound.rebound_share(direction)) is None:
        rebound_kw = physics.landing_kw(power_kw, steps, len(lengths))
    else:
        rebound_kw = share * power_kw * steps / lengths
    reach = np.minimum(lengths - 1 + last - first, len(lengths) - 1)  # the last step that each length can touch
    most_kw = np.minimum.accumulate(back.power_kw[first + steps :])[reach]
    most_k = np.minimum.accumulate(back.margin_k[first + steps :])[reach]
    fits = (rebound_kw <= most_kw) & (-physics.deviation_k(power_kw, steps, rebound_kw, lengths) <= most_k)
    if rebound.duration_minutes:
        fits &= lengths == max(round(rebound.duration_minutes / step_minutes), 1)
    else:
        fits &= rebound_kw <= (rebound.power_ratio or 1.0) * power_kw * (1 + 1e-9)
    if not fits.any():
        return None
    k = int(fits.argmax())

    recovery_steps = rebound.recovery_steps(step_minutes)
    if recovery_steps is None:
        recovery_steps = math.ceil(LEAST_RECOVERY_MINUTES / step_minutes)
        if rebound.payback_ratio is None:  # with one, the block never lands; the thermostats make up the rest
            deviation_k = physics.deviation_k(power_kw, steps, rebound_kw[k], k + 1, np.arange(len(out.power_kw)))
            (unsettled,) = (np.abs(deviation_k) > RECOVERED * margin_k).nonzero()
            recovery_steps = max(recovery_steps, int(unsettled[-1]) + 1 if len(unsettled) else 0)
    return Shape(power_kw, steps, float(np.floor(1e3 * rebound_kw[k]) / 1e3), k + 1, recovery_steps)
