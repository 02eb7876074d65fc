"""A study's points as tasks, checked before any of them runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from marketsim.agents.designs import DESIGNS
from marketsim.agents.setup import Setup
from marketsim.errors import InputError, some
from marketsim.inputs.bundled import HOME, examples, is_case, locate
from marketsim.inputs.cases.case import as_case
from marketsim.inputs.documents import read_document
from marketsim.inputs.loading import as_scenario, load_scenario
from marketsim.inputs.tables.text import content_hash
from marketsim.market.case import CaseData
from marketsim.market.rebound import Rebound
from marketsim.market.settings import Settings, check_settings
from marketsim.scenario.attachments import BASES, Attacher, is_network
from marketsim.scenario.files import Attachment, File
from marketsim.scenario.overrides import with_overrides
from marketsim.scenario.plausibility import MENU_KEYS, TARIFF_RULES
from marketsim.scenario.scenario import Scenario
from marketsim.scenario.study import Study
from marketsim.schema import Record
from marketsim.store import given
from marketsim.store.cases import case_files
from marketsim.store.folder import ResultFolder
from marketsim.store.migrations import EARLIER_BUNDLED
from marketsim.studies.cluster.tasks import identity
from marketsim.studies.cluster.workers import Task
from marketsim.studies.sweep import designs
from marketsim.studies.sweep.measure import measure_case, measure_picked, measure_scenario
from marketsim.validation import Document, Location, validate

Point = dict[str, Any]
KEYS_OF_BLOCKS = (
    *(f"rebound.{key}" for key in (*MENU_KEYS, "price_spread_scale")),
    *(f"market.{key}" for key in (*TARIFF_RULES, "design*", "under_delivery")),
    "aggregators.*.strategy*",
    "aggregators.*.menu*",
    "clearing.effort",
    "clearing.search_seed",
)
"""Patterns of the keys that change nothing where no block is sold."""


@dataclass(frozen=True)
class Picks:
    dates: list[str]
    congested: set[str]
    """All dates on which a limit would be broken if nobody acted."""


class CaseChanges(Record):
    rebound: Rebound = Rebound()
    clearing: Settings = Settings()
    shedding_price: float | None = None


class Points:
    """A study's points. An object among its values, such as a class, stands in them as a label."""

    def __init__(self, study: str | Path | Mapping[str, Any], resumed: ResultFolder | None = None) -> None:
        self.objects: dict[str, Any] = {}
        self.document, in_memory = self._read(study)
        spec = self.document.as_record(Study)
        self.study = spec.model_copy(
            update={
                "name": spec.name or self.document.path.stem.replace("Study", "study"),
                "seeds": spec.seeds[: 1 if spec.case else None],
            }
        )
        self.points = designs.list_points(self.study)
        self.kind = "case" if spec.case else "scenario"
        self.paths = [self.document.path]
        self.files = dict[str, File]()
        self.notes = dict[str, None]()
        self.source = self._open(in_memory or self._find_source(str(spec.case or spec.scenario)))
        if resumed and self.kind == "scenario" and self.paths[-1].parent == HOME:
            self._as_it_began(resumed)
        for point in self._trial_points():
            try:
                prepared = self.prepare(spec.set | point, spec.seeds[0])
            except InputError as error:
                raise InputError(*self._blame(point, error.faults)) from None
            self.currency = prepared.currency
            if isinstance(prepared, Setup) and isinstance(spec.pick_days, tuple):
                self._numbers(prepared, list(map(str, spec.pick_days)))

    def _read(self, study: str | Path | Mapping[str, Any]) -> tuple[Document, Scenario | CaseData | None]:
        if isinstance(study, str | Path):
            return read_document(locate(study)), None
        if not isinstance(study, Mapping):
            raise InputError(f"A {type(study).__name__} is no study. Give a file, or the keys of one.")
        data, in_memory = {"format": 1, **study}, None
        for key in ("scenario", "case"):
            if isinstance(source := data.get(key), Scenario | CaseData):
                del data[key]
                data["case" if isinstance(source, CaseData) else "scenario"], in_memory = "in memory", source
        return Document(Path("Study"), self._labelled(data)), in_memory

    def _labelled(self, value: Any) -> Any:
        if isinstance(value, pd.Series | pd.DataFrame | type) or is_network(value):
            attacher = Attacher({})
            roles = (role for role, base in BASES.items() if isinstance(value, type) and issubclass(value, base))
            plain = attacher.plain(value, (next(roles, "strategy"),))
            digest = identity([content_hash(file) for file in attacher.attachments.values()])[:8]
            label = plain if isinstance(value, type) else f"{getattr(value, 'name', None) or 'object'} #{digest}"
            if isinstance(value, type):
                label, value = self._named_apart(label, value)
            self.objects[label] = value
            return label
        if isinstance(value, Mapping):
            return {key: self._labelled(item) for key, item in value.items()}
        if isinstance(value, list | tuple | range | np.ndarray):
            return [self._labelled(item) for item in value]
        return Attacher({}).plain(value, ("value",))

    def _named_apart(self, name: str, kind: type) -> tuple[str, type]:
        """Classes from one factory share their name, so a later one is played as a subclass with a number."""
        label, number = name, 1
        while (known := self.objects.get(label)) is not None:
            if known is kind or (number > 1 and known.__bases__ == (kind,)):
                return label, known
            number += 1
            label = f"{name} ({number})"
        own = {"name": label, "__module__": kind.__module__, "__doc__": kind.__doc__}
        return label, kind if number == 1 else type(kind.__name__, (kind,), own)

    def _open(self, source: Path | Scenario | CaseData) -> Scenario | CaseData:
        if isinstance(source, Path):
            self.paths.append(source)
            self.hashes = {"source": content_hash(source)}
        else:
            self.hashes = {
                "source": identity(case_files(source) if isinstance(source, CaseData) else source.document.data)
            }
        try:
            return as_case(source) if self.kind == "case" else as_scenario(cast(Scenario, source))
        except InputError as error:
            raise InputError(*(f"{self.document.where((self.kind,))}: {fault}" for fault in error.faults)) from None

    def _as_it_began(self, folder: ResultFolder) -> None:
        """A bundled scenario may have changed with marketsim, which is not the user's doing."""
        began = folder.manifest().get("inputs", {})
        source_hash = began.get("files", {}).get("source")
        stored = folder.path / "given/scenario.yaml"
        if source_hash == self.hashes["source"] or began.get("study", {}).get("scenario") != self.study.scenario:
            return
        if source_hash in EARLIER_BUNDLED:
            self.source = as_scenario(cast(Scenario, self.source), EARLIER_BUNDLED[source_hash])
        elif stored.exists():
            self.source = Scenario.from_document(replace(read_document(stored), path=self.paths[-1]))
        else:
            return
        self.hashes["source"] = source_hash

    def _find_source(self, name: str) -> Path:
        beside = self.document.path.parent / name
        where = self.document.where((self.kind,))
        try:
            source = locate(beside if beside.exists() or name not in examples() else examples()[name])
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if (found := "case" if is_case(source) else "scenario") != self.kind:
            raise InputError(f"{where}: '{name}' is a {found}. Write `{found}: {name}`.")
        return source

    def _trial_points(self) -> Iterator[Point]:
        """Every listed value. Of a range, both ends and a fraction if it has one, which not every key takes."""
        for key, parameter in self.study.parameters.items():
            values = list(parameter.values or (parameter.at(0), parameter.at(1)))
            if not parameter.values:
                values += [point[key] for point in self.points if point.get(key, 0) % 1][:1]
            yield from (self.points[0] | {key: value} for value in values)

    def _blame(self, point: Point, faults: tuple[str, ...]) -> list[str]:
        """Put the faults on the first line of the study that causes any of them alone."""
        suspects: dict[Location, Point] = {(self.kind,): {}, ("set",): self.study.set}
        suspects |= {("parameters", key): self.study.set | {key: value} for key, value in point.items()}
        for location, changes in suspects.items():
            try:
                self.prepare(changes, self.study.seeds[0])
            except InputError as error:
                if own := [fault for fault in faults if fault in error.faults]:
                    return [f"{self.document.where(location)}: {fault}{self._advice(location, fault)}" for fault in own]
        values = ", ".join(f"{key} = {value}" for key, value in point.items())
        return [f"{self.document.where(('parameters',))}: with {values}: {fault}" for fault in faults]

    def _advice(self, location: Location, fault: str) -> str:
        parameter = self.study.parameters.get(str(location[-1]))
        if location[-1] in Rebound.model_fields:
            return f" Write `rebound.{location[-1]}`."
        return " Add `whole: true` to the range." if parameter and not parameter.values and "whole" in fault else ""

    def prepare(self, changes: Point, seed: int) -> CaseData | Setup:
        if isinstance(self.source, Scenario):
            folder = self.source.home if self.document.lines else Path.cwd()
            loaded = load_scenario(self.source.changed(_renamed(changes, self.objects) | {"seed": seed}, None, folder))
            for name, file in loaded.files.items():
                if (
                    not isinstance(file, Path)
                    and file is not self.source.attachments.get(name)
                    and file.suffix not in (".py", ".dss")
                ):
                    continue  # an object of one point, whose label holds its hash
                written = self._as_written(name)
                if isinstance(file, Attachment) and file.original and written in self.files:
                    continue  # a class counts as it was when the study began
                self.files[written], self.hashes[written] = file, loaded.hashes[name]
            self.notes |= dict.fromkeys(loaded.notes)
            return loaded.setup
        asked = validate(CaseChanges, with_overrides({}, changes), lambda at: f"for a case, {'.'.join(map(str, at))}")
        price = self.source.shedding_price if asked.shedding_price is None else asked.shedding_price
        case = replace(
            asked.rebound.on_case(self.source),
            settings=self.source.settings.overridden_by(asked.clearing),
            shedding_price=price,
        )
        check_settings(case.settings, case.feeder)
        case.check_shedding_price()
        return case

    def _as_written(self, name: str) -> str:
        """A file that a point names has become an absolute path."""
        assert isinstance(self.source, Scenario)
        path, home = Path(name), self.source.home.absolute()
        return path.relative_to(home).as_posix() if path.is_relative_to(home) else name

    def given_files(self) -> dict[str, str | bytes]:
        """The study and all that it needs, for the folder of its results."""
        study = self.study.model_dump(mode="json", exclude_defaults=True)
        if isinstance(self.source, CaseData):
            files = {f"given/case/{name}": text for name, text in case_files(self.source).items()}
            return {**files, "given/study.yaml": given.as_yaml(study | {"case": "case"})}
        attacher = Attacher({})
        for label, value in self.objects.items():
            if not isinstance(value, type):
                plain = attacher.plain(value, (label,))
                study = _renamed(study, {label: plain})
        contents, names = given.copy_files(self.files | attacher.attachments)
        keys = given.scenario_keys(self.source, names)
        if classes := [new for old, new in names.items() if old.startswith(tuple(f"<{role} " for role in BASES))]:
            keys["plugins"] = list(dict.fromkeys([*keys.get("plugins", ()), *classes]))
        study = _renamed(study, names) | {"scenario": "scenario.yaml"}
        return contents | {"given/scenario.yaml": given.as_yaml(keys), "given/study.yaml": given.as_yaml(study)}

    def task(self, point: Point, seed: int, picks: Picks | None, *, twin: bool = False) -> Task:
        """A scenario's files are read for each task, so an edit between two of them would mix two studies."""
        known = dict(self.hashes)
        if twin and self.kind == "scenario":
            point = point | {"market.design": "no-dr", "market.design_parameters": {}}
        try:
            prepared = self.prepare(self.study.set | point, seed)
        except InputError as error:  # values that are fine alone can clash
            return partial(_fail, error)
        if changed := [name for name in known if known[name] != self.hashes[name]]:
            raise InputError(f"{some(changed)} changed while the study ran. Undo that, and start it again to go on.")
        if isinstance(prepared, CaseData):
            return partial(measure_case, replace(prepared, offers=()) if twin else prepared)
        if picks is None:
            return partial(measure_scenario, prepared)
        congested = [k for k, day in enumerate(prepared.days) if str(day.date) in picks.congested]
        return partial(measure_picked, prepared, self._numbers(prepared, picks.dates), congested)

    def _numbers(self, setup: Setup, dates: list[str]) -> list[int]:
        played = {str(day.date): k for k, day in enumerate(setup.days)}
        if outside := [date for date in dates if date not in played]:
            raise InputError(
                f"{self.document.where(('pick_days',))}: the scenario's days do not include {some(outside)}. "
                "Change start or days under `set`."
            )
        return [played[date] for date in dates]


def twin_of(point: Point) -> Point:
    """The changes that can matter where no block is sold."""
    idle = [*KEYS_OF_BLOCKS, *(f"market.{key}" for design in DESIGNS.values() for key in design.own_rules)]
    return {key: value for key, value in point.items() if not any(fnmatchcase(key, pattern) for pattern in idle)}


def _fail(error: Exception) -> None:
    raise error


def _renamed(value: Any, names: Mapping[str, Any]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    return names.get(value, value) if isinstance(value, str) else value
