"""The feeder before and after the market, with its names and fleets."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from marketsim.grid.ac_check import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from marketsim.report.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, add_legend, new_figure, short
from marketsim.summary import count

LOADING_CLASSES = (
    (80, GREY, 1.2, "Line below 80 %"),
    (100 + LOADING_TOLERANCE_PERCENT, ORANGE, 2.2, "80 to 100 %"),
    (np.inf, RED, 4, "Overloaded"),
)
BUS_CLASSES = (("Bus within limits", "white", "o"), ("Voltage too low", BLUE, "v"), ("Voltage too high", PINK, "^"))
HALO = withStroke(linewidth=2, foreground="white")
Places = dict[str, tuple[float, float]]


def lay_out(feeder: dict[str, Any]) -> Places:
    """Each bus's (depth, −row). The longest branch runs straight on, and the others hang below it."""
    children: dict[str, list[str]] = {bus["name"]: [] for bus in feeder["buses"]}
    reach = dict.fromkeys(children, 0)
    for line in reversed(feeder["lines"]):
        children[line["parent"]].append(line["child"])
        reach[line["parent"]] = max(reach[line["parent"]], reach[line["child"]] + 1)
    places, row, stack = Places(), 0, [(feeder["pcc"], 0)]
    while stack:
        bus, depth = stack.pop()
        places[bus] = (depth, -row)
        row += not children[bus]
        stack += [(child, depth + 1) for child in sorted(children[bus], key=reach.__getitem__)]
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


def draw_feeder(
    feeder: dict[str, Any], fleet_buses: set[str], worst: dict[str, pd.DataFrame], diverged: pd.Series, after: str
) -> Figure:
    """`worst` has each element's `loading`, `low` and `high`, and `diverged` counts steps, before and delivered."""
    places = places_of(feeder)
    paths = paths_of(feeder, places)
    figure, axes = new_figure(float(np.clip(2.2 + 0.3 * places.y.nunique(), 3.0, 6.2)), 1, 2)
    limits, size = (
        pd.DataFrame(feeder["buses"]).set_index("name").reindex(places.index),
        float(np.clip(1200 / len(places), 7, 40)),
    )
    for ax, stage, title in zip(axes, ("before", "delivered"), ("Before", after), strict=True):
        loading, low, high = (
            worst["loading"][stage],
            *(worst[name][stage].reindex(places.index) for name in ("low", "high")),
        )
        classes = np.searchsorted(
            [limit for limit, *_ in LOADING_CLASSES],
            loading.reindex([line["name"] for line in feeder["lines"]]).fillna(0),
        )
        for k, (_, colour, width, label) in enumerate(LOADING_CLASSES):
            ax.add_collection(
                LineCollection(
                    list(paths[classes == k]), colors=colour, linewidths=width, label=label, zorder=1 + k / 10
                )
            )
        if diverged.get(stage, 0):  # no line is known to be healthy then
            collapse = LineCollection(list(paths), colors=RED, linewidths=2.2, linestyles=":", zorder=1.15)
            ax.add_collection(collapse).set_label("Voltage collapse")
        state = np.select(
            [low < limits.v_min_pu - VOLTAGE_TOLERANCE_PU, high > limits.v_max_pu + VOLTAGE_TOLERANCE_PU], [1, 2], 0
        )
        for k, (label, colour, marker) in enumerate(BUS_CLASSES):
            ax.scatter(
                *places[state == k].T.to_numpy(),
                size,
                colour,
                marker=marker,
                edgecolors=INK,
                linewidths=0.4,
                zorder=3,
                label=label,
            )
        ax.scatter(
            *places[places.index.isin(fleet_buses)].T.to_numpy(),
            3.5 * size,
            "none",
            marker="s",
            edgecolors=GREEN,
            zorder=2,
            label="Fleet",
        )
        ax.set(title=_title(title, loading, low, high, int(diverged.get(stage, 0))))
        ax.margins(x=0.14, y=0.1)
        ax.set_axis_off()
        name_buses(
            ax,
            places,
            [feeder["pcc"], *sorted(fleet_buses & set(places.index)), *places.index[state > 0], *places.index],
            figure.get_figheight(),
        )
    add_legend(figure, columns=4)
    return figure


def _title(title: str, loading: pd.Series, low: pd.Series, high: pd.Series, diverged: int) -> str:
    if diverged:
        return (
            f"{title}: voltage collapse in {count(diverged, 'step')}\nThe feeder cannot carry that power,\nso no "
            "power flow exists"
        )
    lines = [title]
    if loading.notna().any():
        lines.append(f"Highest loading {loading.max():.1f} % on {short(loading.idxmax(), 22)}")
    if low.notna().any():
        lines.append(f"Voltages from {low.min():.3f} to {high.max():.3f} p.u.")
    return "\n".join(lines)


def name_buses(ax: Any, places: pd.DataFrame, by_rank: list[str], height_inches: float) -> None:
    """As many as fit without touching, beginning with the PCC."""
    inches, taken = (
        (places - places.min()) / np.maximum(places.max() - places.min(), 1e-12) * (3.3, max(height_inches - 1.8, 0.8)),
        list[Any](),
    )
    for name in dict.fromkeys(by_rank):
        text, (x, y) = short(name, 16) + " (PCC)" * (not taken), inches.loc[name]
        if not name.startswith("open end of") and all(
            abs(y - b) > 0.13 or abs(x - a) > 0.032 * (len(text) + length) for a, b, length in taken
        ):
            ax.annotate(
                text,
                tuple(places.loc[name]),
                xytext=(0, 7),
                textcoords="offset points",
                ha="center",
                fontsize=7,
                path_effects=[HALO],
            )
            taken.append((x, y, len(text)))
