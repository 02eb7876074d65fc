"""A scenario with more fleets, or more solar power."""

from dataclasses import replace

from marketsim.agents.placing import with_fleets
from marketsim.agents.setup import Setup
from marketsim.scenario.plan import PlanKeys
from marketsim.scenario.scenario import Scenario


def own_growth(scenario: Scenario) -> float:
    return scenario.rebound.fleet_size_scale if scenario.plan.grow == "fleets" else 1.0


def grown(setup: Setup, keys: PlanKeys, factor: float) -> Setup:
    """For fleets, this is the scenario with that `fleet_size_scale`."""
    if keys.grow == "solar":
        plants = (
            replace(g, kw=g.kw * factor, kvar=g.kvar * factor, capacity_kw=(g.capacity_kw or 0) * factor)
            if g.is_solar
            else g
            for g in setup.generators
        )
        return with_fleets(replace(setup, generators=tuple(plants)))
    return with_fleets(replace(setup, rebound=setup.rebound.model_copy(update={"fleet_size_scale": factor})))
