"""Devices whose parameters all come from `marketsim fit`."""

from marketsim.fleets.device import DeviceKind, TwoMassKind


class FittedOneMass(DeviceKind):
    name = "one_mass"


class FittedTwoMass(TwoMassKind):
    name = "two_mass"
