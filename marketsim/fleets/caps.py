"""Caps on what a fleet draws, weighted by where it draws it. They keep it within its part of a limit's room."""

from typing import NamedTuple

import numpy as np

from marketsim.kernels import kernel
from marketsim.schema import Bools, Floats, Ints

WELL_PLACED = 0.6
"""Devices with this share of a cap's largest weight give way before the others."""
LEAST_WEIGHT = 1e-4


class Caps(NamedTuple):
    """weight @ (kW by place) ≤ most_kw. Negative weights make a cap a floor."""

    weight: Floats
    """[cap, place]"""
    most_kw: Floats
    """[step, cap]; infinite where the cap does not apply."""
    shed_so_far: Floats
    """[step], in kW × steps. Caps may leave cars short, or devices outside their band, by no more than was paid for."""

    @classmethod
    def none(cls, steps: int, places: int) -> "Caps":
        return cls(np.zeros((0, places)), np.zeros((steps, 0)), np.zeros(steps))

    @classmethod
    def of_fleet(cls, most_kw: Floats, least_kw: Floats, places: int) -> "Caps":
        """On its whole power, wherever that is drawn."""
        return cls(
            np.outer([1.0, -1.0], np.ones(places)), np.column_stack([most_kw, -least_kw]), np.zeros(len(most_kw))
        )

    def joined(self, more: "Caps | None") -> "Caps":
        """Those come last, and so win."""
        if more is None:
            return self
        return Caps(np.vstack([self.weight, more.weight]), np.hstack([self.most_kw, more.most_kw]), more.shed_so_far)

    @property
    def applies(self) -> Bools:
        """[step]"""
        return np.isfinite(self.most_kw).sum(axis=1) > 0


@kernel
def keep_within(
    weight: Floats, room_kw: Floats, place: Ints, neediest_first: Ints, least_kw: Floats, most_kw: Floats, kw: Floats
) -> None:
    """Change the devices' `kw`, each within its least and its most, until every cap is kept or none can help.

    Those that need power least give it up first, and those that need it most take more first. The last one to move
    runs for a part of the time, so that even a few devices meet a cap exactly.
    """
    for cap in range(len(room_kw)):
        excess_kw, largest = -room_kw[cap], 0.0
        for i in range(len(kw)):
            excess_kw += weight[cap, place[i]] * kw[i]
            largest = max(largest, abs(weight[cap, place[i]]))
        is_floor = weight[cap].sum() < 0
        for least_weight in (max(WELL_PLACED * largest, LEAST_WEIGHT), LEAST_WEIGHT):
            for k in range(len(kw) if excess_kw > 0 else 0):
                i = neediest_first[k if is_floor else len(kw) - 1 - k]
                own = weight[cap, place[i]]
                if excess_kw > 0 and abs(own) >= least_weight:
                    moved_kw = min(max(kw[i] - excess_kw / own, least_kw[i]), most_kw[i])
                    excess_kw += own * (moved_kw - kw[i])
                    kw[i] = moved_kw
