"""YAML files: plain data only, with bounded aliases, no doubled keys, and line numbers for messages."""

import re
from pathlib import Path
from typing import Any

import yaml

from marketsim.errors import InputError
from marketsim.inputs.tables.text import decode, read_bytes
from marketsim.names import NUMBER
from marketsim.schema import MAX_YAML_MB, MAX_YAML_NODES
from marketsim.validation import Document, Location

MAX_DEPTH = 40
WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
EMPTY_IS_A_VALUE = ("down_spread", "ambient_c")
"""Any other empty key takes its default. These have one, but empty means none."""
PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map", "int", "float", "bool", "null")}


def read_document(path: Path) -> Document:
    return parse_document(path, decode(path, read_bytes(path, MAX_YAML_MB)))


def parse_document(path: Path, text: str) -> Document:
    text = re.sub(r"(?m)^\t+|\t+$|(?<=:)\t+", lambda tabs: "  " * len(tabs[0]), text)
    try:
        roots = [root for root in yaml.compose_all(text, Loader=yaml.BaseLoader) if root.value]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        problem = getattr(error, "problem", None) or error
        raise InputError(f"{path}{where}: this is not valid YAML: {problem}. Check the indents and quotes.") from None
    except RecursionError:
        raise InputError(f"{path}: the file is nested too deeply.") from None
    if len(roots) != 1 or not isinstance(roots[0], yaml.MappingNode):
        raise InputError(f"{path}: the file should hold one set of `key: value` lines.")
    reader = _Reader(path)
    return Document(path, reader.read(roots[0], ()), reader.lines)


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.nodes = path, 0
        self.lines: dict[Location, int] = {}

    def _refuse(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def read(self, node: yaml.Node, location: Location) -> Any:
        self.nodes += 1
        self.lines.setdefault(location, node.start_mark.line + 1)
        if self.nodes > MAX_YAML_NODES or len(location) > MAX_DEPTH:
            raise self._refuse(
                node, f"with its aliases the file exceeds {MAX_YAML_NODES:,} values or {MAX_DEPTH} levels."
            )
        if node.tag not in PLAIN_TAGS:
            raise self._refuse(node, f"the tag '{node.tag}' is not allowed. Write a plain value.")
        if isinstance(node, yaml.SequenceNode):
            return [self.read(item, (*location, n)) for n, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        quoted_word = getattr(node, "style", None) and node.value.lower() in WORDS
        return node.value if quoted_word else _scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise self._refuse(name, "a key must be a plain word.")
            if name.value in own:
                raise self._refuse(name, f"the key '{name.value}' stands twice. Remove one.")
            self.lines[(*location, name.value)] = name.start_mark.line + 1
            own[name.value] = self.read(value, (*location, name.value))
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self._refuse(node, "`<<` merges `key: value` lines only.")
            own = base | own
        return {name: value for name, value in own.items() if value is not None or name in EMPTY_IS_A_VALUE}


def _scalar(text: str) -> object:
    """Only what reads back the same becomes a number, so names such as 007, 1.10 or `no` stay as written."""
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    if re.fullmatch(r"0|-?[1-9]\d{0,17}", text):
        return int(text)
    return float(text) if NUMBER.fullmatch(text) and str(float(text)) == text else text
