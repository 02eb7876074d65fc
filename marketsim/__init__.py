"""Flexibility markets in distribution grids. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from marketsim.agents.designs import Design
    from marketsim.agents.strategies import Strategy
    from marketsim.errors import InputError, SolverError
    from marketsim.fleets.device import DeviceKind
    from marketsim.inputs.cases.case import Case, read_case
    from marketsim.inputs.loading import read_scenario
    from marketsim.market.settings import Settings
    from marketsim.report.pages import plot, write_report
    from marketsim.results.run import read_run
    from marketsim.runs.market import Market
    from marketsim.runs.run import run
    from marketsim.runs.single_day import clear
    from marketsim.scenario.scenario import Scenario
    from marketsim.store.cases import write_case
    from marketsim.studies.compare.compare import compare
    from marketsim.studies.plan.plan import plan
    from marketsim.studies.sweep.sweep import sweep

# Imported on first use, so that `marketsim --help` does not wait for the solvers.
_HOMES = {
    "Case": "inputs.cases.case",
    "Design": "agents.designs",
    "DeviceKind": "fleets.device",
    "InputError": "errors",
    "Market": "runs.market",
    "Scenario": "scenario.scenario",
    "Settings": "market.settings",
    "SolverError": "errors",
    "Strategy": "agents.strategies",
    "clear": "runs.single_day",
    "compare": "studies.compare.compare",
    "plan": "studies.plan.plan",
    "plot": "report.pages",
    "read_case": "inputs.cases.case",
    "read_run": "results.run",
    "read_scenario": "inputs.loading",
    "run": "runs.run",
    "sweep": "studies.sweep.sweep",
    "write_case": "store.cases",
    "write_report": "report.pages",
}
__all__ = [
    "Case",
    "Design",
    "DeviceKind",
    "InputError",
    "Market",
    "Scenario",
    "Settings",
    "SolverError",
    "Strategy",
    "clear",
    "compare",
    "plan",
    "plot",
    "read_case",
    "read_run",
    "read_scenario",
    "run",
    "sweep",
    "write_case",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'marketsim' has no attribute '{name}'")
    return getattr(import_module(f"marketsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
