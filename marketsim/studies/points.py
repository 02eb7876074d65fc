"""A study's points as tasks, checked before any of them runs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from marketsim.agents.setup import Setup
from marketsim.errors import InputError, some
from marketsim.inputs.bundled import examples, is_case, locate
from marketsim.inputs.cases import read_case
from marketsim.inputs.documents import read_document
from marketsim.inputs.loading import load_scenario
from marketsim.inputs.text import content_hash
from marketsim.market.case import Case
from marketsim.market.rebound import Rebound
from marketsim.market.settings import Settings, check_settings
from marketsim.scenario.overrides import with_overrides
from marketsim.scenario.study import Study
from marketsim.schema import Record
from marketsim.studies import designs
from marketsim.studies.cluster import Task
from marketsim.studies.measure import measure_case, measure_scenario
from marketsim.validation import Location, validate

Point = dict[str, Any]


class CaseChanges(Record):
    rebound: Rebound = Rebound()
    clearing: Settings = Settings()
    shedding_price: float | None = None


class Plan:
    def __init__(self, path: str | Path) -> None:
        self.document = read_document(locate(path))
        study = self.document.as_record(Study)
        self.study = study.model_copy(
            update={"name": study.name or self.document.path.stem, "seeds": study.seeds[: 1 if study.case else None]}
        )
        self.points = designs.list_points(self.study)
        self.kind = "case" if study.case else "scenario"
        self.source = self._find_source(str(study.case or study.scenario))
        self.case = read_case(self.source) if study.case else None
        self.hashes = {"source": content_hash(self.source)}
        for point in self._trial_points():
            try:
                self.currency = self.prepare(study.set | point, study.seeds[0]).currency
            except InputError as error:
                raise InputError(*self._blame(point, error.faults)) from None

    def _find_source(self, name: str) -> Path:
        beside, where = self.document.path.parent / name, self.document.where((self.kind,))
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

    def prepare(self, changes: Point, seed: int) -> Case | Setup:
        if self.case is None:
            loaded = load_scenario(self.source, changes | {"seed": seed})
            self.hashes |= {"source": content_hash(self.source)} | loaded.hashes
            return loaded.setup
        asked = validate(CaseChanges, with_overrides({}, changes), lambda at: f"for a case, {'.'.join(map(str, at))}")
        price = self.case.shedding_price if asked.shedding_price is None else asked.shedding_price
        case = replace(
            asked.rebound.on_case(self.case),
            settings=self.case.settings.overridden_by(asked.clearing),
            shedding_price=price,
        )
        check_settings(case.settings, case.feeder)
        return case

    def task(self, point: Point, seed: int) -> Task:
        """A scenario's files are read for each task, so an edit between two of them would mix two studies."""
        known = dict(self.hashes)
        try:
            prepared = self.prepare(self.study.set | point, seed)
        except InputError as error:  # values that are fine alone can clash
            return partial(_fail, error)
        if changed := [self.source if name == "source" else name for name in known if known[name] != self.hashes[name]]:
            raise InputError(f"{some(changed)} changed while the study ran. Undo that, and start it again to go on.")
        paired = self.study.response == "dr_value"
        if isinstance(prepared, Case):
            return partial(measure_case, prepared, paired)
        return partial(measure_scenario, prepared, paired)


def _fail(error: Exception) -> None:
    raise error
