"""The simulation as a Mesa model that users can step, watch and batch-run."""

from functools import partial
from typing import Any

import mesa

from marketsim.agents.model import Simulation
from marketsim.inputs.loading import ScenarioLike, as_scenario, load_scenario
from marketsim.results.day_row import DAY_COLUMNS, summarise


class Market(Simulation):
    """One step is one day. The data collector gets that day's row of days.csv.

    Other keywords change the scenario by dotted key, so `mesa.batch_run` can vary them.
    """

    def __init__(
        self, scenario: ScenarioLike = "demo", seed: int | None = None, rng: int | None = None, **changes: Any
    ) -> None:
        if (seed := rng if seed is None else seed) is not None:
            changes["seed"] = seed
        loaded = load_scenario(as_scenario(scenario, changes, "Market"))
        super().__init__(loaded.setup)
        self.notes, self.day = loaded.notes, dict[str, Any]()
        self.datacollector = mesa.DataCollector({name: partial(_of_day, name=name) for name in DAY_COLUMNS})

    def step(self) -> None:
        super().step()
        self.day = summarise(self.record)
        self.datacollector.collect(self)

    def __repr__(self) -> str:
        return f"Market of {self.setup.name}: {self.days_played} of {len(self.setup.days)} days played"


def _of_day(market: Market, name: str) -> Any:
    return market.day[name]
