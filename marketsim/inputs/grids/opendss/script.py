"""An OpenDSS master file as a list of commands that only define the circuit, with all the files that it names inlined.

A master file is a program. What would show, save or solve is never run, and OpenDSS itself opens no file.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from marketsim.errors import InputError
from marketsim.grid.phases.engine import Command, command_names
from marketsim.inputs.grids.opendss.arrays import Property, find_file, inlined, unquoted
from marketsim.inputs.tables.text import decode, read_bytes

VALUE = r"\"[^\"]*\"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+"
TOKEN = re.compile(rf"(!|//)|({VALUE})(?:\s*=\s*({VALUE}|))?")
DEFINING = (
    *("new", "edit", "batchedit", "enable", "disable", "open", "close", "reconductor", "var"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses"),
)
CHANGING = (
    *("allocateloads", "makeposseq", "reduce", "remove", "distribute"),
    *("estimate", "rephase", "obfuscate", "rotate"),
)
"""These change the circuit by a solution or through files, which marketsim does not follow."""
OPTIONS = (
    *("frequency", "loadmult", "voltagebases", "allowduplicates", "genmult", "allocationfactors", "cktmodel"),
    *("basefrequency", "cfactors", "defaultbasefrequency", "earthmodel", "longlinecorrection"),
)
"""Those of `set` that bear on the circuit."""
METERS = ("monitor", "energymeter", "sensor")
SHAPES = ("daily", "yearly", "duty")
MOST_DEPTH = 30


@dataclass
class Statement:
    """One command, with its continuation lines."""

    verb: str
    target: str
    properties: list[Property]
    where: str

    @property
    def kind(self) -> str:
        """Of the element that it is about, such as `line`."""
        return unquoted(self.target).partition(".")[0].casefold()

    @property
    def command(self) -> Command:
        words = (f"{name}={value}" if name else value for name, value in self.properties)
        return Command(" ".join(filter(None, [self.verb, self.target, *words])), self.where)


@dataclass
class Script:
    statements: list[Statement] = field(default_factory=list)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    """Commands, options and meters that are not run."""

    @property
    def text(self) -> str:
        """A master file that needs no other, and that reads as the same script."""
        lines = [statement.command.text for statement in self.statements]
        lines += [f"setbusxy bus='{bus}' x={x!r} y={y!r}" for bus, (x, y) in self.places.items()]
        return "".join(f"{line}\n" for line in ["clear", *lines])


def read_script(path: Path, text: str | None = None) -> Script:
    reader = _Reader(path.parent)
    reader.read(path, decode(path, read_bytes(path)) if text is None else text, depth=0)
    if not any(statement.kind == "circuit" for statement in reader.script.statements):
        raise InputError(f"{path}: this file defines no circuit. Name the master file, which has `New Circuit`.")
    return reader.script


def _properties(line: str) -> list[Property]:
    found = []
    for comment, first, second in (match.groups() for match in TOKEN.finditer(line)):
        if comment:
            break
        found.append(("", first) if second is None else (first, second or '""'))
    return found


def _lines(text: str) -> Iterator[tuple[int, list[Property]]]:
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        in_comment |= line.lstrip().startswith("/*")
        if not in_comment and (properties := _properties(re.sub(r"^\s*~", "~ ", line))):
            yield number, properties
        in_comment &= "*/" not in line


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.script = Script()
        self.verbs = command_names()
        self.latest: Statement | None = None
        """The one that a continuation line adds to."""

    def read(self, path: Path, text: str, depth: int) -> None:
        for number, ((name, first), *properties) in _lines(text):
            where = f"{path}, line {number}"
            if name.count(".") >= 2:  # line.a.length=3
                target, _, own = name.rpartition(".")
                self._define(Statement("edit", target, [(own, first), *properties], where))
            elif name:
                self._continue([(name, first), *properties], where)
            elif verb := self._verb(first.casefold()):
                self._obey(verb, properties, where, depth)
            else:
                raise InputError(f"{where}: '{first[:40]}' is no OpenDSS command. Mend it, or begin the line with !.")

    def _verb(self, written: str) -> str | None:
        """The command of that name, or else the first that it abbreviates."""
        return written if written in self.verbs else next((own for own in self.verbs if own.startswith(written)), None)

    def _obey(self, verb: str, properties: list[Property], where: str, depth: int) -> None:
        argument = properties[0][1] if properties else ""
        if verb in ("more", "m", "~"):
            self._continue(properties, where)
        elif verb in ("new", "edit", "batchedit", "select", "enable", "disable", "open", "close"):
            self._define(Statement("edit" if verb == "select" else verb, argument, properties[1:], where))
        elif verb in DEFINING:
            self.script.statements.append(Statement(verb, "", properties, where))
        elif verb in ("redirect", "compile"):
            self._include(find_file(self.folder, argument, where, ".dss"), where, depth, stays=verb == "compile")
        elif verb in ("set", "solve"):
            self.script.left_out += [verb] * (verb == "solve")
            self._set(properties, where)
        elif verb in ("buscoords", "latlongcoords"):
            self._read_places(argument, where, is_swapped=verb == "latlongcoords")
        elif verb == "setbusxy":
            self._place(*(unquoted(value) for _, value in properties))
        elif verb == "cd":
            self._change_folder(argument)
        elif verb in ("clear", "clearall"):
            self.script.statements = [own for own in self.script.statements if own.verb == "set" and _is_default(own)]
        elif verb in CHANGING:
            raise InputError(
                f"{where}: marketsim does not run `{verb}`, which changes the circuit. Run the file in OpenDSS, "
                "`save circuit`, and name the master file that this writes."
            )
        else:
            self.script.left_out.append(verb)

    def _define(self, statement: Statement) -> None:
        self.latest = statement
        properties = statement.properties
        statement.properties = []
        if statement.kind in METERS:
            self.script.left_out.append(statement.kind)
        else:
            self.script.statements.append(statement)
        self._continue(properties, statement.where)

    def _continue(self, properties: list[Property], where: str) -> None:
        if not self.latest:
            raise InputError(f"{where}: this line continues no element. Begin it with `New` or `Edit`.")
        if self.latest.kind not in METERS:
            for given in properties:
                if self.latest.kind in ("vsource", "circuit") and given[0].casefold() in SHAPES:
                    self.script.left_out.append("the source's shape, so its voltage is constant")
                    continue
                self.latest.properties += inlined(given, self.latest.kind, self.latest.properties, self.folder, where)

    def _include(self, path: Path, where: str, depth: int, *, stays: bool) -> None:
        if depth == MOST_DEPTH:
            raise InputError(f"{where}: the files redirect to each other in a circle. Remove this line.")
        before, self.folder = self.folder, path.parent
        self.read(path, decode(path, read_bytes(path)), depth + 1)
        self.folder = path.parent if stays else before

    def _change_folder(self, written: str) -> None:
        """A folder on the author's own computer is of no use here."""
        if (folder := self.folder / unquoted(written).replace("\\", "/")).is_dir():
            self.folder = folder

    def _set(self, properties: list[Property], where: str) -> None:
        for name, value in properties:
            if name.casefold() == "datapath":
                self._change_folder(value)
            elif option := _option(name.casefold()):
                self.script.statements.append(Statement("set", "", [(option, value)], where))
            else:
                self.script.left_out.append(f"set {name.casefold() or value}")

    def _read_places(self, written: str, where: str, *, is_swapped: bool) -> None:
        """Coordinates are only drawn, so a file that is missing is no fault."""
        try:
            path = find_file(self.folder, written, where)
        except InputError:
            self.script.left_out.append(f"buscoords, since {unquoted(written)} is missing")
            return
        for _, properties in _lines(decode(path, read_bytes(path))):
            bus, *numbers = (unquoted(value) for _, value in properties[:3])
            self._place(bus, *(numbers[::-1] if is_swapped else numbers))

    def _place(self, bus: str = "", *numbers: str) -> None:
        if len(numbers) == 2 and all(re.fullmatch(r"[+-]?\d*\.?\d+\.?([eE][+-]?\d+)?", one) for one in numbers):
            self.script.places[bus.casefold()] = (float(numbers[0]), float(numbers[1]))


def _option(written: str) -> str | None:
    """A shorter abbreviation could stand for an option that is not listed."""
    is_clear = len(written) > 4 or written in ("volt", "freq")
    return next((own for own in OPTIONS if is_clear and own.startswith(written)), None)


def _is_default(statement: Statement) -> bool:
    """Such an option outlasts `clear`."""
    return statement.properties[0][0] == "defaultbasefrequency"
