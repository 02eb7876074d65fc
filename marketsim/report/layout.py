"""Where a feeder's buses and lines are drawn."""

from typing import Any

import numpy as np
import pandas as pd

Places = dict[str, tuple[float, float]]
FEW_BUSES = 50
"""On a larger grid, a house's connection is a short stub, and not a row of its own."""
MOST_STUBS = 4
STUB_ROWS = 0.45


def lay_out(feeder: dict[str, Any]) -> Places:
    """Each bus's (depth, −row). The longest branch runs straight on, and the others hang below it."""
    children: dict[str, list[str]] = {bus["name"]: [] for bus in feeder["buses"]}
    reach = dict.fromkeys(children, 0)
    for line in reversed(feeder["lines"]):
        children[line["parent"]].append(line["child"])
        reach[line["parent"]] = max(reach[line["parent"]], reach[line["child"]] + 1)
    places: Places = {}
    row = 0
    stack = [(feeder["pcc"], 0)]
    while stack:
        bus, depth = stack.pop()
        places[bus] = (depth, -row)
        branches = sorted(children[bus], key=reach.__getitem__)
        stubs = [child for child in branches if not reach[child]]
        if len(children) > FEW_BUSES and len(stubs) <= MOST_STUBS:
            places |= {stub: (depth + (k + 1) / (len(stubs) + 1), -row - STUB_ROWS) for k, stub in enumerate(stubs)}
            branches = branches[len(stubs) :]
        if not branches:
            row += 1
        stack += [(child, depth + 1) for child in branches]
    return places


def own_places(feeder: dict[str, Any]) -> Places | None:
    """The network's coordinates, if nearly all buses have their own. One that has none lies at its parent."""
    places = {name: tuple(place) for name, place in feeder.get("places", {}).items()}
    if len(set(places.values())) < max(0.7 * len(feeder["buses"]), 2):
        return None
    nearest = (places[line["child"]] for line in feeder["lines"] if line["child"] in places)
    places.setdefault(feeder["pcc"], next(nearest))
    for line in feeder["lines"]:
        places.setdefault(line["child"], places[line["parent"]])
    return places


def places_of(feeder: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(own_places(feeder) or lay_out(feeder), index=["x", "y"], dtype=float).T


def paths_of(feeder: dict[str, Any], places: pd.DataFrame) -> np.ndarray:
    """[line, point, (x, y)]. Without coordinates, a line runs down and then across."""
    near, far = (places.loc[[line[end] for line in feeder["lines"]]].to_numpy() for end in ("parent", "child"))
    corner = np.column_stack([near[:, 0], far[:, 1]])
    return np.stack([near, far] if own_places(feeder) else [near, corner, far], axis=1)
