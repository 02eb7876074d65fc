"""The report of a sweep."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from marketsim.report import sweep_figures as figures
from marketsim.report.page import Page, Section
from marketsim.studies.sweep.analysis import ALL_DESIGNS, curves, spans
from marketsim.studies.sweep.findings import LEAST_CHANGE, doubt
from marketsim.studies.sweep.sweep import Sweep
from marketsim.studies.sweep.vocabulary import RESPONSES, capitalised, define, term_of, value_in_words
from marketsim.summary import count

POINT_COLUMNS = {
    "mean": "Mean",
    "ci95": "± over seeds",
    "difference": "Difference",
    "difference_ci95": "± paired",
    "gap_cost": "Solver's gap",
    "violations_delivered": "Violations, at most",
    "shed_kwh": "Shed (kWh)",
    "uncharged_kwh": "Not charged (kWh)",
    "owed_kwh": "Owed (kWh)",
    "discomfort_kh": "Comfort lost (K·h)",
    "morning_cost": "Cost of the morning after",
}
MOST_PAIRED_PARAMETERS = 4


def sweep_page(sweep: Sweep) -> Page:
    study = sweep.study
    response = RESPONSES[study.response]
    title = f"{study.name} · {study.design} · {count(len(sweep.summary), 'point')}"
    title += f" · seeds {', '.join(map(str, study.seeds))}" if study.scenario else ""
    page = Page(title, f"What decides the {response.words}?", list(sweep.findings))
    method = define(study.response)
    if page.answer and page.answer[-1].startswith(method):
        method = page.answer.pop()
    if len(sweep.indices):
        draw = partial(figures.draw_indices, sweep.indices, response.on_an_axis(sweep.currency))
        table = sweep.indices.assign(parameter=[capitalised(term_of(key).words) for key in sweep.indices.parameter])
        names = {
            "parameter": "Parameter",
            "mu_star": "μ*",
            "mu": "μ",
            "sigma": "σ",
            "total": "Total",
            "first_order": "First order",
        }
        names |= {f"{name}_ci95": f"± of {words.lower()}" for name, words in names.items()}
        text = "Intervals are bootstrapped over the design."
        page.sections.append(Section("Sensitivity indices", text, "indices", draw, table.rename(columns=names)))
    # Along Morris's few trajectories the parameters move together, so means by value would mislead.
    if study.design != "morris" and sweep.effects["mean"].notna().any():
        page.sections += _effects(sweep)
    text = (
        f"{response.on_an_axis(sweep.currency)}, as a mean over the seeds. A difference is from point 0, and its "
        "interval is paired by spell and seed. Columns with nothing in them are left out; summary.csv has all."
    )
    page.sections.append(Section("All points", text, table=_points_table(sweep)))
    page.sections.append(Section("What this rests on", method))
    page.notes += sweep.notes
    return page


def _effects(sweep: Sweep) -> Iterator[Section]:
    study, currency = sweep.study, sweep.currency
    is_alone = study.design == "one-at-a-time"
    lines = curves(study, sweep.points)
    ranked = spans(study, sweep.points, sweep.days)
    designs = [design for design in lines.design.unique() if design != ALL_DESIGNS]
    parameters = list(ranked.parameter.unique())

    text = "The other parameters are unchanged." if is_alone else "Each point is a mean over the parameters not shown."
    text = text if len(parameters) > 1 + bool(designs) else ""
    text += " The pale bars go from the lowest seed to the highest." if len(study.seeds) > 1 else ""
    text += " At each value, the designs are drawn a little apart." if len(designs) > 1 else ""
    draw = partial(figures.draw_responses, lines, designs, study.response, currency)
    yield Section("Response curves", text, "responses", draw)

    unchanged = sweep.summary["mean"].iloc[0] if is_alone else None
    draw = partial(figures.draw_tornado, ranked, designs, unchanged, RESPONSES[study.response].on_an_axis(currency))
    text = "The lowest and the highest mean, and the values that give them."
    table = _effects_table(ranked, sweep)
    if len(ranked) > 1:
        yield Section("Which parameters matter", text, "tornado", draw, table)
    else:
        yield Section("The effect", text, table=table)
        yield Section.unshown("tornado", draw)

    if not is_alone and len(parameters) > 1:
        paired = parameters[:MOST_PAIRED_PARAMETERS]
        draw = partial(figures.draw_heat_maps, sweep.points, paired, study.response, currency, study.design == "sobol")
        text = "The mean over all else, designs included; a blank cell has no result."
        is_shown = len(parameters) > 1 + bool(designs)  # else the curves hold the same
        yield Section("Pairs of parameters", text, "heat_maps", draw, is_shown=is_shown)


def _effects_table(ranked: pd.DataFrame, sweep: Sweep) -> pd.DataFrame:
    unit = RESPONSES[sweep.study.response].unit_in(sweep.currency)
    in_unit = unit and f" ({unit})"

    def verdict(span: pd.Series) -> str:
        if span.levels == 1:
            return "one value"
        if span.change < LEAST_CHANGE:
            return "none"
        return doubt(span.change, span.ci95, sweep.scatter) or (
            "shown" if span.ci95 >= 0 or sweep.study.case else "no interval"
        )

    columns = {
        "Parameter": [capitalised(term_of(key).words) for key in ranked.parameter],
        "Design": ranked.design,
        f"Lowest{in_unit}": ranked.low.round(2),
        "at": ranked.low_at.map(value_in_words).where(ranked.change >= LEAST_CHANGE),
        f"Highest{in_unit}": ranked.high.round(2),
        "at ": ranked.high_at.map(value_in_words).where(ranked.change >= LEAST_CHANGE),
        f"Difference{in_unit}": ranked.change.round(2),
        "± 95 %": ranked.ci95.round(2),
        "Effect": [verdict(span) for span in ranked.itertuples()],
    }
    return pd.DataFrame(columns).replace({"Design": {ALL_DESIGNS: None}}).dropna(axis=1, how="all")


def _points_table(sweep: Sweep) -> pd.DataFrame:
    summary = sweep.summary
    settings = {
        term_of(key).on_an_axis(sweep.currency): summary[key].dropna().map(value_in_words)
        for key in sweep.study.parameters
    }
    results = summary.reindex(columns=list(POINT_COLUMNS)).astype(float).round(2)
    results["violations_delivered"] = summary.point.map(sweep.points.groupby("point").violations_delivered.max())
    telling = [name for name in results if name == "mean" or results[name].fillna(0).any()]
    return pd.DataFrame({"Point": summary.point, **settings}).join(results[telling].rename(columns=POINT_COLUMNS))
