"""The network models side by side, on the same days, offers and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from marketsim.agents.model import Market
from marketsim.agents.setup import Setup
from marketsim.clearing.clear import clear
from marketsim.errors import InputError, SolverError, suggest
from marketsim.inputs.bundled import is_case, locate
from marketsim.inputs.cases import read_case
from marketsim.inputs.loading import load_scenario
from marketsim.market.case import Case
from marketsim.market.settings import MODELS, Settings, check_settings
from marketsim.store.folder import ResultFolder, check_free
from marketsim.studies.cluster import open_cluster
from marketsim.studies.run import Progress, play

FIGURES = [
    "cost",
    "ac_cost",
    "lower_bound",
    "gap",
    "losses_kwh",
    "ac_losses_kwh",
    "phantom_losses_kwh",
    "max_voltage_error_pu",
    "max_flow_error_kva",
    "violations",
    "max_loading_percent",
    "blocks",
    "shed_kwh",
    "seconds",
]


@dataclass(frozen=True, eq=False)
class Comparison:
    days: pd.DataFrame
    """A row for each source, day and model."""
    models: pd.DataFrame
    """A row for each source and model."""
    verdict: tuple[str, ...]
    """Which models were safe, and what that costs."""


def compare(
    sources: Sequence[str | Path],
    out: str | Path | None = None,
    *,
    models: Sequence[str] = MODELS,
    days: int | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Clear cases, and the congested days of scenarios, with each model.

    A scenario's days come from a run with `auto`.
    """
    for model in models:
        if model not in MODELS:
            raise InputError(f"There is no model '{model}'. {suggest(model, MODELS)}")
    if out is not None:
        check_free(Path(out), force)
    inputs = _read_sources([sources] if isinstance(sources, str | Path) else sources, days, settings)
    tell = progress or (lambda *_: None)
    with open_cluster(workers, scheduler) as run_tasks:
        cases = {name: [source] for name, source in inputs.items() if isinstance(source, Case)}
        tell(0, 0, "finding the congested days")
        for name, found in run_tasks(
            (name, partial(congested_days, s)) for name, s in inputs.items() if isinstance(s, Setup)
        ):
            if isinstance(found, Exception):
                raise SolverError(f"{name}: {found}") from found
            cases[name] = found
        jobs = [(name, case, model) for name in inputs for case in cases[name] for model in dict.fromkeys(models)]
        rows: dict[int, dict[str, Any]] = {}
        for k, row in run_tasks((k, partial(measure, case, model)) for k, (_, case, model) in enumerate(jobs)):
            name, case, model = jobs[k]
            row = {"status": "failed", "remarks": str(row)} if isinstance(row, Exception) else row
            rows[k] = {"source": name, "currency": case.currency, "case": case.name, "model": model, **row}
            tell(len(rows), len(jobs), f"{case.name} {model}")
    columns = ["source", "currency", "case", "model", "status", *FIGURES, "remarks"]
    table = pd.DataFrame([rows[k] for k in sorted(rows)], columns=columns).astype(dict.fromkeys(FIGURES, float))
    by_model = summarise_models(table)
    verdict = (
        *judge(by_model),
        *(f"{name} has no congested day, so it tests no model." for name in inputs if not cases[name]),
    )
    if out is not None:
        folder = ResultFolder.start(out, "compare", {"name": ", ".join(inputs), "verdict": verdict}, force=force)
        folder.write_csv("days", table)
        folder.write_csv("models", by_model)
    return Comparison(table, by_model, verdict)


def _read_sources(
    sources: Sequence[str | Path], days: int | None, settings: Settings | None
) -> Mapping[str, Case | Setup]:
    inputs: dict[str, Case | Setup] = {}
    for source in sources:
        one = (
            read_case(source)
            if is_case(locate(source))
            else load_scenario(source, {} if days is None else {"days": days}).setup
        )
        one = replace(one, settings=one.settings.overridden_by(settings).overridden_by(Settings(model="auto")))
        check_settings(one.settings, one.feeder)
        inputs[one.name if one.name not in inputs else f"{one.name} ({len(inputs) + 1})"] = one
    return inputs


def congested_days(setup: Setup) -> list[Case]:
    return [record.decision.case for record in play(Market(setup, threads=1)) if record.decision.status != "calm"]


def measure(case: Case, model: str) -> dict[str, Any]:
    outcome = clear(case, Settings.model_validate({"model": model}), threads=1)
    row = {name: getattr(outcome, name, None) for name in ("status", *FIGURES)}
    if ac := outcome.ac:
        row |= {name: value for name, value in ac.to_dict().items() if name in FIGURES}
        row |= {
            "violations": len(ac.violations),
            "ac_losses_kwh": ac.losses_kw.sum() * case.step_hours,
            "blocks": len(outcome.accepted),
        }
    return row | {"remarks": " ".join(outcome.remarks)}


def summarise_models(days: pd.DataFrame) -> pd.DataFrame:
    """Sums and worst cases. A sum is empty if any day lacks its figure."""
    rules = {
        name: "max" if name.startswith("max_") or name == "gap" else lambda values: values.sum(skipna=False)
        for name in FIGURES
    }
    groups = days.assign(unsolved=days.cost.isna(), unsafe=days.violations > 0).groupby(
        ["source", "currency", "model"], sort=False
    )
    table = groups.agg(days=("case", "size"), days_unsolved=("unsolved", "sum"), days_unsafe=("unsafe", "sum"))
    table = table.join(groups.agg(rules)).reset_index()
    table["violations"] = groups.violations.sum(min_count=1).to_numpy()
    return table.assign(safe=(table.days_unsolved == 0) & (table.days_unsafe == 0))


def remarks_by_model(days: pd.DataFrame) -> list[str]:
    """For each source and model with any remark, the gravest: a failure, else no dispatch, else the first warning."""
    remarked, sentences = days[days.remarks.fillna("") != ""], []
    for _, rows in remarked.groupby(["source", "model"], sort=False):
        day = min(rows.itertuples(), key=lambda row: (row.status != "failed", row.status != "infeasible"))
        more = f" days.csv has remarks on {len(rows) - 1} more of its days." if len(rows) > 1 else ""
        sentences.append(f"{day.case}, {day.model}, {day.status}: {day.remarks}{more}")
    return sentences


def judge(models: pd.DataFrame) -> list[str]:
    if models.empty:
        return []
    always = [model for model, rows in models.groupby("model", sort=False) if rows.safe.all()]
    sentences = [
        f"Safe on every day compared: {', '.join(always)}." if always else "No model was safe on every day compared."
    ]
    for source, rows in models.groupby("source", sort=False):
        safe = rows[rows.safe].sort_values("ac_cost", key=lambda cost: cost.round(2), kind="stable")
        currency = rows.currency.iloc[0]
        costs = "; ".join(f"{row.model} {row.ac_cost:,.2f}" for row in safe.itertuples())
        parts = [
            f"On {source}, the safe models cost, in AC and in {currency}: {costs}."
            if costs
            else f"On {source}, no model is safe."
        ]
        for row in rows[~rows.safe].itertuples():
            faults = [f"leaves {row.violations:.0f} violation{'s' * (row.violations > 1)}"] if row.days_unsafe else []
            faults += [f"gives no dispatch on {row.days_unsolved} of {row.days} days"] if row.days_unsolved else []
            extra = safe.ac_cost.min() - row.ac_cost
            price = (
                f", and safety costs {abs(extra):,.2f} {'more' if extra >= 0 else 'less'}" if np.isfinite(extra) else ""
            )
            parts.append(f"{row.model} {' and '.join(faults)}{price}.")
        sentences.append(" ".join(parts))
    return sentences
