"""Users' own device kinds, strategies and designs. A plug-in is Python code, and loading it runs it."""

import sys
import traceback
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

from marketsim.agents.designs import DESIGNS, Design
from marketsim.agents.strategies import STRATEGIES, Strategy
from marketsim.errors import InputError
from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.interface import Kind
from marketsim.market.rules import NO_MARKET

if TYPE_CHECKING:  # Pyomo takes more than a second to import
    from marketsim.clearing.problem.whole_day import Constraint

T = TypeVar("T")


@dataclass(frozen=True)
class Plugin:
    """Held as source text, so that it can travel to workers that share no disk."""

    filename: str
    source: str
    original: Any = field(default=None, compare=False)
    """The class or function that the text was made from, which its own process goes on using."""

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Plugin, (self.filename, self.source)


def name_of(kind: type) -> str:
    """A subclass without a name of its own must not pass for its parent."""
    return vars(kind).get("name", kind.__name__)


@cache
def load_plugin(plugin: Plugin) -> ModuleType:
    module = ModuleType(f"marketsim_plugin_{sha256(plugin.source.encode()).hexdigest()[:12]}")
    sys.modules[module.__name__] = module
    try:
        exec(compile(plugin.source, plugin.filename, "exec"), vars(module))
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == plugin.filename
        ]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(
            f"{plugin.filename}, line {line}: the plug-in fails with {type(error).__name__}: {error}"
        ) from error
    return module


def constraint_of(plugin: Plugin) -> "Constraint":
    if function := plugin.original or getattr(load_plugin(plugin), "add_constraints", None):
        return function
    raise InputError(f"{plugin.filename}: the file defines no add_constraints(model). Add that function.")


def _with_plugins(bundled: dict[str, type[T]], base: type[T], plugins: tuple[Plugin, ...]) -> dict[str, type[T]]:
    values = [value for plugin in plugins if not plugin.original for value in vars(load_plugin(plugin)).values()]
    named = [value for value in values if isinstance(value, type) and "name" in vars(value)]
    own = [*named, *(plugin.original for plugin in plugins if plugin.original)]
    return bundled | {name_of(kind): kind for kind in own if issubclass(kind, base)}


def device_kinds(plugins: tuple[Plugin, ...]) -> dict[str, type[Kind]]:
    return _with_plugins(KINDS, Kind, plugins)


def strategies(plugins: tuple[Plugin, ...]) -> dict[str, type[Strategy]]:
    return _with_plugins(STRATEGIES, Strategy, plugins)


def designs(plugins: tuple[Plugin, ...]) -> dict[str, type[Design]]:
    """Studies play the bundled ones by name, so none may be replaced."""
    found = _with_plugins(DESIGNS, Design, plugins)
    for name, design in found.items():
        if name == NO_MARKET or design is not DESIGNS.get(name, design):
            raise InputError(
                f"the design {design.__name__} is called '{name}', which is taken. Give it another `name`."
            )
    return found
