"""A report's content, and how it becomes one self-contained HTML file."""

import base64
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import version

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from marketsim.report.style import for_a_phone, render

MOST_ROWS = 400


@dataclass
class Section:
    title: str
    text: str
    figure_name: str = ""
    draw: Callable[[], Figure] | None = None
    table: pd.DataFrame | None = None
    points: list[str] = field(default_factory=list)
    """A list below the text."""
    explore: Callable[[], str] | None = None
    """HTML of an interactive figure, in which users' text is already escaped."""
    is_shown: bool = True
    """If not, its figure is only in figures/, and for `plot`."""

    @classmethod
    def unshown(cls, figure_name: str, draw: Callable[[], Figure]) -> "Section":
        return cls("", "", figure_name, draw, is_shown=False)


@dataclass
class Page:
    title: str
    headline: str
    answer: list[str]
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def files(self, figure_format: str) -> dict[str, str | bytes]:
        images = {}
        files: dict[str, str | bytes] = {}
        for section in self.sections:
            if not section.draw:
                continue
            figure = section.draw()
            saved = files[f"figures/{section.figure_name}.{figure_format}"] = render(figure, figure_format)
            if section.is_shown:
                wide = saved if figure_format == "svg" else render(figure, "svg")
                narrow = render(for_a_phone(section.draw), "svg")
                images[section.figure_name] = [base64.b64encode(svg).decode() for svg in (wide, narrow)]
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("marketsim", "report"), autoescape=True, trim_blocks=True
        )
        html = pages.get_template("page.html").render(
            page=self, images=images, cell=cell, most_rows=MOST_ROWS, version=version("marketsim")
        )
        return files | {"report.html": html}


def cell(value: object) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if value == round(value) else f"{value:.2g}" if abs(value) < 0.01 else f"{value:,.2f}"
    return str(value)
