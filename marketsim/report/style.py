"""One look for all figures. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from marketsim.schema import Floats

BLUE, SKY, GREEN, YELLOW, ORANGE, RED, PINK, GREY, INK = (
    "#0072B2", "#56B4E9", "#009E73", "#F0E442", "#E69F00", "#D55E00", "#CC79A7", "#9AA0A6", "#202124",
)  # fmt: skip
RESOURCES = {
    "aggregator": ("Aggregators", GREEN),
    "generator": ("Generators", ORANGE),
    "load": ("Load shed", RED),
    "tso": ("TSO", SKY),
    "dso": ("DSO", PINK),
}
STAGES: dict[str, dict[str, Any]] = {
    "before": {"label": "Before", "color": GREY, "linewidth": 1.6},
    "cleared": {"label": "As cleared", "color": BLUE, "linewidth": 2.2},
    "delivered": {"label": "As delivered", "color": INK, "linewidth": 1.0, "linestyle": (0, (2, 1.5))},
}
LIMIT: dict[str, Any] = {"color": RED, "linewidth": 1, "linestyle": "--"}
MODEL_COLOURS = {
    "auto": BLUE,
    "lossless": YELLOW,
    "loss-cuts": GREY,
    "socp": PINK,
    "socp-sufficient": INK,
    "three-phase": GREEN,
}
WIDTH_INCHES = 9.0
LOOK: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "grid.color": "#E8EAED",
    "legend.frameon": False,
    "svg.hashsalt": "marketsim",
    "text.parse_math": False,  # a $ in a user's name stays a $
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(LOOK), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class HouseFigure(Figure):
    """Keeps its look whenever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with house_style():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def shade(ax: Any, during: Any, edges: Any, label: str, colour: str, alpha: float) -> None:
    """Tint the whole height in the steps that `during` marks."""
    ax.stairs(
        1.0 * during, edges, fill=True, color=colour, alpha=alpha, label=label, transform=ax.get_xaxis_transform()
    )


def new_figure(height_inches: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """The figure, and its axes as a flat array."""
    figure = HouseFigure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def small_multiples(count: int, height_inches: float, most_columns: int = 3, **options: Any) -> tuple[Figure, Any]:
    columns = min(count, 2 if count == 4 else most_columns)
    rows = -(-count // columns)
    figure, axes = new_figure(0.5 + height_inches * rows, rows, columns, **options)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def add_legend(figure: Figure, columns: int = 6) -> None:
    """One legend above all axes, where it covers no data."""
    entries = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper left", ncols=columns)


def hour_axis(ax: Any, steps: int, step_minutes: float) -> Floats:
    """Label the x axis in hours, and return the steps' boundaries."""
    edges = np.arange(steps + 1) * step_minutes / 60
    ax.set(xlim=(0, edges[-1]), xlabel="Time since midnight (h)")
    if 12 <= edges[-1] <= 30:
        ax.set_xticks(np.arange(0, edges[-1] + 0.1, 3))
    return edges


def short(name: object, most: int = 30) -> str:
    text = str(name)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def render(figure: Figure, file_format: str) -> bytes:
    content = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    figure.savefig(content, format=file_format, dpi=110, metadata=metadata)
    return content.getvalue()
