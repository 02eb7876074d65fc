"""Cars under a tailored block. Each gets a timer: its power by step, and NaN from where it charges as it pleases."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from marketsim.fleets.charging import Cars, Pieces, charge, overlap
from marketsim.fleets.interface import Control
from marketsim.market.latitude import Latitude
from marketsim.schema import Floats

RELUCTANCE = 0.002
"""To charge a kWh an hour later weighs as much as shifting this many kWh."""
TINY_KW = 1e-6


class Room:
    """How far each car can move its charging. Arrays are [step, car]."""

    def __init__(self, cars: Cars, plan: Pieces, control: Control, steps: int) -> None:
        each = cars._replace(place=np.arange(len(cars.kw), dtype=float))
        most_kw = np.array([control.device_limit_kw(t, cars.place.astype(np.int64), cars.kw) for t in range(steps)])
        alone = replace(control, most_kw=most_kw) if len(cars.kw) else control
        self.baseline_kw = charge(each, plan, alone, np.zeros(steps), control.caps(steps, len(cars.kw)))[0]
        plugged_in = overlap(cars.arrival, cars.departure, np.arange(steps)[:, None])
        self.spare_kw = np.maximum(np.minimum(cars.kw, most_kw) * plugged_in - self.baseline_kw, 0)
        self.left = np.maximum(_need(cars, plan) - self.baseline_kw.sum(axis=0), 0)
        """[car], in kW × steps: what it charges after the horizon anyway."""
        self.may_owe = np.maximum(cars.kw * (cars.departure - np.maximum(cars.arrival, steps)) - self.left, 0)
        self.step, self.car = np.nonzero((plugged_in > 0) & (self.baseline_kw.sum(axis=0) > TINY_KW))

    def latitude(self, step_hours: float) -> Latitude:
        """The variables are each car's change of power in each step of its stay, and then what each car owes."""
        steps, cars = self.baseline_kw.shape
        changes = np.arange(len(self.car))
        count = len(changes) + cars
        owner = np.append(self.car, np.arange(cars))
        hours_ahead = np.append(self.step, np.full(cars, steps)) * step_hours
        return Latitude(
            least=np.append(-self.baseline_kw[self.step, self.car], np.zeros(cars)),
            most=np.append(self.spare_kw[self.step, self.car], self.may_owe),
            balances=sparse.csr_array((np.ones(count), (owner, np.arange(count))), shape=(cars, count)),
            relief_kw=sparse.csr_array((-np.ones(len(changes)), (self.step, changes)), shape=(steps, count)),
            owed_kwh=np.append(np.zeros(len(changes)), np.full(cars, step_hours)),
            reluctance_kwh=RELUCTANCE * hours_ahead * step_hours,
        )

    def change_kw(self, x: Floats) -> Floats:
        change_kw = np.zeros(self.baseline_kw.shape)
        change_kw[self.step, self.car] = x[: len(self.car)]
        return change_kw * (np.abs(change_kw) > TINY_KW).any(axis=0)

    def timers(self, change_kw: Floats) -> Floats:
        """A timer ends with its car's last planned power, unless some is left for after the horizon."""
        timers = np.maximum(self.baseline_kw + change_kw, 0)
        is_planned = np.logical_or.accumulate(timers[::-1] > TINY_KW)[::-1]
        goes_on = self.left - change_kw.sum(axis=0) > TINY_KW
        return np.where((is_planned | goes_on) & change_kw.any(axis=0), timers, np.nan)


def on_timers(cars: Cars, plan: Pieces, timers: Floats) -> tuple[Cars, Pieces]:
    """The changes to `plan`, and the cars without the debts that those make up for.

    A car that came otherwise than forecast keeps to its timer as far as that still fills it.
    """
    timed = np.flatnonzero(~np.isnan(timers).all(axis=0))
    own = Cars(*np.array(cars)[:, timed])
    need = _need(cars, plan)[timed]
    steps = len(timers)
    kw = np.zeros((steps, len(timed)))
    for t in range(steps):
        later = own.kw * np.maximum(own.departure - np.maximum(own.arrival, t + 1), 0)
        wanted_kw = np.maximum(np.nan_to_num(timers[t, timed], nan=np.inf), need - later)
        kw[t] = np.minimum(wanted_kw, np.minimum(need, own.kw * overlap(own.arrival, own.departure, t)))
        need = need - kw[t]
    step, k = np.nonzero(kw)
    resume = np.maximum(own.arrival, steps)
    rest = np.clip(np.minimum(need / own.kw, own.departure - resume), 0, None)
    old = Pieces(*np.array(plan)[:, np.isin(plan.car, timed)])
    changes = Pieces.joined(
        old._replace(kw=-old.kw),
        Pieces(timed[k].astype(float), step.astype(float), (step + 1).astype(float), kw[step, k]),
        Pieces(timed.astype(float), resume, resume + rest, own.kw * (rest > 1e-9)),
    )
    debt = cars.debt.copy()
    debt[timed] = np.maximum(need - rest * own.kw, 0).round(9)
    return cars._replace(debt=debt), changes


def _need(cars: Cars, plan: Pieces) -> Floats:
    """In kW × steps, from midnight on."""
    ahead = plan.kw * np.maximum(plan.end - np.maximum(plan.begin, 0), 0)
    return cars.debt + np.bincount(plan.car.astype(np.int64), ahead, len(cars.kw))
