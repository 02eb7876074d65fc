"""Find places in a scenario's nested values: by dotted key, as `--set` and studies do, and those that name files."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from marketsim.errors import InputError, suggest
from marketsim.validation import Location

Place = tuple[Any, Any, Location]
"""A dict or list, a key into it, and its location from the top."""
USERS_OWN_KEYS = (
    "parameters",
    "strategy_parameters",
    "design_parameters",
    "arguments",
    "limits_kva",
    "buses",
    "where",
    "columns",
    "tap_bands_pu",
)


def with_overrides(data: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    data = copy.deepcopy(data)
    for dotted, value in overrides.items():
        for node, key, _ in places(data, dotted):
            node[key] = copy.deepcopy(value)
    return data


def places(data: dict[str, Any], dotted: str, how: str = "") -> list[Place]:
    """In a list, a part of a key is an item's name, its position from 0, or * for all."""
    return list(_places(data, dotted.split("."), (), how or dotted))


def _places(node: Any, path: list[str], above: Location, how: str) -> Iterator[Place]:
    part, *rest = path
    keys: list[Any] = [part]
    if isinstance(node, list):
        names = [str(item.get("name")) if isinstance(item, dict) else str(k) for k, item in enumerate(node)]
        keys = [k for k, name in enumerate(names) if part in ("*", name, str(k))]
        if not keys:
            raise InputError(f"{how}: there is no item '{part}'. {suggest(part, names)}")
    elif not isinstance(node, dict):
        raise InputError(f"{how}: '{part}' lies below a plain value. Shorten the key.")
    for key in keys:
        if rest:
            yield from _places(
                node[key] if isinstance(node, list) else node.setdefault(key, {}), rest, (*above, key), how
            )
        else:
            yield node, key, (*above, key)


def file_places(node: Any, above: Location = ()) -> Iterator[Place]:
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if isinstance(value, dict | list) and key not in USERS_OWN_KEYS:
            yield from file_places(value, (*above, key))
        elif isinstance(value, str) and (
            key in ("file", "device_file", "tables", "opendss", "sessions") or above in (("plugins",), ("constraints",))
        ):
            yield node, key, (*above, key)
