"""A fleet of electric cars. Left alone, each charges at full power from its arrival."""

import datetime
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from marketsim.fleets.charging import Cars, Pause, Pieces, by_tariff, charge
from marketsim.fleets.guesses import SAMPLES, Guesser
from marketsim.fleets.interface import TAILORED, Brief, Control, Delivered, Flexible, Orders, Outlook, Stretch
from marketsim.fleets.kinds.electric_car import LONGEST_HOURS, ElectricCar
from marketsim.fleets.timers import Room, on_timers
from marketsim.market.latitude import Latitude
from marketsim.market.offers import Block, Offer, ShapedOffer
from marketsim.schema import Bools, Floats

LEAST_PAUSE_KW = 0.01


def _on_arrival(cars: Cars, changes: Pieces) -> Pieces:
    return Pieces.joined(Pieces.on_arrival(cars), changes)


def _is_weekend(date: datetime.date, hours_from_its_midnight: Floats) -> Bools:
    return (date.weekday() + hours_from_its_midnight // 24) % 7 >= 5


class CarFleet(Flexible):
    def __init__(self, kind: ElectricCar, brief: Brief, first_day: Stretch) -> None:
        self.kind = kind
        self.brief = brief
        self.step_hours = brief.step_minutes / 60
        self.first_day = first_day
        streams = brief.members.streams(brief.random, "devices")
        self.chargers_kw = [kind.chargers_kw(brief.members.cohort_size, random) for random in streams]
        if brief.sessions is None:
            self.connection_kw = brief.members.pick(self.chargers_kw)
            before = [
                self._drawn(first_day.date - datetime.timedelta(k), -24.0 * k)
                for k in range(1, LONGEST_HOURS // 24 + 1)
            ]
        else:  # the file does not say which car made a session, so the cars share the sessions' powers
            shares = (np.arange(len(brief.members)) + 0.5) / len(brief.members)
            powers_kw = brief.sessions.values[3].repeat(brief.sessions.cars)
            self.connection_kw = np.quantile(powers_kw, shares, method="nearest")
            before = [self._own(first_day.midnight_hours, -np.inf, 0)]
        cars = np.array(self._as_cars(np.hstack(before)))
        self.state = {"cars": cars[:, Cars(*cars).finish > 0], "pieces": np.zeros((4, 0))}

    def _drawn(self, date: datetime.date, offset_hours: float) -> Floats:
        """[(arrival, departure, kWh, kW, place), session]"""
        members, cohorts = self.brief.members, []
        for k, random in enumerate(members.streams(self.brief.random, "draws", date)):
            *values, car = self.kind.draw_sessions(self.chargers_kw[k], date.weekday() >= 5, random)
            place = members.places_of(k * members.cohort_size + car.astype(np.int64))
            cohorts.append(np.array([*values, place])[:, place >= 0])
        sessions = np.hstack(cohorts)
        sessions[:2] += offset_hours
        return sessions

    def _own(self, midnight_hours: float, since: float, until: float) -> Floats:
        """Those that arrive in these hours from midnight, and have not left by then."""
        own = self.brief.sessions
        assert own
        arrival, departure = own.values[:2] - midnight_hours
        wanted = (arrival >= since) & (arrival < until) & (departure > 0)
        return np.array([arrival, departure, *own.values[2:], own.place]).repeat(own.cars * wanted, axis=1)

    def _arrivals(self, outlook: Outlook) -> Floats:
        """On the day of a clock change, local times move with the clock."""
        midnight_hours = outlook.days[0].midnight_hours
        if self.brief.sessions is not None:
            return self._own(midnight_hours, 0, outlook.horizon * self.step_hours)
        found = []
        for day in outlook.days:
            sessions = self._drawn(day.date, 0)
            length = len(day.hours) * self.step_hours
            sessions[:2] += day.midnight_hours - midnight_hours + np.where(sessions[0] >= 3, length - 24, 0)
            found.append(sessions)
        return np.hstack(found)

    def _as_cars(self, sessions: Floats) -> Cars:
        arrival, departure, kwh, kw, place = sessions
        finish = np.minimum(arrival + kwh / kw, departure)
        return Cars(arrival / self.step_hours, departure / self.step_hours, finish / self.step_hours, kw, 0 * kw, place)

    def _with(self, arrivals: Floats) -> Cars:
        return Cars(*np.hstack([self.state["cars"], self._as_cars(arrivals)]))

    @cached_property
    def _guessers(self) -> list[Guesser]:
        """For weekdays and for weekends."""
        random, own = self.brief.random("usual sessions"), self.brief.sessions
        if not own:
            busy = self.kind.model_copy(update={"sessions_per_week": 6.0})
            days = (busy.draw_sessions(busy.chargers_kw(SAMPLES, random), weekend, random) for weekend in (False, True))
            return [Guesser(sessions, random) for sessions in days]
        sessions = own.values.copy()
        sessions[:2] -= self.first_day.midnight_hours
        is_weekend = _is_weekend(self.first_day.date, sessions[0])
        kinds = (sessions[:, is_weekend == weekend] for weekend in (False, True))
        return [Guesser(alike if alike.size else sessions, random) for alike in kinds]

    def _guessed(self, arrivals: Floats, purpose: str) -> Floats:
        if not self.brief.wrong_share:
            return arrivals
        date = self.outlook.days[0].date
        random = self.brief.random(purpose, date, *self.brief.members.identity)
        luck = random.random((arrivals.shape[1], 4))  # so that later sessions leave the earlier ones' luck alone
        is_wrong, guess = luck[:, 0] < self.brief.wrong_share, arrivals.copy()
        for weekend, guesser in enumerate(self._guessers):
            own = is_wrong & (_is_weekend(date, arrivals[0]) == weekend)
            guess[:, own] = guesser.guess(arrivals[:, own], luck[own, 1:])
        return guess

    def _changes(self, cars: Cars, control: Control) -> Pieces:
        """To charging on arrival: what was settled yesterday, and what the tariff moves."""
        changes = Pieces(*self.state["pieces"])
        if control.tariff.any():
            unwilling, late = self._habits()
            follows = unwilling < control.following_share
            delay = late * control.delay_steps
            changes = Pieces.joined(changes, by_tariff(cars, control.tariff[: self.outlook.steps], follows, delay))
        if (booked := self.state.get("timers", np.zeros(0))).size:
            timers = np.full((len(booked), len(cars.kw)), np.nan)
            timers[:, self._arriving(0, len(booked))] = booked
            changes = Pieces.joined(changes, on_timers(cars, _on_arrival(cars, changes), timers)[1])
        return changes

    def _habits(self) -> Floats:
        """From 0 to 1, drawn for each session: how unwilling it is to follow a tariff, and how late it does."""
        today = self._arriving(0, self.outlook.steps)
        habits = np.zeros((len(today), 2))
        random = self.brief.random("habits", self.outlook.days[0].date, *self.brief.members.identity)
        habits[today] = random.random((today.sum(), 2))
        return habits.T

    def _arriving(self, since: int, until: int) -> Bools:
        """[car]: those that really come in these steps. Today and tomorrow list them in the same order."""
        arrival = self.real.arrival.round(6)
        return (arrival >= since) & (arrival < until) & (np.arange(len(arrival)) >= self.state["cars"].shape[1])

    def _planned(self, cars: Cars, control: Control, orders: Orders) -> tuple[Cars, Pieces]:
        """With today's blocks. They are planned anew for the cars that really came, so none is left short."""
        changes = self._changes(cars, control)
        for block in orders.blocks:
            if block.offer.name == TAILORED:
                cars, more = on_timers(cars, _on_arrival(cars, changes), self._timers(block))
            else:
                pause, size = self.pauses[block.offer.name]
                depth = pause.depth * np.abs(block.offer.relief_kw).sum() / size
                more = replace(pause, depth=depth).pieces(cars, self.outlook.steps)
            changes = Pieces.joined(changes, more)
        return cars, changes

    def _timers(self, block: Block) -> Floats:
        share = np.abs(block.offer.relief_kw).sum() / np.abs(self.tailored_kw.sum(axis=1)).sum()
        return self.room.timers(self.tailored_kw * (1.0 if share > 1 - 1e-4 else share))

    def _charge(self, cars: Cars, control: Control, orders: Orders) -> tuple[Floats, Floats]:
        cars, changes = self._planned(cars, control, orders)
        if orders.shed_kw.any():
            control = control.granting(self.expected_kw.sum(axis=1))
        caps = control.caps(len(orders.shed_kw), len(self.brief.members.by_place)).joined(orders.caps)
        return charge(cars, _on_arrival(cars, changes), control, orders.shed_kw, caps)

    def forecast(self, outlook: Outlook, control: Control) -> Floats:
        self.outlook, self.control = outlook, control
        self.guess = self._guessed(arrivals := self._arrivals(outlook), "expected draws")
        self.real, self.expected = self._with(arrivals), self._with(self.guess)
        self.expected_kw = self._charge(self.expected, control, Orders((), np.zeros(outlook.horizon)))[0]
        self.pauses: dict[str, tuple[Pause, float]] = {}
        return self.expected_kw

    def menu(self, name: str, busy_steps: int) -> list[Offer]:
        menu = self.brief.menu
        minutes = self.brief.step_minutes
        rebound = self.brief.rebound
        designs = list(product(menu.response_minutes, menu.wait_minutes, menu.depths))[: rebound.offers_per_aggregator]
        rest, offers = rebound.recovery_steps(minutes) or 0, list[Offer]()
        for begin in range(0, self.outlook.steps, max(round(menu.window_minutes / minutes), 1)):
            shapes = {
                times: self._fit(begin, *times)
                for times in dict.fromkeys(d[:2] for d in designs)
                if begin >= busy_steps
            }
            seen = set()
            for response, wait, depth in designs:
                if (found := shapes.get((response, wait))) and (
                    shape_kw := tuple((depth * found[1]).tolist())
                ) not in seen:
                    seen.add(shape_kw)
                    label = f"pause-{100 * depth:g}%-{response:g}min-wait-{wait:g}min-at-{begin + 1}"
                    terms = {"first_start": begin + 1, "last_start": begin + 1, "up_price": 0.0, "down_price": 0.0}
                    offers.append(
                        ShapedOffer(aggregator=name, name=label, shape_kw=shape_kw, recovery_steps=rest, **terms)
                    )
                    self.pauses[label] = replace(found[0], depth=depth), sum(map(abs, shape_kw))
        return offers

    def _fit(self, begin: int, response_minutes: float, wait_minutes: float) -> tuple[Pause, Floats] | None:
        """A full pause with the shortest catch-up that is gentle enough, and its relief by step."""
        minutes = self.brief.step_minutes
        rebound = self.brief.rebound
        outlook = self.outlook
        end = begin + max(round(response_minutes / minutes), 1)
        resume = end + round(wait_minutes / minutes)
        ratio = rebound.power_ratio or 1.0
        fixed = rebound.duration_minutes and max(round(rebound.duration_minutes / minutes), 1)
        length = fixed or min(max(round((end - begin) / ratio), 1), outlook.horizon - resume)
        while 0 < length <= outlook.horizon - resume:
            pause = Pause(begin, end, resume, resume + int(length))
            relief_kw = -pause.pieces(self.expected, outlook.steps).total_kw(pause.done)[begin:] + 0.0
            if relief_kw.max() < LEAST_PAUSE_KW:
                return None
            if fixed or -relief_kw.min() <= ratio * relief_kw.max() * (1 + 1e-9):
                return pause, relief_kw
            length += max(length // 3, 1)
        return None

    def latitude(self, trust: float) -> Latitude:
        plan = _on_arrival(self.expected, self._changes(self.expected, self.control))
        self.room = Room(self.expected, plan, self.control, self.outlook.horizon)
        return self.room.latitude(self.step_hours)

    def adopt(self, x: Floats) -> Floats:
        self.tailored_kw = self.room.change_kw(x)
        return -self.tailored_kw.sum(axis=1)

    def rehearse(self, orders: Orders) -> Floats:
        return self._charge(self.expected, self.control, orders)[0]

    def deliver(self, orders: Orders) -> Delivered:
        cars, steps = self.real, self.outlook.steps
        untouched_kw, old_debt = self._charge(cars, Control.none(steps), Orders((), np.zeros(steps)))
        power_kw, debt = self._charge(cars, self.control, orders)
        changes = self._planned(cars, self.control, orders)[1]
        gone = cars.departure <= steps
        ahead = np.array(changes)[:, (changes.end > steps) & (changes.kw != 0)]
        unfinished = (cars.finish > steps) | (debt > 1e-9) | np.isin(np.arange(len(debt)), ahead[0])
        kept = np.flatnonzero((cars.arrival < steps) & ~gone & unfinished)
        ahead = ahead[:, np.isin(ahead[0], kept)]
        ahead[0] = np.searchsorted(kept, ahead[0])
        ahead[1:3] -= steps
        staying = np.array(cars._replace(debt=debt))[:, kept]
        staying[:3] -= steps
        owed_kwh = ((untouched_kw - power_kw).sum() - (debt - old_debt)[gone].sum()) * self.step_hours
        state = {"cars": staying, "pieces": ahead}
        for block in (block for block in orders.blocks if block.offer.name == TAILORED):
            state["timers"] = self._timers(block)[steps:, self._arriving(steps, self.outlook.horizon)]
        return Delivered(
            power_kw,
            untouched_kw,
            state,
            float(owed_kwh),
            float(np.maximum(debt[gone], 0).sum().round(9) * self.step_hours),
        )

    def imagine(self, orders: Orders, day: int, warmer_k: Floats) -> Floats:
        return self._charge(self._with(self._guessed(self.guess, f"imagined {day}")), self.control, orders)[0]
