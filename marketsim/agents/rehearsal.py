"""What was cleared must hold. So the fleets rehearse their delivery, and get caps at the limits that they would break.

Three things make a delivery differ from its dispatch: whole devices switch, other homes respond than the clearing
assumed, and a fleet that was shed catches up.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from marketsim.fleets.caps import LEAST_WEIGHT, Caps
from marketsim.fleets.interface import Orders
from marketsim.grid.ac_check import AcCheck
from marketsim.grid.room import Limits
from marketsim.market.margins import Margin
from marketsim.market.places import Places
from marketsim.schema import Floats, Ints

MOST_ROUNDS = 10
SLIP = 0.9
"""Of the excess that counts as a violation. The rest is left for pandapower to differ from our own flow."""
OVERSHOOT = 1.5
"""A limit that slips is tightened by this many times its slip, since the next try will be a little different."""
TRUSTED = 0.95
"""Each time that a limit slips despite its caps, they count on this much less of its room, since losses grow."""


@dataclass(frozen=True, eq=False)
class Player:
    """A fleet that the market moves from its forecast."""

    name: str
    places: slice
    orders: Orders
    first_step: int
    """From which it is steered."""
    rehearse: Callable[[Orders], Floats]


@dataclass(frozen=True, eq=False)
class Stage:
    """A dispatch, and the grid on which it is rehearsed. Power is [step, place]."""

    limits: Limits
    places: Places
    cleared_kw: Floats
    expected_kw: Floats
    """As cleared for the players, and as the other fleets really expect it."""
    flow_of: Callable[[Floats], AcCheck]


@dataclass(frozen=True, eq=False)
class Rehearsal:
    orders: dict[str, Orders]
    """The players', with caps if they need any."""
    margins: tuple[Margin, ...] = ()
    """What the clearing would have to leave free, where caps do not help."""


def rehearse(stage: Stage, players: list[Player]) -> Rehearsal:
    """Each limit that slips gets a most for the weighted sum of all power, which is lowered until the limit holds."""
    limits, cleared = stage.limits, stage.flow_of(stage.cleared_kw)
    cleared_excess = np.nan_to_num(limits.excess(cleared), nan=np.inf)
    allowed = np.maximum(cleared_excess, 0)  # what a network model got wrong is not for the fleets to mend
    players = sorted(players, key=lambda player: player.orders.shed_kw.any())
    watched = np.zeros(0, dtype=np.int64)
    weights = capped = np.zeros((0, len(stage.places.bus)))
    most_kw = np.full(allowed.shape, np.inf)
    trusted = np.ones(allowed.shape[1])
    for _ in range(MOST_ROUNDS):
        orders, kw = _in_turn(players, stage.expected_kw, weights, capped, most_kw[:, watched])
        ac = stage.flow_of(kw)
        slip = np.nan_to_num(limits.excess(ac) - allowed, neginf=0)
        slipped = (slip > SLIP) & limits.foremost(slip)
        collapsed = np.flatnonzero(np.isnan(ac.pcc_kw) & np.isfinite(cleared.pcc_kw))
        slipped[collapsed, cleared_excess[collapsed].argmax(axis=1)] = True
        if not slipped.any():
            return Rehearsal(orders)
        slipped_again = slipped & np.isfinite(most_kw)
        watched = np.union1d(watched, np.flatnonzero(slipped.any(axis=0)))
        weights = stage.places.at_places(limits.weights(watched, cleared))
        capped = limits.harmful(watched, weights)
        trusted[slipped_again.any(axis=0)] *= TRUSTED
        spare_kw = trusted[watched] * limits.room_kw(watched, cleared, allowed[:, watched])
        as_cleared = stage.cleared_kw @ weights.T + spare_kw
        used_kw = np.minimum(
            kw @ weights.T, most_kw[:, watched]
        )  # where one fleet cannot keep its cap, the others must
        as_rehearsed = used_kw + OVERSHOOT * limits.room_kw(watched, ac, allowed[:, watched])
        lowered = np.fmin(as_cleared, np.where(slipped_again[:, watched], as_rehearsed, np.inf))
        most_kw[:, watched] = np.fmin(most_kw[:, watched], lowered)
    sizes = OVERSHOOT * slip * (slip > SLIP)
    if limits.feeder.phases:
        sizes = _on_all_phases(limits, sizes, cleared_excess, watched)
    margins = (Margin(step=t + 1, **limits.describe(k, sizes[t, k])) for t, k in np.argwhere(sizes).tolist())
    return Rehearsal(orders, tuple(margins))


def _on_all_phases(limits: Limits, sizes: Floats, cleared_excess: Floats, watched: Ints) -> Floats:
    """Relief on one phase burdens another, so after each clearing the slip is on another phase and in another step.

    So all watched limits of a kind get its largest margin, on top of what they have now, wherever they are that near.
    """
    spread = np.zeros(sizes.shape)
    for kind in np.unique(limits.kinds[watched]):
        own = watched[limits.kinds[watched] == kind]
        size = sizes[:, limits.kinds == kind].max()
        free = -cleared_excess[:, own]
        spread[:, own] = np.where(sizes[:, own] > 0, size + np.maximum(free, 0), size * (free < 3 * size))
    return spread


def _in_turn(
    players: list[Player], expected_kw: Floats, weights: Floats, capped: Floats, most_kw: Floats
) -> tuple[dict[str, Orders], Floats]:
    """Each may use what was cleared for it, and the room that those before it have left. Also returns all power.

    `weights` give the room that is used, and `capped` the caps.
    """
    orders, kw = {}, expected_kw.copy()
    room_kw = most_kw - kw @ weights.T
    for player in players:
        own = capped[:, player.places]
        bearing = np.abs(own).max(axis=1)
        bears_on = bearing >= LEAST_WEIGHT
        cleared_use_kw = kw[:, player.places] @ own.T
        # Where room is lacking, a fleet that barely bears on the limit must not give up many times as much.
        own_room_kw = np.where(room_kw < 0, room_kw * np.minimum(bearing, 1), room_kw)
        own_most_kw = (cleared_use_kw + own_room_kw)[:, bears_on]
        own_most_kw[: player.first_step] = np.inf
        caps = Caps(
            np.ascontiguousarray(own[bears_on]), np.ascontiguousarray(own_most_kw), player.orders.shed_kw.cumsum()
        )
        orders[player.name] = replace(player.orders, caps=caps if bears_on.any() else None)
        room_used = weights[:, player.places].T
        before_kw = kw[:, player.places] @ room_used
        kw[:, player.places] = player.rehearse(orders[player.name])
        room_kw -= kw[:, player.places] @ room_used - before_kw
    return orders, kw
