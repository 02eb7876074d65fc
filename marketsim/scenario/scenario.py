"""A scenario as an object: read from a file, or made in memory, and changed by dotted key."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from marketsim.errors import InputError
from marketsim.scenario.attachments import Attacher
from marketsim.scenario.files import Attachment
from marketsim.scenario.overrides import file_places, places
from marketsim.scenario.schema import ScenarioKeys
from marketsim.summary import Summarised, count
from marketsim.validation import Document, Location

IN_MEMORY = Path("Scenario")


class Scenario(Summarised):
    """The input of a simulation. It takes the keys of a scenario file, and has them as attributes.

    A pandapower network may stand for `grid`, a Series or DataFrame with a time index for any time series, and a
    class for a `device`, `strategy` or `design`. Networks and series are copied, so later changes to them do not
    reach it.
    """

    document: Document
    attachments: dict[str, Attachment]
    resolved: ScenarioKeys
    origin: Path
    """The working folder in which it was read."""

    def __init__(self, **keys: Any) -> None:
        self._set(Document(IN_MEMORY, {"format": 1}), Path.cwd(), {}, keys, None, Path.cwd())

    @classmethod
    def from_document(cls, document: Document, overrides: Mapping[str, Any] | None = None, how: str = "") -> "Scenario":
        scenario = cls.__new__(cls)
        scenario._set(document, Path.cwd(), {}, overrides or {}, how, Path.cwd())
        return scenario

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> "Scenario":
        """A copy with other values, by dotted key: `replace({"loads.scale": 0.8}, days=2)`."""
        return self.changed({**(changes or {}), **keys}, "replace", Path.cwd())

    def changed(self, changes: Mapping[str, Any], how: str | None, folder: Path) -> "Scenario":
        """Messages name a changed key after `how`. A path in a change is relative to `folder`."""
        scenario = type(self).__new__(type(self))
        scenario._set(self.document, self.origin, self.attachments, changes, how, folder)
        return scenario

    def _set(
        self,
        document: Document,
        origin: Path,
        attachments: Mapping[str, Attachment],
        changes: Mapping[str, Any],
        how: str | None,
        folder: Path,
    ) -> None:
        data = copy.deepcopy(document.data)
        attacher = Attacher(attachments)
        changed = dict[Location, str]()
        for dotted, value in changes.items():
            label = f"{how} {dotted}".lstrip() if how is not None else ""
            for node, key, location in places(data, str(dotted), label):
                node[key], changed[location] = attacher.plain(value, location), label
        if attacher.plugins:
            data["plugins"] = list(dict.fromkeys([*data.get("plugins", ()), *attacher.plugins]))
        home = origin / document.path.parent
        for node, key, location in file_places(data):
            if node[key] not in attacher.attachments and any(location[: len(at)] == at for at in changed):
                node[key] = _anchored(node[key], folder, home)
        labels = document.changes | {at: label for at, label in changed.items() if label}
        document = replace(document, data=data, changes=labels)
        named = {node[key] for node, key, _ in file_places(data)}
        vars(self).update(
            document=document,
            origin=origin,
            attachments={name: one for name, one in attacher.attachments.items() if name in named},
            resolved=document.as_record(ScenarioKeys),
        )

    @property
    def home(self) -> Path:
        """The folder that its file names start from, however the working folder has changed."""
        folder = self.document.path.parent
        return folder if self.origin == Path.cwd() else self.origin / folder

    @property
    def name(self) -> str:
        return self.resolved.name or self.document.path.stem.replace("Scenario", "scenario")

    def __getattr__(self, key: str) -> Any:
        if key not in ScenarioKeys.model_fields:
            raise AttributeError(f"A scenario has no key '{key}'.")
        return getattr(self.resolved, key)

    def __setattr__(self, key: str, value: object) -> None:
        raise InputError(f"A scenario does not change. Make another with scenario.replace({key}=...).")

    def __dir__(self) -> list[str]:
        return [*ScenarioKeys.model_fields, "replace"]

    def in_short(self) -> list[str]:
        keys, grid = self.resolved, self.resolved.grid
        source = grid.network or grid.simbench or Path(grid.file or grid.tables or grid.opendss or "").name
        return [
            (
                f"Scenario {self.name}: {count(keys.days, 'day')} from {keys.start}, in steps of "
                f"{keys.step_minutes} minutes"
            ),
            (
                f"grid {source}, {count(len(keys.aggregators), 'aggregator')}, "
                f"{count(len(keys.generators), 'added generator')}"
            ),
            f"design {keys.market.design}, model {keys.clearing.model}, seed {keys.seed}",
        ]


def _anchored(name: str, folder: Path, home: Path) -> str:
    """A name that only the scenario's own folder knows stays relative to that."""
    path = Path(name.replace("\\", "/")).expanduser()
    return name if not (folder / path).exists() and (home / path).exists() else str((folder / path).absolute())
