"""Draw the report of any folder of results."""

from pathlib import Path
from typing import Any

import numpy as np

from marketsim.errors import InputError
from marketsim.report import studies
from marketsim.report.page import Page, Section
from marketsim.report.run_page import run_page
from marketsim.report.style import house_style
from marketsim.store.folder import ResultFolder
from marketsim.studies.analysis import MONEY
from marketsim.studies.compare import remarks_by_model

FIGURE_FORMATS = ("svg", "pdf", "png")
MODEL_COLUMNS = {
    "source": "Source",
    "model": "Model",
    "safe": "Safe",
    "cost": "Cost as cleared",
    "ac_cost": "Cost in AC",
    "violations": "Violations left",
    "days": "Days",
    "days_unsolved": "Days unsolved",
    "losses_kwh": "Model losses (kWh)",
    "ac_losses_kwh": "AC losses (kWh)",
    "max_voltage_error_pu": "Voltage error (p.u.)",
    "max_flow_error_kva": "Flow error (kVA)",
    "blocks": "Blocks",
    "gap": "Worst gap (%)",
    "seconds": "Time (s)",
}


def write_report(folder: str | Path, *, date: str | None = None, figure_format: str = "svg") -> Path:
    """Write report.html and figures/ into a folder of results. `date` picks a run's day; the default is the dearest."""
    if figure_format not in FIGURE_FORMATS:
        raise InputError(f"The figure format '{figure_format}' is not known. Choose from: {', '.join(FIGURE_FORMATS)}.")
    results = ResultFolder(Path(folder))
    manifest = results.manifest()
    with house_style():
        if manifest["kind"] in ("run", "clear"):
            page = run_page(results, manifest, date)
        elif manifest["kind"] in ("compare", "sweep"):
            page = (_compare_page if manifest["kind"] == "compare" else _sweep_page)(results, manifest)
        else:
            raise InputError(f"{folder}: the results of `{manifest['kind']}` have no report.")
        return page.write(results.path, figure_format)


def _compare_page(folder: ResultFolder, manifest: dict[str, Any]) -> Page:
    models, days = folder.read_csv("models"), folder.read_csv("days")
    page = Page(f"The network models on {manifest['name']}", manifest["verdict"][0], manifest["verdict"][1:])
    if len(models):
        text = (
            "Every model clears the same days and offers with the same settings. pandapower then judges its dispatch."
        )
        page.sections.append(Section("Cost and safety", text, "models", studies.draw_models(models)))
        table = models.assign(gap=100 * models.gap)[list(MODEL_COLUMNS)].rename(columns=MODEL_COLUMNS)
        page.sections.append(
            Section("All figures", "Sums over the days, and the worst errors. days.csv has each day.", table=table)
        )
        page.notes = remarks_by_model(days)
    return page


def _sweep_page(folder: ResultFolder, manifest: dict[str, Any]) -> Page:
    points, summary, effects, indices = (folder.read_csv(name) for name in ("points", "summary", "effects", "indices"))
    study, findings = manifest["inputs"]["study"], folder.read_json("outcome")["findings"]
    response, design, in_money = study["response"], study["design"], study["response"] in MONEY
    axis = f"{response} ({manifest['currency'] if in_money else 'kWh' if response.endswith('kwh') else 'count'})"
    title = (
        f"{manifest['name']} · {design} design · {len(summary)} points · seeds {', '.join(map(str, study['seeds']))}"
    )
    page = Page(
        title, f"What decides {'the value of demand response' if response == 'dr_value' else response}?", findings
    )
    if len(indices):
        page.sections.append(
            Section(
                "Sensitivity indices",
                "Intervals are bootstrapped over the design.",
                "indices",
                studies.draw_indices(indices, axis),
            )
        )
    # Along Morris's few trajectories the parameters move together, so means by value would mislead.
    if design != "morris" and effects["mean"].notna().any():
        alone = design == "one-at-a-time"
        centre = summary["mean"].iloc[0] if alone else summary["mean"].mean()
        text = (
            "The lowest and highest mean, labelled with the value that gives it. "
            f"The reference is {'the unchanged input' if alone else 'the mean of all points'}."
        )
        page.sections.append(
            Section("Which parameters matter", text, "tornado", studies.draw_tornado(effects, centre, axis))
        )
        text = "The other parameters are unchanged." if alone else "Each is the mean over the other parameters."
        page.sections.append(
            Section("Response curves", text, "responses", studies.draw_responses(effects, axis, in_money))
        )
        ranked = effects.groupby("parameter")["mean"].agg(np.ptp).sort_values(ascending=False).index.tolist()
        if not alone and len(ranked) > 1:
            figure = studies.draw_heat_maps(points, ranked[:4], response, axis, binned=design == "sobol")
            page.sections.append(
                Section("Pairs of parameters", "The mean response; a blank cell has no result.", "heat_maps", figure)
            )
    text = "Differences are from point 0, seed by seed. One that is within the solver's gap is not proven."
    page.sections.append(Section("All points", text, table=summary))
    return page
