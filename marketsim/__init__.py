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
    from marketsim.scenario.scenario import Scenario
    from marketsim.store.cases import write_case
    from marketsim.studies.compare import compare
    from marketsim.studies.market import Market
    from marketsim.studies.plan import plan
    from marketsim.studies.results import read_run
    from marketsim.studies.run import run
    from marketsim.studies.single_day import clear
    from marketsim.studies.sweep import sweep

# Imported on first use, so that `marketsim --help` does not wait for the solvers.
_HOMES = {
    "Case": "inputs.cases.case",
    "Design": "agents.designs",
    "DeviceKind": "fleets.device",
    "InputError": "errors",
    "Market": "studies.market",
    "Scenario": "scenario.scenario",
    "Settings": "market.settings",
    "SolverError": "errors",
    "Strategy": "agents.strategies",
    "clear": "studies.single_day",
    "compare": "studies.compare",
    "plan": "studies.plan",
    "plot": "report.pages",
    "read_case": "inputs.cases.case",
    "read_run": "studies.results",
    "read_scenario": "inputs.loading",
    "run": "studies.run",
    "sweep": "studies.sweep",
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
