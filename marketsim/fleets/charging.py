"""Who charges when. Times are in steps from today's midnight, and need not be whole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketsim.fleets.interface import Control
from marketsim.schema import Floats


class Cars(NamedTuple):
    arrival: Floats
    departure: Floats
    finish: Floats
    """When the car would be full, left alone."""
    kw: Floats
    debt: Floats
    """In kW × steps: what it was denied, and takes as soon as it can."""


class Pieces(NamedTuple):
    """Stretches of steady charging, which add up. A negative one takes away."""

    car: Floats
    begin: Floats
    end: Floats
    kw: Floats

    @classmethod
    def on_arrival(cls, cars: Cars) -> "Pieces":
        return cls(np.arange(len(cars.kw), dtype=float), cars.arrival, cars.finish, cars.kw)

    @classmethod
    def joined(cls, *parts: "Pieces") -> "Pieces":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def total_kw(self, steps: int) -> Floats:
        change = np.zeros(steps + 2)
        for time, sign in ((self.begin, 1), (self.end, -1)):
            late, step = np.modf(np.clip(time, 0, steps))
            at = step.astype(np.int64)
            change += sign * (
                np.bincount(at, self.kw * (1 - late), steps + 2) + np.bincount(at + 1, self.kw * late, steps + 2)
            )
        return change.cumsum()[:steps].round(7) + 0.0


@dataclass(frozen=True)
class Pause:
    """Cars put off `depth` of their charging from `begin` to `end`, and catch up evenly from `resume` to `done`."""

    begin: int
    end: int
    resume: int
    done: int
    depth: float = 1.0

    def pieces(self, cars: Cars, midnight: int) -> Pieces:
        """A car puts off only what it can catch up before it leaves, with the power that it has to spare."""
        car = np.flatnonzero(
            (cars.finish > self.begin) & (cars.arrival < min(self.end, midnight)) & (cars.departure > self.resume)
        )
        begin, end = np.maximum(cars.arrival[car], self.begin), np.minimum(cars.finish[car], self.end)
        resume = np.maximum(cars.finish[car], self.resume)
        done = np.maximum(np.minimum(cars.departure[car], self.done), resume)
        paused, room = np.maximum(end - begin, 1e-12), np.maximum(done - resume, 1e-12)
        put_off = self.depth * cars.kw[car] * np.minimum(end - begin, done - resume)
        return Pieces.joined(
            Pieces(car.astype(float), begin, end, -put_off / paused),
            Pieces(car.astype(float), resume, done, put_off / room),
        )


def by_tariff(cars: Cars, tariff: Floats) -> Pieces:
    """As a timer would: a car that arrives today starts when the low hours begin, or as late as still fills it.

    Without low hours ahead it waits for the end of the high ones.
    """
    car = np.flatnonzero((cars.arrival >= 0) & (cars.arrival < len(tariff)))
    step, repeated = cars.arrival[car].astype(np.int64), np.tile(tariff, 2)
    cheap = np.flatnonzero(repeated <= min(tariff.min(), 0))
    start = np.maximum(cheap[np.searchsorted(cheap, step)], cars.arrival[car]) if len(cheap) else cars.arrival[car]
    ordinary = np.append(np.flatnonzero(repeated <= 0), len(repeated))
    fallback, length = (
        np.maximum(ordinary[np.searchsorted(ordinary, step)], cars.arrival[car]),
        (cars.finish - cars.arrival)[car],
    )
    latest = cars.departure[car] - length
    start = np.where(
        start < cars.departure[car],
        np.minimum(start, latest),
        np.where(fallback <= latest, fallback, cars.arrival[car]),
    )
    own = Pieces(car.astype(float), cars.arrival[car], cars.finish[car], -cars.kw[car])
    return Pieces.joined(own, Pieces(car.astype(float), start, start + length, cars.kw[car]))


def charge(cars: Cars, plan: Pieces, control: Control, shed_kw: Floats) -> tuple[Floats, Floats]:
    """The fleet's power in the steps of `shed_kw`, and each car's debt after them."""
    steps, debt = len(shed_kw), cars.debt.copy()
    power_kw, denied = plan.total_kw(steps), np.isfinite(control.most_kw[:steps]) | (shed_kw > 0)
    planned_kw, owner = power_kw.copy(), plan.car.astype(np.int64)
    for t in range(steps):
        if denied[t] or (debt[cars.departure > t] > 1e-9).any():
            planned = np.bincount(owner, plan.kw * _overlap(plan.begin, plan.end, t), len(debt))
            wanted = np.minimum(
                planned + debt, np.minimum(cars.kw, control.most_kw[t]) * _overlap(cars.arrival, cars.departure, t)
            )
            power_kw[t] = max(min(wanted.sum(), planned_kw[t]) - shed_kw[t], 0) if shed_kw[t] else wanted.sum()
            debt += planned - wanted * power_kw[t] / max(wanted.sum(), 1e-12)
    return np.maximum(power_kw, 0), debt


def _overlap(begin: Floats, end: Floats, t: int) -> Floats:
    return np.maximum(np.minimum(end, t + 1) - np.maximum(begin, t), 0)
