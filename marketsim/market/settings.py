"""How a day is cleared."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Annotated, Literal, get_args

from pydantic import Field

from marketsim.errors import InputError, suggest
from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.schema import Record

ModelName = Literal["auto", "lossless", "loss-cuts", "socp", "socp-sufficient", "three-phase"]
MODELS: tuple[str, ...] = get_args(ModelName)
THREE_PHASE = "three-phase"
NO_BOUND_WITH_PHASES = "The model three-phase has no lower bound, so the cost is not proven least."
LINEAR = ("lossless", "loss-cuts")


class Settings(Record):
    """The `clearing` section of a case or a scenario."""

    model: ModelName = "auto"
    """The network model. On a grid with phases, `auto` is `three-phase`."""
    pcc_voltage: Annotated[float, Field(ge=0.5, le=1.5)] | Literal["free"] = 1.0
    """Voltage at the PCC in p.u., or `free` within that bus's limits."""
    line_limit: LineLimit = "apparent"
    """What `limit_kva` bounds: series apparent power, series active power, or terminal current × nominal voltage."""
    sufficient_tolerance: float = Field(default=1e-4, ge=0)
    """Reverse flow that `socp-sufficient` allows, as r·p + x·q in p.u."""
    loss_tolerance_kwh: float | None = Field(default=None, gt=0)
    """`loss-cuts` stops when true and modelled losses agree this well; empty is 0.1 % of the losses."""
    effort: Literal["quick", "normal", "thorough"] = "normal"
    """How hard to search for the cheapest blocks. Each level is bounded by work, so it repeats exactly."""
    search_seed: int = Field(default=0, ge=0, le=1_000_000)
    """Another value sends the search down other paths. The change in cost shows how much the search scatters."""
    gap: float = Field(default=1e-4, ge=0, lt=1)
    """Relative distance to the lower bound at which the search stops."""
    time_limit: float | None = Field(default=None, gt=0)
    """Seconds after which the search returns its best dispatch. A limit that bites makes runs differ."""
    solver: str | None = None
    """Hand the whole-day Pyomo model to `highs`, `scip`, `gurobi` or `cplex`; empty is the decomposition."""

    def overridden_by(self, other: "Settings | None") -> "Settings":
        """These settings, with whatever `other` sets explicitly."""
        if not isinstance(other, Settings | None):
            raise InputError(f"settings: {other!r:.60} will not do. Write marketsim.Settings(model='socp'), say.")
        return Settings(**self.model_dump() | other.model_dump(exclude_unset=True)) if other else self


@dataclass(frozen=True)
class Solver:
    pyomo_name: str
    package: str
    gap_option: str
    time_option: str
    takes_cones: bool = True


SOLVERS = {
    "highs": Solver("highs", "highspy", "mip_rel_gap", "time_limit", takes_cones=False),
    "scip": Solver("scip_direct", "pyscipopt", "limits/gap", "limits/time"),
    "gurobi": Solver("gurobi_direct", "gurobipy", "MIPGap", "TimeLimit"),
    "cplex": Solver("cplex_direct", "cplex", "mip_tolerances_mipgap", "timelimit"),
}


def choose_solver(settings: Settings) -> Solver:
    linear = settings.model in LINEAR
    name = (settings.solver or ("highs" if linear else "scip")).lower()
    if name not in SOLVERS:
        raise InputError(f"solver: '{settings.solver}' is not known. {suggest(name, SOLVERS)}")
    solver = SOLVERS[name]
    if not linear and not solver.takes_cones:
        raise InputError(
            f"solver: {name} cannot take the cones of the model '{settings.model}'. "
            "Choose scip, gurobi or cplex, a linear model, or no solver."
        )
    if find_spec(solver.package) is None:
        raise InputError(f"solver: {name} is not installed. Run: pip install {solver.package}")
    return solver


def check_settings(settings: Settings, feeder: Feeder, *, constrained: bool = False) -> None:
    """`constrained` says that the user adds constraints to the Pyomo model."""
    pcc, voltage = feeder.buses[feeder.tree.root], settings.pcc_voltage
    if voltage != "free" and not pcc.v_min_pu <= voltage <= pcc.v_max_pu:
        raise InputError(
            f"pcc_voltage: {voltage:g} p.u. lies outside the limits of the PCC '{pcc.name}', "
            f"{pcc.v_min_pu:g} to {pcc.v_max_pu:g}. Change one of them."
        )
    if settings.model == THREE_PHASE and not feeder.phases:
        raise InputError("model: three-phase needs a grid with phases. Set grid.phases: true, or choose auto.")
    if feeder.regulators and voltage == "free":
        raise InputError("pcc_voltage: a regulating transformer needs a set voltage at the PCC. Give one, such as 1.0.")
    if feeder.phases and settings.line_limit != "current":
        raise InputError(f"line_limit: each phase is rated by its current, so `{settings.line_limit}` will not do.")
    if clears_phases(settings, feeder) and (voltage == "free" or settings.solver or constrained):
        key = "solver" if settings.solver else "constraints" if constrained else "pcc_voltage"
        raise InputError(
            f"{key}: the model three-phase needs a set voltage at the PCC, and takes no general solver and no added "
            "constraints. Change that, or choose a balanced model such as socp."
        )
    if settings.solver:
        choose_solver(settings)


def clears_phases(settings: Settings, feeder: Feeder) -> bool:
    return bool(feeder.phases) and settings.model in ("auto", THREE_PHASE)


def resting_voltage_pu(settings: Settings, feeder: Feeder) -> float:
    """The PCC's voltage before any clearing. A free one rests in the middle of its limits."""
    pcc = feeder.buses[feeder.tree.root]
    return (pcc.v_min_pu + pcc.v_max_pu) / 2 if settings.pcc_voltage == "free" else settings.pcc_voltage
