"""How a day is cleared."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from marketsim.grid.feeder import LineLimit
from marketsim.schema import Record

ModelName = Literal["auto", "lossless", "loss-cuts", "socp", "socp-sufficient"]
MODELS: tuple[str, ...] = get_args(ModelName)


class Settings(Record):
    """The `clearing` section of a case or a scenario."""

    model: ModelName = "auto"
    """The network model."""
    pcc_voltage: Annotated[float, Field(ge=0.5, le=1.5)] | Literal["free"] = 1.0
    """Voltage at the PCC in p.u., or `free` within that bus's limits."""
    line_limit: LineLimit = "apparent"
    """What `limit_kva` bounds: series apparent power, series active power, or terminal current × nominal voltage."""
    sufficient_tolerance: float = Field(default=1e-4, ge=0)
    """Reverse flow that `socp-sufficient` allows, as r·p + x·q in p.u."""
    loss_tolerance_kwh: float | None = Field(default=None, gt=0)
    """`loss-cuts` stops when true and modelled losses agree this well; empty is 0.1 % of the losses."""
    gap: float = Field(default=1e-4, ge=0, lt=1)
    """Relative distance to the lower bound at which the search stops."""
    time_limit: float | None = Field(default=None, gt=0)
    """Seconds after which the search returns its best dispatch. A limit that bites makes runs differ."""
    solver: str | None = None
    """Hand the whole-day Pyomo model to `highs`, `scip`, `gurobi` or `cplex`; empty is the decomposition."""

    def replace(self, **changes: object) -> "Settings":
        """A validated copy, with those of `changes` that are not None."""
        given = {key: value for key, value in changes.items() if value is not None}
        return Settings.model_validate(self.model_dump(exclude_unset=True) | given)
