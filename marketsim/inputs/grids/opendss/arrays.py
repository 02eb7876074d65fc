"""The properties of OpenDSS elements that would read or write a file. Those that read get its numbers instead."""

import re
from pathlib import Path

import numpy as np

from marketsim.errors import InputError
from marketsim.inputs.tables.text import check_file, decode, read_bytes
from marketsim.names import NUMBER

Property = tuple[str, str]
"""Its name, which is empty where its position says which it is, and its value as written."""
CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
SHAPE_FILES = ("csvfile", "pqcsvfile", *BINARY)
LIBRARIES = ("usermodel", "shaftmodel", "dynadll")


def unquoted(value: str) -> str:
    closing = CLOSING.get(value[:1])
    return value[1:].removesuffix(closing) if closing else value


def find_file(folder: Path, written: str, where: str, suffix: str = "") -> Path:
    """As Windows would: with either slash, and in any letter case."""
    path = folder
    for part in Path(unquoted(written).strip().replace("\\", "/")).parts:
        others = {other.name.casefold(): other for other in path.iterdir()} if path.is_dir() else {}
        found = others.get(part.casefold()) or others.get(f"{part.casefold()}{suffix}")
        path = path / part if (path / part).exists() or not found else found
    try:
        check_file(path)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return path


def _stands_for(name: str, names: tuple[str, ...]) -> str | None:
    """OpenDSS takes any abbreviation."""
    return next((whole for whole in names if len(name) > 2 and whole.startswith(name.casefold())), None)


def inlined(given: Property, kind: str, earlier: list[Property], folder: Path, where: str) -> list[Property]:
    """What takes the place of this property of an element of this kind."""
    name, value = given
    content = unquoted(value).strip()
    if _stands_for(name, LIBRARIES) and content:
        raise InputError(f"{where}: `{name}` would run a program of its own, and marketsim runs none. Remove it.")
    saves = _stands_for(name, ("action",)) and kind.endswith("shape") and content[:1].casefold() != "n"
    if saves or _stands_for(name, ("debugtrace", "memorymapping")):
        return []
    if source := _stands_for(name, SHAPE_FILES):
        return _whole_shape(source, find_file(folder, value, where), earlier) if kind == "loadshape" else []
    if not (named := re.match(r"(?i)(file|sngfile|dblfile)\s*=\s*(\"[^\"]*\"|'[^']*'|[^\s,]+)(.*)", content)):
        return [given]
    options = {key.casefold()[:3]: own for key, own in re.findall(r"(\w+)\s*=\s*(\w+)", named[3])}
    rows = _rows(named[1].casefold(), find_file(folder, named[2], where), options.get("hea", "n")[0] in "yYtT")
    column = int(options["col"]) - 1 if options.get("col", "").isdigit() else 0
    return _arrays({name: column}, rows, earlier if kind.endswith("shape") else None, where)


def _rows(source: str, path: Path, has_header: bool = False, width: int = 1) -> list[tuple[str, list[str]]]:
    """Each with its place, for messages."""
    data = read_bytes(path)
    if source in BINARY:
        size = np.dtype(BINARY[source]).itemsize * width
        values = np.frombuffer(data[: len(data) // size * size], BINARY[source]).reshape(-1, width)
        return [(f"{path}", list(map(repr, row))) for row in values.tolist()]
    lines = list(enumerate(decode(path, data).split("\n"), start=1))[has_header:]
    return [(f"{path}, row {k}", re.split(r"[\s,]+", line.strip())) for k, line in lines if line.strip()]


def _number_given(properties: list[Property], names: tuple[str, ...]) -> float | None:
    """The last one."""
    given = [unquoted(value) for name, value in properties if _stands_for(name, names)]
    return float(given[-1]) if given and NUMBER.fullmatch(given[-1]) else None


def _whole_shape(source: str, path: Path, earlier: list[Property]) -> list[Property]:
    has_hours = _number_given(earlier, ("interval", "minterval", "sinterval")) == 0
    names = [*["hour"] * has_hours, "mult", *["qmult"] * (source == "pqcsvfile")]
    rows = _rows(source, path, width=len(names))
    return _arrays({name: k for k, name in enumerate(names)}, rows, earlier, str(path))


def _arrays(
    columns: dict[str, int], rows: list[tuple[str, list[str]]], of_shape: list[Property] | None, where: str
) -> list[Property]:
    """A shape has as many points as it says, or as its file has if that is fewer."""
    if not rows:
        raise InputError(f"{where}: the file holds no numbers. Restore it.")
    rows = rows[: int(_number_given(of_shape or [], ("npts",)) or len(rows))]
    arrays = [] if of_shape is None else [("npts", str(len(rows)))]
    for name, column in columns.items():
        for place, cells in rows:
            if column >= len(cells) or not NUMBER.fullmatch(cells[column]):
                raise InputError(f"{place}, column {column + 1}: there is no number here. Mend or remove the row.")
        arrays.append((name, f"[{' '.join(cells[column] for _, cells in rows)}]"))
    return arrays
