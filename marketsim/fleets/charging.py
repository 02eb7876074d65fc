"""Who charges when. Times are in steps from today's midnight, and need not be whole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketsim.fleets.caps import Caps, keep_within
from marketsim.fleets.interface import Control
from marketsim.schema import Bools, Floats, Ints


class Cars(NamedTuple):
    arrival: Floats
    departure: Floats
    finish: Floats
    """When the car would be full, left alone."""
    kw: Floats
    debt: Floats
    """In kW × steps: what it was denied, and takes as soon as it can."""
    place: Floats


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
        return self.by_group_kw(steps, np.zeros(len(self.kw), dtype=np.int64), 1)[:, 0]

    def by_group_kw(self, steps: int, group: Ints, groups: int) -> Floats:
        """[step, group], from each piece's group."""
        change = np.zeros((steps + 2) * groups)
        for time, sign in ((self.begin, 1), (self.end, -1)):
            late, step = np.modf(np.clip(time, 0, steps))
            at = step.astype(np.int64) * groups + group
            in_its_step = np.bincount(at, self.kw * (1 - late), len(change))
            change += sign * (in_its_step + np.bincount(at + groups, self.kw * late, len(change)))
        return change.reshape(steps + 2, groups).cumsum(axis=0)[:steps].round(7) + 0.0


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


def by_tariff(cars: Cars, tariff: Floats, follows: Bools, delay: Floats) -> Pieces:
    """As a timer would: a car that arrives today starts when the low hours begin, or as late as still fills it.

    Without low hours ahead it waits for the end of the high ones. One that waits then starts `delay` steps later.
    """
    car = np.flatnonzero((cars.arrival >= 0) & (cars.arrival < len(tariff)) & follows)
    step, repeated = cars.arrival[car].astype(np.int64), np.tile(tariff, 2)
    cheap = np.flatnonzero(repeated <= min(tariff.min(), 0))
    start = np.maximum(cheap[np.searchsorted(cheap, step)], cars.arrival[car]) if len(cheap) else cars.arrival[car]
    ordinary = np.append(np.flatnonzero(repeated <= 0), len(repeated))
    fallback = np.maximum(ordinary[np.searchsorted(ordinary, step)], cars.arrival[car])
    length = (cars.finish - cars.arrival)[car]
    latest = cars.departure[car] - length
    start = np.where(
        start < cars.departure[car],
        np.minimum(start, latest),
        np.where(fallback <= latest, fallback, cars.arrival[car]),
    )
    start = np.where(start > cars.arrival[car], np.minimum(start + delay[car], np.maximum(latest, start)), start)
    own = Pieces(car.astype(float), cars.arrival[car], cars.finish[car], -cars.kw[car])
    return Pieces.joined(own, Pieces(car.astype(float), start, start + length, cars.kw[car]))


def charge(cars: Cars, plan: Pieces, control: Control, shed_kw: Floats, caps: Caps) -> tuple[Floats, Floats]:
    """The fleet's power [step, place] in the steps of `shed_kw`, and each car's debt after them."""
    steps = len(shed_kw)
    places = caps.weight.shape[1]
    debt = cars.debt.copy()
    owner, place = plan.car.astype(np.int64), cars.place.astype(np.int64)
    place_kw = plan.by_group_kw(steps, place[owner], places)
    denied = np.isfinite(control.most_kw[:steps]).any(axis=1) | (shed_kw > 0)
    capped, lost = caps.applies, 0.0
    for t in range(steps):
        if denied[t] or capped[t] or (debt[cars.departure > t] > 1e-9).any():
            planned_kw = np.bincount(owner, plan.kw * overlap(plan.begin, plan.end, t), len(debt))
            most_kw = np.minimum(cars.kw, control.device_limit_kw(t, place, cars.kw)) * overlap(
                cars.arrival, cars.departure, t
            )
            kw = wanted_kw = np.minimum(planned_kw + debt, most_kw)
            if shed_kw[t]:
                left_kw = max(min(kw.sum(), place_kw[t].sum()) - shed_kw[t], 0)
                kw = kw * left_kw / max(kw.sum(), 1e-12)
            if capped[t]:
                need = debt + np.bincount(
                    owner, plan.kw * np.maximum(plan.end - np.maximum(plan.begin, t), 0), len(debt)
                )
                slack = cars.kw * np.maximum(cars.departure - np.maximum(cars.arrival, t + 1), 0) - need
                lost += np.maximum(np.minimum(-slack, wanted_kw) - kw, 0).sum()  # by the shedding itself
                lost += _keep_caps(cars, caps, t, slack, caps.shed_so_far[t] - lost, kw)
            debt += planned_kw - kw
            place_kw[t] = np.bincount(place, kw, places)
    return np.maximum(place_kw, 0), debt


def _keep_caps(cars: Cars, caps: Caps, t: int, slack: Floats, may_lose: float, kw: Floats) -> float:
    """Lower `kw`. Cars first put off what they can catch up, those with most slack first. Returns what they lose."""
    place = cars.place.astype(np.int64)
    by_slack = np.argsort(slack / cars.kw, kind="stable")
    keep_within(caps.weight, caps.most_kw[t], place, by_slack, np.clip(-slack, 0, kw), kw.copy(), kw)
    harder_kw = kw.copy()
    keep_within(caps.weight, caps.most_kw[t], place, by_slack, np.zeros(len(kw)), kw, harder_kw)
    cut_kw = kw - harder_kw
    cut_kw *= np.clip(may_lose / max(cut_kw.sum(), 1e-12), 0, 1)
    kw -= cut_kw
    return float(cut_kw.sum())


def overlap(begin: Floats, end: Floats, t: Ints | int) -> Floats:
    return np.maximum(np.minimum(end, t + 1) - np.maximum(begin, t), 0)
