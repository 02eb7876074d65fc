"""A run's payments by their reason."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.market.settlement import DSO, TSO
from marketsim.report.style import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, YELLOW, add_legend, new_figure, short

MOST_NAMED = 12
TSO_ENERGY = "tso"
REASONS = {
    "block": ("blocks", GREEN),
    "shedding": ("load that was shed", RED),
    "regulation": ("generators' regulation", ORANGE),
    TSO_ENERGY: ("energy traded with the TSO", SKY),
    "imbalance": ("fleets' imbalances", GREY),
    "under_delivery": ("blocks that fell short", YELLOW),
    "capacity_limit": ("capacity limits", BLUE),
    "rebate": ("rebates", BLUE),
}
"""The words and the colour of each. A design of a user's may have others."""


def balances(payments: pd.DataFrame, kinds: dict[str, str]) -> pd.DataFrame:
    """What each agent (a row) earned for each reason (a column), net."""
    is_with_tso = payments.payer.map(kinds).eq(TSO) | payments.payee.map(kinds).eq(TSO)
    reason = payments.reason.mask(is_with_tso & (payments.reason == "regulation"), TSO_ENERGY)
    earned = payments.amount.groupby([payments.payee.rename("agent"), reason]).sum()
    paid = payments.amount.groupby([payments.payer.rename("agent"), reason]).sum()
    return earned.sub(paid, fill_value=0).unstack(fill_value=0.0)


def paid_by_the_dso(earned: pd.DataFrame) -> pd.Series:
    """By the words for each reason."""
    own = earned.reindex([DSO], fill_value=0.0).loc[DSO]
    return -own.rename(lambda reason: _look(reason)[0])


def _look(reason: str) -> tuple[str, str]:
    return REASONS.get(reason, (reason.replace("_", " "), BLUE))


def _grouped(earned: pd.DataFrame, kinds: dict[str, str]) -> pd.DataFrame:
    """Consumers are summed, and so are the fleets and generators beyond the largest few."""
    kind = earned.index.to_series().map(kinds)
    is_seller = kind.isin(("aggregator", "generator"))
    named = earned[is_seller].abs().sum(axis=1).nlargest(MOST_NAMED).index
    rest = kind[is_seller].drop(named)
    rest = rest[rest.duplicated(keep=False)]  # a lone one may as well have its name
    others = rest.map(lambda own: f"{(rest == own).sum()} more of the {own}s")
    label = kind.map({DSO: "DSO", TSO: "TSO", "load": "Consumers"}).fillna(others).fillna(earned.index.to_series())
    return earned.groupby([kind, label]).sum().droplevel(0)


def draw_money(earned: pd.DataFrame, kinds: dict[str, str], currency: str) -> Figure:
    rows = _grouped(earned, kinds)
    rows = rows.iloc[np.argsort(rows.sum(axis=1).to_numpy(), kind="stable")]
    figure, (ax,) = new_figure(1.3 + 0.27 * len(rows))
    at = np.arange(len(rows))
    left, right = np.zeros((2, len(rows)))
    for reason in [*(known for known in REASONS if known in rows), *rows.columns.difference(list(REASONS))]:
        amounts = rows[reason].to_numpy(float)
        if np.abs(amounts).max() >= 0.005:
            words, colour = _look(reason)
            label = short(words[:1].upper() + words[1:])
            ax.barh(at, amounts, left=np.where(amounts < 0, left, right), color=colour, label=label)
            left += amounts.clip(max=0)
            right += amounts.clip(min=0)
    for y, net in enumerate(rows.sum(axis=1)):
        ax.annotate(f"net {net:z,.2f}", (right[y], y), (4, 0), textcoords="offset points", va="center", fontsize=8.5)
    ax.set(yticks=at, yticklabels=map(short, rows.index), xlabel=f"Paid (left) and earned (right), in {currency}")
    ax.axvline(0, color=INK, linewidth=0.8)
    span = max(right.max() - left.min(), 0.01)
    ax.set_xlim(left.min() - 0.03 * span, right.max() + 0.3 * span)
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure
