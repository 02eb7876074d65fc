"""The reports of a comparison and of a sweep."""

from functools import partial

import numpy as np

from marketsim.report import studies
from marketsim.report.page import Page, Section
from marketsim.studies.compare.compare import Comparison
from marketsim.studies.compare.verdict import remarks_by_model
from marketsim.studies.sweep.analysis import MONEY
from marketsim.studies.sweep.findings import define
from marketsim.studies.sweep.sweep import Sweep

POINT_COLUMNS = {
    "point": "Point",
    "mean": "Mean",
    "ci95": "± over seeds",
    "difference": "Difference",
    "difference_ci95": "± paired",
    "gap_cost": "Gap",
    "violations_delivered": "Violations",
    "shed_kwh": "Shed (kWh)",
    "uncharged_kwh": "Not charged (kWh)",
    "owed_kwh": "Owed (kWh)",
    "discomfort_kh": "Comfort lost (K·h)",
}
MODEL_COLUMNS = {
    "source": "Source",
    "model": "Model",
    "safe": "Safe",
    "cost": "Cost as cleared",
    "ac_cost": "Cost in AC",
    "violations": "Violations left",
    "worst_violation": "The worst of them",
    "days": "Days",
    "days_unsolved": "Days unsolved",
    "losses_kwh": "Model losses (kWh)",
    "ac_losses_kwh": "AC losses (kWh)",
    "max_voltage_error_pu": "Voltage error (p.u.)",
    "max_flow_error_kva": "Flow error (kVA)",
    "blocks": "Blocks",
    "gap": "Gap",
    "seconds": "Time (s)",
}


def compare_page(comparison: Comparison) -> Page:
    models, verdict = comparison.models, comparison.verdict
    page = Page(f"The network models on {comparison.name}", verdict[0], list(verdict[1:]))
    if len(models):
        text = (
            "Every model clears the same days and offers with the same settings. pandapower then judges its dispatch."
        )
        page.sections.append(Section("Cost and safety", text, "models", partial(studies.draw_models, models)))
        table = (
            models.assign(gap=models.cost - models.lower_bound)
            .reindex(columns=list(MODEL_COLUMNS))
            .rename(columns=MODEL_COLUMNS)
        )
        page.sections.append(
            Section(
                "All figures",
                (
                    "Sums over the days, and the worst errors. Costs and gaps are in the source's currency. "
                    "days.csv has each day."
                ),
                table=table,
            )
        )
    page.notes = [*remarks_by_model(comparison.days), *comparison.notes]
    return page


def sweep_page(sweep: Sweep) -> Page:
    points, summary, effects, indices, study = sweep.points, sweep.summary, sweep.effects, sweep.indices, sweep.study
    response, design, in_money, findings = (
        study.response,
        study.design,
        study.response in MONEY,
        [define(study.response), *sweep.findings],
    )
    axis = f"{response} ({sweep.currency if in_money else 'kWh' if response.endswith('kwh') else 'count'})"
    title = f"{study.name} · {design} design · {len(summary)} points · seeds {', '.join(map(str, study.seeds))}"
    page = Page(
        title, f"What decides {'the value of demand response' if response == 'dr_value' else response}?", findings
    )
    if len(indices):
        page.sections.append(
            Section(
                "Sensitivity indices",
                "Intervals are bootstrapped over the design.",
                "indices",
                partial(studies.draw_indices, indices, axis),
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
            Section("Which parameters matter", text, "tornado", partial(studies.draw_tornado, effects, centre, axis))
        )
        text = "The other parameters are unchanged." if alone else "Each is the mean over the other parameters."
        page.sections.append(
            Section("Response curves", text, "responses", partial(studies.draw_responses, effects, axis, in_money))
        )
        ranked = effects.groupby("parameter")["mean"].agg(np.ptp).sort_values(ascending=False).index.tolist()
        if not alone and len(ranked) > 1:
            figure = partial(studies.draw_heat_maps, points, ranked[:4], response, axis, binned=design == "sobol")
            page.sections.append(
                Section("Pairs of parameters", "The mean response; a blank cell has no result.", "heat_maps", figure)
            )
    text = (
        "A mean is over the seeds. A difference is from point 0, and its interval is paired by day and seed. "
        "The last columns show what the point left undone. summary.csv has more."
    )
    shown = summary.drop(columns=["within_gap", "loss_savings"], errors="ignore").rename(columns=POINT_COLUMNS)
    page.sections.append(
        Section("All points", text, table=shown.rename(columns=lambda name: name.replace(".", ".\u200b")))
    )
    page.notes += sweep.notes
    return page
