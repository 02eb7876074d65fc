"""A study's results in a few sentences: what went wrong, what matters, and what that rests on."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from marketsim.scenario.study import Study
from marketsim.studies.sweep.analysis import MONEY, spans
from marketsim.studies.sweep.runs import Runs
from marketsim.studies.sweep.vocabulary import (
    RESPONSES,
    amount_in_words,
    define,
    setting_in_words,
    term_of,
    value_in_words,
    value_with_unit,
)
from marketsim.summary import count, listed

MOST_PARAMETERS = 4
MOST_REMARK_CHARACTERS = 220
LEAST_CHANGE = 0.005
LEAST_OWED_KWH = 1.0
UNDONE = {
    "shed_kwh": ("{amount:,.1f} kWh shed", 0.05),
    "uncharged_kwh": ("{amount:,.1f} kWh not charged", 0.05),
    "owed_kwh": ("{amount:,.0f} kWh still owed to the fleets at the end", LEAST_OWED_KWH),
    "discomfort_kh": ("{amount:,.1f} kelvin-hours of comfort lost", 0.05),
    "morning_cost": ("{amount:,.2f} {currency} of costs put off to the morning after", 0.05),
}
"""The words for each, and the amount from which it is worth them."""


def findings(study: Study, runs: Runs, indices: pd.DataFrame, currency: str) -> list[str]:
    unit = RESPONSES[study.response].unit_in(currency)
    unit = unit and f" {unit}"
    if study.design in ("morris", "sobol"):
        effects = list(_from_indices(study, runs, indices, unit))
    else:
        by_parameter = spans(study, runs.points, runs.days).groupby("parameter", sort=False)
        effects = [_on_a_parameter(study, rows, runs.scatter, unit) for _, rows in by_parameter]
    if (more := len(effects) - MOST_PARAMETERS) > 1:
        effects[MOST_PARAMETERS:] = [f"The {more} other parameters matter less; the report has them in a table."]
    said = [*_faults(study, runs.points), *effects]
    if runs.points[study.response].notna().any():
        method = [define(study.response), _basis(study, runs), _on_the_search(study, runs, unit)]
        said += [_left_undone(study, runs.points, currency), " ".join(filter(None, method))]
    return [sentence.replace("p.u..", "p.u.") for sentence in said if sentence]


def doubt(change: float, interval: float, scatter: float | None) -> str:
    """Why a change shows no effect, if it does not."""
    if change <= (scatter or 0.0):
        return "within the search's own scatter"
    return "within the noise between spells and seeds" if change <= interval else ""


def _caveat(change: float, interval: float, scatter: float | None) -> str:
    reason = doubt(change, interval, scatter)
    return reason and f" That is {reason}, so no effect is shown."


def _faults(study: Study, points: pd.DataFrame) -> Iterator[str]:
    """Runs without a result, with a warning such as a time limit, and with broken limits."""
    is_lacking = points[study.response].isna()
    is_remarked = points.remarks.fillna("") != ""
    if is_lacking.any():
        yield _on_runs_without_a_result(study, points, is_lacking)
    if (warned := is_remarked & ~is_lacking).any():
        yield f"{warned.sum()} of {len(points)} runs come with a warning. {_first_remark(study, points[warned])}"
    signs_of_congestion = points.reindex(columns=["congestion_cost", "blocks_accepted", "violations_delivered"])
    if study.scenario and (signs_of_congestion == 0).all(axis=None):
        yield "No run cost anything or left a violation. If these days are calm, play a season, with `pick_days`."
    if broken := (points.violations_delivered > 0).sum():
        worst = points.loc[points.violations_delivered.idxmax()]
        yield (
            f"{broken} of {count(len(points), 'run')} left limits broken. The worst has "
            f"{count(worst.violations_delivered, 'violation')} as delivered, with {_setting(study, worst)}."
        )


def _on_runs_without_a_result(study: Study, points: pd.DataFrame, is_lacking: pd.Series) -> str:
    sentences = [f"{is_lacking.sum()} of {len(points)} runs have no result, and the means leave them out."]
    hopeless = []
    for key in study.parameters if study.design == "grid" and not is_lacking.all() else ():
        always_lacks = is_lacking.groupby(points[key].map(value_in_words), sort=False).all()
        hopeless += [setting_in_words({key: value}) for value in always_lacks.index[always_lacks]]
    if hopeless:
        sentences.append(f"No run has one with {', or with '.join(hopeless)}.")
    return " ".join([*sentences, _first_remark(study, points[is_lacking])])


def _first_remark(study: Study, runs: pd.DataFrame) -> str:
    first = runs.iloc[0]
    remark = textwrap.shorten(str(first.remarks), MOST_REMARK_CHARACTERS, placeholder=" …")
    return f"points.csv has all remarks. With {_setting(study, first)}: {remark}"


def _setting(study: Study, run: pd.Series) -> str:
    return setting_in_words({key: run[key] for key in study.parameters})


def _on_a_parameter(study: Study, rows: pd.DataFrame, scatter: float | None, unit: str) -> str:
    """`rows` are its spans, one for each design."""
    first = rows.iloc[0]
    name = term_of(first.parameter).words
    response = RESPONSES[study.response].words
    moving = rows[rows.change >= LEAST_CHANGE]
    if moving.empty:
        if len(rows) > 1:
            return f"The {name} does not change the {response} under any design."
        level = f"{amount_in_words(first.low, 0)}{unit}"
        if first.levels == 1:
            return f"With the {name} at {value_with_unit(first.parameter, first.low_at)}, the {response} is {level}."
        return f"The {name} leaves the {response} at {level}."
    sentences: list[str] = []
    for span in moving.itertuples():
        opening = f"Under {span.design}, " if span.design else ""
        subject = "it goes" if sentences else f"{'the' if opening else 'The'} {name} moves the {response}"
        sentences.append(f"{opening}{subject} {_from_to(span, unit)}.{_caveat(span.change, span.ci95, scatter)}")
    if len(untouched := rows.design.drop(moving.index)):
        sentences.append(f"It changes nothing under {listed(untouched)}.")
    return " ".join(sentences)


def _from_to(span: Any, unit: str) -> str:
    low, high, change = (amount_in_words(amount, span.change) for amount in (span.low, span.high, span.change))
    low_at = _at(span.parameter, span.low_at, span.low_breaks)
    high_at = _at(span.parameter, span.high_at, span.high_breaks)
    text = f"from {low} ({low_at}) to {high}{unit} ({high_at})"
    if span.ci95 >= LEAST_CHANGE:
        text += f", a difference of {change} ± {amount_in_words(span.ci95, span.change)}{unit}"
    return text


def _at(key: str, value: object, breaks_limits: bool) -> str:
    return f"at {value_with_unit(key, value)}" + (", with violations" if breaks_limits else "")


def _from_indices(study: Study, runs: Runs, indices: pd.DataFrame, unit: str) -> Iterator[str]:
    values = runs.points[study.response]
    response = RESPONSES[study.response].words
    if indices.empty:
        cause = "some runs lack a result" if values.isna().any() else f"the {response} never changes"
        yield f"There are no indices, because {cause}."
        return
    index = "mu_star" if study.design == "morris" else "total"
    for _, row in indices.sort_values(index, ascending=False).iterrows():
        name = term_of(row.parameter).words
        size = row[index]
        interval = row[f"{index}_ci95"]
        if size < LEAST_CHANGE:
            yield f"The {name} has next to no effect."
        elif study.design == "morris":
            amount = f"{amount_in_words(size, size)} ± {amount_in_words(interval, size)}{unit}"
            caveat = _caveat(size, np.nan, runs.scatter)
            yield f"Over its range, the {name} moves the {response} by {amount} (Morris's μ*).{caveat}"
        else:
            share = f"{100 * size:.0f} ± {100 * interval:.0f} %"
            caveat = _caveat(np.sqrt(size) * values.std(), np.nan, runs.scatter)
            yield f"The {name} accounts for {share} of the variance of the {response} (Sobol's total index).{caveat}"


def _left_undone(study: Study, points: pd.DataFrame, currency: str) -> str:
    by_setting: dict[str, list[str]] = {}
    for name, (words, least) in UNDONE.items():
        if (most := points[name].max()) >= least:
            setting = _setting(study, points.loc[points[name].idxmax()])
            by_setting.setdefault(setting, []).append(words.format(amount=most, currency=currency))
    parts = [f"{listed(amounts)}, with {setting}" for setting, amounts in by_setting.items()]
    return f"At most, a run leaves {'; '.join(parts)}." if parts else ""


def _on_the_search(study: Study, runs: Runs, unit: str) -> str:
    if study.response not in MONEY:
        return ""
    sentences = []
    if (runs.scatter or 0.0) >= LEAST_CHANGE:
        sentences.append(f"Searching again moves a difference by up to about {runs.scatter:,.2f}{unit}.")
    if (gap := runs.points.gap_cost.mean()) >= max(LEAST_CHANGE, 1e-3 * runs.points[study.response].abs().mean()):
        sentences.append(f"The solver's gap, which is the worst case, is {gap:,.2f}{unit} in the mean run.")
    saved = runs.points.loss_savings
    is_notable = saved.abs().max() > max(0.05 * runs.points[study.response].abs().mean(), LEAST_CHANGE)
    if is_notable and not study.response.startswith("relief"):
        sentences.append(f"The costs include a change in losses of {-saved.max():+,.2f} to {-saved.min():+,.2f}{unit}.")
    return " ".join(sentences)


def _basis(study: Study, runs: Runs) -> str:
    days = runs.days.groupby("point").date.nunique().max()
    sentences = [f"A run is the total of {days} days."] if days > 1 else []
    over = [count(len(study.seeds), "seed")] if len(study.seeds) > 1 else []
    if study.design == "grid" and len(study.parameters) > 1:
        over.append("the parameters that a sentence does not name")
    if over:
        sentences.append(f"The figures are means over {listed(over)}.")
    if study.scenario and len(study.seeds) == 1:
        sentences.append("All this rests on one seed, and another draws other devices and errors. List three or more.")
    elif study.scenario and study.design not in ("morris", "sobol"):
        sentences.append("Intervals are for 95 %, and paired by spell and seed.")
    return " ".join(sentences)
