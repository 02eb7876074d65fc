"""A fleet: many devices of one kind, with scattered parameters, held as arrays."""

from dataclasses import dataclass

import numpy as np

from marketsim.fleets.caps import Caps
from marketsim.fleets.control import Course, Plant, operate
from marketsim.fleets.device import DeviceKind, Network, scattered
from marketsim.fleets.interface import Control
from marketsim.fleets.members import Members, Streams
from marketsim.schema import Bools, Floats

TICK_MINUTES = 5
SHIFT_FADES_HOURS = 2.0
WARM_UP_DAYS = 2
TARIFF_SHIFT = 0.25
"""Owners move their thermostats by this share of the band: to use less in high hours, and more in low ones."""


@dataclass(frozen=True, eq=False)
class FleetState:
    temperature_c: Floats
    """[mass, device]"""
    on: Bools
    shift_k: float = 0.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """The weather [step] and the draws or other gains that a fleet meets."""

    outdoor_c: Floats
    gains_kw: Floats

    def part(self, steps: slice) -> "Conditions":
        return Conditions(self.outdoor_c[steps], self.gains_kw[steps if len(self.gains_kw) > 1 else slice(None)])


@dataclass(frozen=True, eq=False)
class Trace:
    """By step: the mean power, the mean temperature at its end, and the extremes of any device during it."""

    place_kw: Floats
    mean_c: Floats
    min_c: Floats
    max_c: Floats
    end: FleetState

    @property
    def power_kw(self) -> Floats:
        return self.place_kw.sum(axis=1)


class Fleet:
    def __init__(
        self, kind: DeviceKind, members: Members, step_minutes: float, streams: Streams, mass_scale: float = 1.0
    ) -> None:
        self.kind = kind
        self.members = members
        self.step_hours = step_minutes / 60
        self._cohort_sizes = [scattered(kind.scatter, members.cohort_size, random) for random in streams]
        self.size = members.pick(self._cohort_sizes)
        networks = [kind.network(size, random) for size, random in self._cohorts(streams)]
        self.network = Network(
            members.pick((network.capacity_kwh_per_k for network in networks), axis=0) * mass_scale,
            members.pick((network.loss_kw_per_k for network in networks), axis=0),
            members.pick(network.coupling_kw_per_k for network in networks),
        )
        self.rated_kw = members.pick(kind.vary(kind.rated_kw, size, random) for size, random in self._cohorts(streams))
        self.habits = np.zeros((2, len(members)))
        """From 0 to 1, for each device: how unwilling it is to follow a tariff, and how late it does."""
        self.sign = -1.0 if kind.cooling else 1.0

        ticks = int(np.ceil(step_minutes / TICK_MINUTES))
        decay, gain = self.network.discretise(self.step_hours / ticks)
        leak = (gain @ self.network.loss_kw_per_k[:, :, None])[:, :, 0]
        capacity = self.network.capacity_kwh_per_k[:, 0]
        lowest, highest = sorted((self.sign * kind.comfort_min_c, self.sign * kind.comfort_max_c))
        self.plant = Plant(
            decay=np.ascontiguousarray(decay.transpose(1, 2, 0)),
            heating=np.ascontiguousarray(gain[:, :, 0].T),
            leak=np.ascontiguousarray(leak.T),
            rated_kw=self.rated_kw,
            backup_kw=kind.backup_kw * self.size,
            weight=capacity / capacity.sum(),
            place=members.place,
            places=len(members.by_place),
            set_point=self.sign * kind.set_point_c,
            half_deadband=kind.deadband_k / 2,
            lowest=lowest,
            highest=highest,
            reserve=float(kind.reserve_k),
            ticks=ticks,
            shift_memory=0.0 if kind.modulation_per_k else float(np.exp(-self.step_hours / ticks / SHIFT_FADES_HOURS)),
            modulation_per_k=float(kind.modulation_per_k or 0),
            loss_kw_per_k=self.network.steady_loss_kw_per_k,
        )

    def _cohorts(self, streams: Streams) -> list[tuple[Floats, np.random.Generator]]:
        """The sizes of each cohort's devices, with its stream."""
        return list(zip(self._cohort_sizes, streams, strict=True))

    @property
    def connection_kw(self) -> Floats:
        return self.rated_kw + self.plant.backup_kw

    @property
    def capacity_kw(self) -> float:
        return float(self.rated_kw.sum() + self.plant.backup_kw.sum())

    @property
    def band_k(self) -> float:
        return self.kind.comfort_max_c - self.kind.comfort_min_c

    def conditions(self, hours: Floats, outdoor_c: Floats, streams: Streams) -> Conditions:
        gains_kw = (self.kind.gains_kw(hours, self.step_hours, size, random) for size, random in self._cohorts(streams))
        return Conditions(outdoor_c, self.members.pick(gains_kw))

    def ambient_c(self, outdoor_c: Floats) -> Floats:
        return outdoor_c if self.kind.ambient_c is None else np.full(len(outdoor_c), self.kind.ambient_c)

    def warm_up(self, conditions: Conditions, streams: Streams) -> FleetState:
        """Start anywhere in the thermostat's swing, with the second mass at rest, and live through this day twice."""
        net = self.network
        first_c = self.kind.set_point_c + self.kind.deadband_k * (self.members.luck(streams) - 0.5)
        ambient_c = self.ambient_c(conditions.outdoor_c).mean()
        loss = net.loss_kw_per_k[:, 1]
        coupling = net.coupling_kw_per_k
        second_c = first_c + (ambient_c - first_c) * loss / np.maximum(loss + coupling, 1e-30)
        need_kw = self.sign * (net.loss_kw_per_k[:, 0] * (first_c - ambient_c) + coupling * (first_c - second_c))
        duty = need_kw / (self.rated_kw * self.kind.cop_at(conditions.outdoor_c).mean())
        state = FleetState(np.array([first_c, second_c]), self.members.luck(streams) < duty)
        for _ in range(WARM_UP_DAYS):
            state = self.simulate(state, conditions).end
        return state

    def simulate(
        self,
        state: FleetState,
        conditions: Conditions,
        target_kw: Floats | None = None,
        authority: Floats | None = None,
        control: Control | None = None,
        caps: Caps | None = None,
    ) -> Trace:
        """Follow `target_kw` where it is not NaN, moving thermostats by at most `authority` × the band's width."""
        steps, sign = len(conditions.outdoor_c), self.sign
        control = control or Control.none(steps)
        course = Course(
            ambient=sign * self.ambient_c(conditions.outdoor_c),
            cop=np.array(self.kind.cop_at(conditions.outdoor_c), dtype=float),
            gains_kw=np.ascontiguousarray(sign * conditions.gains_kw),
            target_kw=np.full(steps, np.nan) if target_kw is None else np.array(target_kw, dtype=float),
            most_shift=self.band_k * (np.ones(steps) if authority is None else authority),
            most_kw=np.array(control.most_kw[:steps]),
            kept_kw=np.array(control.kept_kw(self.connection_kw), dtype=float),
            offset=-TARIFF_SHIFT * self.band_k * np.append(control.tariff_before, control.tariff[:steps]),
            lead=len(control.tariff_before),
            follows=self.habits[0] < control.following_share,
            delay_ticks=np.rint(self.habits[1] * control.delay_steps * self.plant.ticks).astype(np.int64),
        )
        warmth = np.ascontiguousarray(sign * state.temperature_c)
        on = state.on.copy()
        caps = control.caps(steps, self.plant.places).joined(caps)
        place_kw, trace, shift_k = operate(self.plant, course, caps, warmth, on, state.shift_k)
        coldest, warmest = np.sort(sign * trace[:, 1:], axis=1).T
        return Trace(place_kw, sign * trace[:, 0], coldest, warmest, FleetState(sign * warmth, on, shift_k))

    def step_response(self, steps: int) -> tuple[Floats, Floats]:
        """How far 1 kW more heat moves the mean comfort temperature, and that of all the mass, after 0, 1, … steps."""
        whole = self.network.lumped()
        decay, gain = whole.discretise(self.step_hours)
        moved = np.zeros((steps + 1, 2))
        for t in range(steps):
            moved[t + 1] = decay[0] @ moved[t] + gain[0, :, 0]
        capacity = whole.capacity_kwh_per_k[0]
        return moved[:, 0], moved @ capacity / capacity.sum()
