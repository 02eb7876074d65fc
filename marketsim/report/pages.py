"""The report, or any one of its figures, for any result."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from marketsim.errors import InputError, suggest
from marketsim.report.compare_page import compare_page
from marketsim.report.overlay import Runs, draw_over, labelled
from marketsim.report.page import Page
from marketsim.report.plan_page import plan_page
from marketsim.report.run_page import run_page
from marketsim.report.style import house_style
from marketsim.report.sweep_page import sweep_page
from marketsim.results.run import Run, read_run
from marketsim.runs.single_day import CaseOutcome
from marketsim.store.folder import ResultFolder
from marketsim.store.lock import locked
from marketsim.studies.compare.compare import Comparison, read_comparison
from marketsim.studies.plan.result import Plan, read_plan
from marketsim.studies.sweep.sweep import Sweep, read_sweep

FIGURE_FORMATS = ("svg", "pdf", "png")


def write_report(folder: str | Path, *, date: str | None = None, figure_format: str = "svg") -> Path:
    """Write report.html and figures/ into a folder of results. `date` picks a run's day; the default is the worst."""
    if figure_format not in FIGURE_FORMATS:
        raise InputError(f"The figure format '{figure_format}' is not known. Choose from: {', '.join(FIGURE_FORMATS)}.")
    if not isinstance(folder := getattr(folder, "folder", folder), str | Path):
        raise InputError("A report goes into a folder of results. Give `out` when you make them, and that folder here.")
    results = ResultFolder(Path(folder))
    results.manifest()
    with locked(results.path), house_style():
        results.write(_page(folder, date).files(figure_format))
    return results.path / "report.html"


def plot(result: object, name: str = "", *, date: str | None = None) -> Figure:
    """One figure of a result's report. `result` is what a function of marketsim returned, or a folder of results.

    `date` picks a run's day; the default is the worst. Runs in a list, or in a dict by label, share one figure.
    """
    with house_style():
        if isinstance(result, Mapping | list | tuple):
            return draw_over(_as_runs(result), name, None if date is None else str(date))
        figures = {section.figure_name: section.draw for section in _page(result, date).sections if section.draw}
        if name not in figures:
            hint = suggest(str(name), figures)
            listed = f" It has: {', '.join(figures)}." if hint.startswith("Did") else ""
            raise InputError(f"This result has no figure '{name}'. {hint}{listed}")
        return figures[name]()


def _as_runs(given: Mapping[str, object] | Sequence[object]) -> Runs:
    runs = []
    for result in given.values() if isinstance(given, Mapping) else given:
        result = _read(Path(result)) if isinstance(result, str | Path) else result
        if not isinstance(result, Run | CaseOutcome):
            raise InputError(f"A {type(result).__name__} cannot be laid over others. Give what run or clear returned.")
        runs.append(result if isinstance(result, Run) else result.as_run)
    return dict(zip(given, runs, strict=True)) if isinstance(given, Mapping) else labelled(runs)


def _page(result: object, date: str | None) -> Page:
    result = _read(Path(result)) if isinstance(result, str | Path) else result
    if isinstance(result, Run | CaseOutcome):
        return run_page(result if isinstance(result, Run) else result.as_run, None if date is None else str(date))
    if date is not None:
        raise InputError("Only the results of `run` have days to pick from. Leave the date out.")
    if isinstance(result, Comparison):
        return compare_page(result)
    if isinstance(result, Plan):
        return plan_page(result)
    if isinstance(result, Sweep):
        return sweep_page(result)
    raise InputError(
        f"A {type(result).__name__} has no figures. Give what run, clear, compare, sweep or plan returned."
    )


def _read(path: Path) -> object:
    folder = ResultFolder(path)
    kind = folder.manifest()["kind"]
    if kind in ("run", "clear"):
        return read_run(path)
    if kind not in (readers := {"compare": read_comparison, "sweep": read_sweep, "plan": read_plan}):
        raise InputError(f"{path}: the results of `{kind}` have no report.")
    return readers[kind](folder)
