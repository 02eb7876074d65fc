"""What a comparison's days say about each network model."""

import numpy as np
import pandas as pd

from marketsim.summary import count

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
    worst = [rows.sort_values("worst_severity", na_position="first").worst_violation.iloc[-1] for _, rows in groups]
    return table.assign(worst_violation=worst, safe=(table.days_unsolved == 0) & (table.days_unsafe == 0))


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
            faults = (
                [f"leaves {count(row.violations, 'violation')} (the worst is {row.worst_violation})"]
                if row.days_unsafe
                else []
            )
            faults += (
                [f"gives no dispatch on {row.days_unsolved} of {count(row.days, 'day')}"] if row.days_unsolved else []
            )
            extra = row.ac_cost - safe.ac_cost.min()
            cost = (
                f" In AC it costs {abs(extra):,.2f} {currency} {'more' if extra >= 0 else 'less'} than the "
                "cheapest safe model."
                if np.isfinite(extra)
                else ""
            )
            parts.append(f"{row.model} {' and '.join(faults)}.{cost}")
        sentences.append(" ".join(parts))
    return sentences
