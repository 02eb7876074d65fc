"""Networks, series, classes and functions in a scenario.

Each becomes the bytes that its file would hold. So it meets the same checks as a file, the caller's object is never
touched again, and a run can hash it, send it to a worker and store it.
"""

import copy
import datetime
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from marketsim.agents.designs import DESIGNS, Design
from marketsim.agents.plugins import name_of
from marketsim.agents.strategies import STRATEGIES, Strategy
from marketsim.errors import InputError
from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.device import DeviceKind
from marketsim.grid.tap_changers import with_bands_as_columns
from marketsim.scenario.files import Attachment
from marketsim.scenario.pickling import plugin_text
from marketsim.validation import Location

BASES = {"device": DeviceKind, "strategy": Strategy, "design": Design}


def as_it_is_now(attached: Attachment) -> Attachment:
    """What a class reads may have changed since it was given, and what runs must be what is stored."""
    return replace(attached, data=plugin_text(attached.original).encode()) if attached.original else attached


def is_network(value: object) -> bool:
    return "pandapower" in sys.modules and isinstance(value, sys.modules["pandapower"].pandapowerNet)


class Attacher:
    """Turns what a user passes into plain values, in which each object is the name of its attachment."""

    def __init__(self, attachments: Mapping[str, Attachment]) -> None:
        self.attachments = dict(attachments)
        self.plugins: dict[str, type] = {}

    def plain(self, value: Any, at: Location) -> Any:
        if is_network(value):
            name = self._attach("grid", ".json", _network_json(value))
            return {"file": name} if at == ("grid",) else name
        if isinstance(value, pd.DataFrame) and "sessions" in at:
            name = self._attach(_dotted(at), ".csv", value.to_csv(index=False, lineterminator="\n"))
            return name if at[-1] == "file" else {"file": name}
        if isinstance(value, pd.Series | pd.DataFrame):
            return self._series(value, at)
        if isinstance(value, type):
            return self._class(value, at)
        if callable(value) and at[0] == "constraints":
            name = self._attach(f"constraint {at[-1]}", ".py", plugin_text(value), value)
            return [name] if len(at) == 1 else name
        if isinstance(value, BaseModel):
            if isinstance(value, DeviceKind | Strategy | Design):
                raise InputError(f"{_dotted(at)}: give the class itself, and its values as parameters beside it.")
            return self.plain(value.model_dump(exclude_unset=True), at)
        if isinstance(value, Mapping):
            keys = {"file" if is_network(item) else str(key): item for key, item in value.items()}
            return {key: self.plain(item, (*at, key)) for key, item in keys.items()}
        if isinstance(value, list | tuple | np.ndarray):
            return [self.plain(item, (*at, k)) for k, item in enumerate(value)]
        if isinstance(value, datetime.date):
            return value.isoformat()[:19]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return value.item() if isinstance(value, np.generic) else value

    def _attach(self, label: str, suffix: str, text: str, original: Any = None) -> str:
        name = f"<{label}>"
        self.attachments[name] = Attachment(name, suffix, text.encode(), original)
        return name

    def _series(self, value: pd.Series | pd.DataFrame, at: Location) -> Any:
        if at in (("loads",), ("generation",)):
            key = "profile" if isinstance(value, pd.Series) else "series"
            return {key: self._series(value, (*at, key))}
        table = value.to_frame(value.name or "value") if isinstance(value, pd.Series) else value.copy()
        if isinstance(table.index, pd.PeriodIndex):
            table = table.to_timestamp()
        if not isinstance(table.index, pd.DatetimeIndex):
            raise InputError(
                f"{_dotted(at)}: the index must hold the times. Set one, such as "
                "pd.date_range('2024-01-01', periods=len(values), freq='h', tz='Europe/Berlin')."
            )
        table = table.rename(columns=lambda name: f"column {name}" if not isinstance(name, str) else name)
        if at[-1] == "series":  # here the columns are units' names, which may be numbers
            table.columns = value.columns if isinstance(value, pd.DataFrame) else [value.name]
        table.index = pd.Index([time.isoformat() for time in table.index], name="time")
        name = self._attach(_dotted(at).removesuffix(".file"), ".csv", table.to_csv(lineterminator="\n"))
        return name if at[-1] == "file" else {"file": name}

    def _class(self, kind: type, at: Location) -> str:
        role = "design" if at[:2] == ("plan", "designs") else str(at[-1])
        if not issubclass(kind, BASES.get(role, ())):
            raise InputError(
                f"{_dotted(at)}: the class {kind.__name__} will not do. A `device` may be a subclass of "
                "marketsim.DeviceKind, a `strategy` one of marketsim.Strategy, and a `design` one of marketsim.Design."
            )
        name = name_of(kind)
        if kind not in (*KINDS.values(), *STRATEGIES.values(), *DESIGNS.values()):
            file = self._attach(f"{role} {name}", ".py", plugin_text(kind), kind)
            if self.plugins.setdefault(file, kind) is not kind:
                raise InputError(f"{_dotted(at)}: another class is also called '{name}'. Give each its own `name`.")
        return name


def _dotted(at: Location) -> str:
    return ".".join(map(str, at))


def _network_json(net: Any) -> str:
    """Without results, which would make a network that was solved since look changed."""
    import pandapower

    bare = copy.deepcopy(net)
    for table in [name for name in bare if name.startswith("res_") and isinstance(bare[name], pd.DataFrame)]:
        bare[table] = pd.DataFrame()
    bare["converged"] = bare["OPF_converged"] = False
    if len(bare.get("controller", ())):
        with_bands_as_columns(bare)
        bare.controller["object"] = None  # they do not run here, and may be of classes that cannot be read back
    return pandapower.to_json(bare)
