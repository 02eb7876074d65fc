"""Flexibility markets in distribution grids. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from marketsim.agents.strategies import Strategy
    from marketsim.clearing.clear import clear
    from marketsim.errors import InputError, SolverError
    from marketsim.fleets.device import DeviceKind
    from marketsim.inputs.cases import read_case
    from marketsim.market.settings import Settings
    from marketsim.report.pages import write_report
    from marketsim.store.cases import write_case
    from marketsim.studies.compare import compare
    from marketsim.studies.run import read_run, run
    from marketsim.studies.sweep import sweep

# Imported on first use, so that `marketsim --help` does not wait for the solvers.
_HOMES = {
    "DeviceKind": "fleets.device",
    "InputError": "errors",
    "Settings": "market.settings",
    "SolverError": "errors",
    "Strategy": "agents.strategies",
    "clear": "clearing.clear",
    "compare": "studies.compare",
    "read_case": "inputs.cases",
    "read_run": "studies.run",
    "run": "studies.run",
    "sweep": "studies.sweep",
    "write_case": "store.cases",
    "write_report": "report.pages",
}
__all__ = [
    "DeviceKind",
    "InputError",
    "Settings",
    "SolverError",
    "Strategy",
    "clear",
    "compare",
    "read_case",
    "read_run",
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
