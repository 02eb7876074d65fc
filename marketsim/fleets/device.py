"""A kind of device, and the network of thermal masses that every kind comes down to."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from marketsim.fleets.interface import Kind
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Network:
    """Two masses for each device, as [device, mass]. Power and comfort belong to the first mass."""

    capacity_kwh_per_k: Floats
    loss_kw_per_k: Floats
    """From each mass to the ambient."""
    coupling_kw_per_k: Floats
    """[device]: between the masses. With 0, the second plays no part."""

    def discretise(self, hours: float) -> tuple[Floats, Floats]:
        """The exact step T′ = decay @ T + gain @ (heat into each mass + loss·ambient), each [device, 2, 2]."""
        conductance = self.coupling_kw_per_k[:, None, None] * np.array([[1.0, -1.0], [-1.0, 1.0]])
        conductance += self.loss_kw_per_k[:, :, None] * np.eye(2)
        # Scaled by √C the system is symmetric, so its exponential follows from real modes.
        root = np.sqrt(self.capacity_kwh_per_k)
        rates, modes = np.linalg.eigh(conductance / root[:, :, None] / root[:, None, :])
        rates = np.maximum(rates, 1e-30)

        def of_modes(values: Floats) -> Floats:
            return (modes * values[:, None, :]) @ modes.transpose(0, 2, 1) / root[:, :, None]

        return of_modes(np.exp(-rates * hours)) * root[:, None, :], of_modes(-np.expm1(-rates * hours) / rates) / root[
            :, None, :
        ]

    @property
    def steady_loss_kw_per_k(self) -> Floats:
        """[device]: from the first mass to the ambient, directly and through the second."""
        direct, onward = self.loss_kw_per_k.T
        return direct + self.coupling_kw_per_k * onward / np.maximum(self.coupling_kw_per_k + onward, 1e-30)

    def lumped(self) -> "Network":
        """All the devices as one."""
        return Network(*(values.sum(axis=0, keepdims=True) for values in vars(self).values()))


class DeviceKind(Kind):
    """One mass C behind a resistance R, with a thermostat.

    A subclass sets `name` and defaults, and may override methods.
    """

    peak_duty: ClassVar[float] = 0.5
    cooling: bool = False
    """Whether the device removes heat."""
    capacity_kwh_per_k: PositiveFloat
    """Thermal mass C whose temperature must stay in the comfort band."""
    resistance_k_per_kw: PositiveFloat
    """Resistance R from that mass to the ambient."""
    rated_kw: PositiveFloat
    """Electric power when on."""
    cop: PositiveFloat = 1.0
    """Heat moved per unit of electricity, η."""
    backup_kw: float = Field(default=0.0, ge=0)
    """Resistance heater that runs only to keep the comfort band."""
    ambient_c: float | None = None
    """Temperature of the room around the device; empty is outdoors."""
    set_point_c: float
    """Middle of the thermostat's swing."""
    deadband_k: PositiveFloat
    """Width of the thermostat's swing."""
    comfort_min_c: float
    """Lower edge of the comfort band."""
    comfort_max_c: float
    """Upper edge of the comfort band."""
    reserve_k: float = Field(default=0.0, ge=0)
    """How far from the edge of the band a paused device comes on again, against sudden draws."""
    scatter: float = Field(default=0.15, ge=0, le=0.5)
    """Standard deviation of the logarithm of device size; C, R and power each vary by half of it on top."""

    @model_validator(mode="after")
    def _thermostat_fits(self) -> Self:
        if not self.comfort_min_c < self.set_point_c < self.comfort_max_c:
            raise ValueError(
                f"set_point_c: {self.set_point_c:g} lies outside the comfort band, "
                f"{self.comfort_min_c:g} to {self.comfort_max_c:g}. Move one of them."
            )
        return self

    @property
    def peak_kw(self) -> float:
        return self.peak_duty * self.rated_kw

    @property
    def modulation_per_k(self) -> float | None:
        """For a device that does not switch: the share by which it draws more for each K that it is too cold."""
        return None

    def vary(self, value: float, size: Floats, random: np.random.Generator) -> Floats:
        """`value` for each device, in proportion to its size and with some scatter of its own."""
        return value * size * scattered(self.scatter / 2, len(size), random)

    def network(self, size: Floats, random: np.random.Generator) -> Network:
        capacity, loss = (self.vary(v, size, random) for v in (self.capacity_kwh_per_k, 1 / self.resistance_k_per_kw))
        none = np.zeros(len(size))
        return Network(np.column_stack([capacity, none + 1e-12]), np.column_stack([loss, none]), none)

    def cop_at(self, outdoor_c: Floats) -> Floats:
        return np.full(len(outdoor_c), self.cop)

    def gains_kw(self, hours: Floats, step_hours: float, size: Floats, random: np.random.Generator) -> Floats:
        """Other heat into the first mass, as [step, device], or [1, device] if it is steady. `hours` is local time."""
        return np.zeros((1, len(size)))


class TwoMassKind(DeviceKind):
    """Adds a second mass, such as a building's structure, that is coupled to the first."""

    structure_kwh_per_k: PositiveFloat
    """The second mass."""
    coupling_k_per_kw: PositiveFloat
    """Resistance between the masses."""
    structure_resistance_k_per_kw: PositiveFloat
    """Resistance from the second mass to the ambient."""

    def network(self, size: Floats, random: np.random.Generator) -> Network:
        first = super().network(size, random)
        capacity, loss, coupling = (
            self.vary(value, size, random)
            for value in (self.structure_kwh_per_k, 1 / self.structure_resistance_k_per_kw, 1 / self.coupling_k_per_kw)
        )
        first.capacity_kwh_per_k[:, 1], first.loss_kw_per_k[:, 1] = capacity, loss
        return Network(first.capacity_kwh_per_k, first.loss_kw_per_k, coupling)


def scattered(deviation: float, count: int, random: np.random.Generator) -> Floats:
    """Log-normal factors around 1, cut off at two standard deviations."""
    return np.exp(deviation * np.clip(random.standard_normal(count), -2, 2))
