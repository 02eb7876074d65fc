"""One look for all figures. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedLocator, MaxNLocator

from marketsim.schema import Floats

BLUE, SKY, GREEN, YELLOW, ORANGE, RED, PINK, GREY, INK = (
    "#0072B2", "#56B4E9", "#009E73", "#F0E442", "#E69F00", "#D55E00", "#CC79A7", "#9AA0A6", "#202124",
)  # fmt: skip
RESOURCES = {
    "aggregator": ("Aggregators", GREEN),
    "generator": ("Generators", ORANGE),
    "load": ("Load shed", RED),
    "tso": ("TSO, which also covers the losses", SKY),
}
USING = {"less": GREEN, "more": PINK}
"""The colours of a block's parts."""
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
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, INK, GREY, YELLOW)
"""For designs or runs side by side. Red is kept for limits and failures."""
HALO = withStroke(linewidth=2, foreground="white")
PHONE_INCHES = 4.1
PHONE_CHARACTERS = 44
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
_FOR_A_PHONE = ContextVar("for_a_phone", default=False)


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
    if is_narrow():
        return _stacked(height_inches, rows, columns, **options)
    figure = HouseFigure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def is_narrow() -> bool:
    return _FOR_A_PHONE.get()


def for_a_phone(draw: Callable[[], Figure]) -> Figure:
    """The same figure with its panels below each other, and its long texts broken into lines."""
    before = _FOR_A_PHONE.set(True)
    try:
        figure = draw()
    finally:
        _FOR_A_PHONE.reset(before)

    def wrapped(text: str, width: int) -> str:
        return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))

    for ax in figure.axes:
        is_bar_chart = isinstance(ax.yaxis.get_major_locator(), FixedLocator) and ax.axison
        width = PHONE_CHARACTERS * 2 // 3 if is_bar_chart else PHONE_CHARACTERS
        ax.set_title(wrapped(ax.get_title("left"), width), fontsize=9.5)
        ax.set_xlabel(wrapped(ax.get_xlabel(), width))
        if is_bar_chart:
            labels = [textwrap.fill(label.get_text(), 22) for label in ax.get_yticklabels()]
            ax.set_yticks(ax.get_yticks(), labels, fontsize=8, linespacing=0.9)
        if isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
            ax.locator_params(axis="x", nbins=4)
    return figure


def _stacked(height_inches: float, rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """Axes that would share a scale still do."""
    legend_inches = 0.4
    figure = HouseFigure(figsize=(PHONE_INCHES, height_inches * columns + legend_inches), layout="constrained")
    if columns == 1:
        return figure, figure.subplots(rows, 1, squeeze=False, **options).ravel()
    axes = figure.subplots(rows * columns, 1, squeeze=False).ravel()
    for k, ax in enumerate(axes):
        leaders = {True: 0, "row": k - k % columns, "col": k % columns}
        for option in ("sharex", "sharey"):
            if options.get(option) and (leader := leaders[options[option]]) != k:
                getattr(ax, option)(axes[leader])
    return figure, axes


def small_multiples(count: int, height_inches: float, most_columns: int = 3, **options: Any) -> tuple[Figure, Any]:
    columns = min(count, 2 if count == 4 else most_columns)
    columns = 1 if is_narrow() else columns
    rows = -(-count // columns)
    figure, axes = new_figure(0.5 + height_inches * rows, rows, columns, **options)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def add_legend(figure: Figure) -> None:
    """One legend above all axes, where it covers no data, in as many columns as fit."""
    entries = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    for columns in range(len(entries), 0, -1):
        legend = figure.legend(entries.values(), entries, loc="outside upper left", ncols=columns, columnspacing=1.4)
        if columns == 1 or legend.get_window_extent().width <= 0.97 * figure.bbox.width:
            return
        legend.remove()


def date_axis(ax: Any, dates: pd.DatetimeIndex) -> None:
    """For days that are drawn at 0, 1, 2, …"""
    every = -(-len(dates) // (5 if is_narrow() else 12))
    ax.set_xticks(
        np.arange(len(dates))[::every], dates.strftime("%a\n%d %b" if len(dates) < 366 else "%b\n%Y")[::every]
    )


def hour_axis(ax: Any, steps: int, step_minutes: float) -> Floats:
    """Label the x axis in hours, and return the steps' boundaries."""
    edges = np.arange(steps + 1) * step_minutes / 60
    ax.set(xlim=(0, edges[-1]), xlabel="Time since midnight (h)")
    if 12 <= edges[-1] <= 30:
        ax.set_xticks(np.arange(0, edges[-1] + 0.1, 6 if is_narrow() else 3))
    return edges


def short(name: object, most: int = 30) -> str:
    text = str(name)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def bus_words(name: str) -> str:
    """A bare number would not read as a bus."""
    return f"Bus {name}" if name.isdigit() else name


def render(figure: Figure, file_format: str) -> bytes:
    content = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    figure.savefig(content, format=file_format, dpi=110, metadata=metadata)
    return content.getvalue()
