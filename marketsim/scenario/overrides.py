"""Change a scenario's values by dotted key, as `--set` and studies do."""

import copy
from collections.abc import Mapping
from typing import Any

from marketsim.errors import InputError, suggest


def with_overrides(data: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """In a list, a part of a key is an item's name, its position from 0, or * for all."""
    data = copy.deepcopy(data)
    for dotted, value in overrides.items():
        _set(data, dotted.split("."), value, dotted)
    return data


def _set(node: Any, path: list[str], value: Any, dotted: str) -> None:
    part, *rest = path
    places: list[Any] = [part]
    if isinstance(node, list):
        names = [str(item.get("name")) if isinstance(item, dict) else str(k) for k, item in enumerate(node)]
        places = [k for k, name in enumerate(names) if part in ("*", name, str(k))]
        if not places:
            raise InputError(f"{dotted}: there is no item '{part}'. {suggest(part, names)}")
    elif not isinstance(node, dict):
        raise InputError(f"{dotted}: '{part}' lies below a plain value. Shorten the key.")
    for place in places:
        if rest:
            _set(node[place] if isinstance(node, list) else node.setdefault(place, {}), rest, value, dotted)
        else:
            node[place] = copy.deepcopy(value)
