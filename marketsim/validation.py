"""Check input against a pydantic record, and say what is wrong in users' terms."""

import re
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from marketsim.errors import InputError, suggest

R = TypeVar("R", bound=BaseModel)
Location = tuple[str | int, ...]


def field_names(record: type[BaseModel]) -> list[str]:
    return [info.alias or name for name, info in record.model_fields.items()]


def explain(error: ValidationError, record: type[BaseModel]) -> Iterator[tuple[Location, str]]:
    """Each fault's place in the input, and a sentence about it."""
    merged: dict[Location, list[str]] = {}
    details = error.errors()
    for detail in details:
        location, owner = _follow(record, detail["loc"])
        kind = detail["type"]
        given = detail["input"]
        message = detail["msg"]
        if kind == "extra_forbidden":
            sentence = f"this key is not known. {suggest(str(location[-1]), field_names(owner))}"
        elif kind == "missing":
            sentence = "this is missing. Add it."
        elif kind == "value_error":
            sentence = message.removeprefix("Value error, ")
            if named := re.match(r"(\w+): (.*)", sentence, re.DOTALL):  # a validator names the field at fault
                location, sentence = (*location, named[1]), named[2]
        elif kind == "literal_error" and len(choices := re.findall(r"'([^']*)'", detail["ctx"]["expected"])) > 1:
            sentence = f"{given!r} is not known. {suggest(str(given), choices)}"
        elif kind in ("model_type", "dict_type", "model_attributes_type"):
            sentence = f"{given!r:.60} will not do: it should be `key: value` lines, indented below this key."
        elif kind in ("tuple_type", "list_type"):
            sentence = f"{given!r:.60} will not do: it should be a list in square brackets."
        elif kind == "int_from_float":
            sentence = f"{given!r:.60} will not do: it should be a whole number."
        else:
            sentence = f"{given!r:.60} will not do: {message.replace('Input should', 'it should')}."
            if isinstance(given, str) and re.fullmatch(r"-?\d+,\d+", given):
                sentence += " Write decimals with a point."
        merged.setdefault(location, []).append(sentence)
    for location, sentences in merged.items():
        # One value can fail each member of a union. A fault further inside it says more.
        if not any(len(other) > len(location) > 0 and other[: len(location)] == location for other in merged):
            others = [sentence.partition("will not do: ")[2] for sentence in sentences[1:]]
            yield location, " Or ".join([sentences[0], *filter(None, others)])


def _follow(record: type[BaseModel], path: Location) -> tuple[Location, type[BaseModel]]:
    """Drop the names of union members from a pydantic location, and find the record that holds its last key."""
    location: list[str | int] = []
    owner = record
    kinds: list[Any] = [record]
    for part in path:
        if len(kinds) > 1:
            kinds = [k for k in kinds if getattr(k, "__name__", "?") in str(part)] or [str]
            continue
        location.append(part)
        if isinstance(kinds[0], type) and issubclass(kinds[0], BaseModel):
            owner = kinds[0]
            info = next((f for name, f in owner.model_fields.items() if part in (name, f.alias)), None)
            kinds = members(info.annotation if info else str)
        else:
            inner = [arg for arg in get_args(kinds[0]) if arg is not ...]
            kinds = members(inner[-1] if inner else str)
    return tuple(location), owner


def members(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [m for arg in get_args(annotation) if arg is not type(None) for m in members(arg)]
    return [annotation]


def as_input_error(error: ValidationError, record: type[BaseModel], where: Callable[[Location], str]) -> InputError:
    return InputError(*(f"{where(location)}: {text}" for location, text in explain(error, record)))


def validate(record: type[R], data: object, where: Callable[[Location], str]) -> R:
    try:
        return record.model_validate(data)
    except ValidationError as error:
        raise as_input_error(error, record, where) from None


@dataclass(frozen=True)
class Document:
    """Nested keys and values, and where each came from, for messages."""

    path: Path
    data: dict[str, Any]
    lines: dict[Location, int] = field(default_factory=dict)
    changes: dict[Location, str] = field(default_factory=dict)
    """Values that were set from outside the file → how, such as `--set days`."""

    def where(self, location: Location) -> str:
        dotted = ".".join(map(str, location))
        for changed, how in reversed(self.changes.items()):
            if location[: len(changed)] == changed:
                return how if how.endswith(f" {dotted}") else f"{how}, key {dotted}"
        for changed, how in reversed(self.changes.items()):
            if location and changed[: len(location)] == location and location not in self.lines:
                return how
        line = next((self.lines[location[:n]] for n in range(len(location), 0, -1) if location[:n] in self.lines), None)
        return f"{self.path}" + (f", line {line}" if line else "") + (f", key {dotted}" if dotted else "")

    def as_record(self, record: type[R], newest_format: int = 1) -> R:
        if isinstance(version := self.data.get("format"), int) and version > newest_format:
            raise InputError(f"{self.where(('format',))}: format {version} is newer than this marketsim. Upgrade it.")
        return validate(record, self.data, self.where)
