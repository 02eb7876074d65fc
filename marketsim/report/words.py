"""A run's answer in plain words: what went wrong, what the blocks saved, what was paid for, and what is left."""

import pandas as pd

from marketsim.errors import some
from marketsim.report.extremes import LEAST_LOADING_PERCENT
from marketsim.results.run import Run, is_congested
from marketsim.summary import count, listed

MOST_LEFT_FOR_A_SAVING = 0.1
"""If more than this share of the violations remain, the blocks have not done what the cost without them pays for."""
LEAST_KWH = 0.05
LEAST_MONEY = 0.005
NOTABLY_OUTSIDE_K = 0.5


def _totals(days: pd.DataFrame) -> pd.Series:
    """A total that lacks a day, as in results of an earlier release, is NaN."""
    later = ["cost_without_blocks", "violations_unheld", "loss_savings", "owed_kwh", "uncharged_kwh", "discomfort_kh"]
    later += ["held_back_kwh", "shed_caught_up_kwh"]
    numbers = days.drop(columns=["date", "status", "remarks"]).astype(float)
    return pd.concat(
        [numbers.drop(columns=later, errors="ignore").sum(), numbers.reindex(columns=later).sum(skipna=False)]
    )


def headline(run: Run) -> str:
    """Failures come first."""
    days = run.days
    single = run.manifest["kind"] == "clear"
    currency = run.manifest["currency"]
    congested = days[is_congested(days)]
    total = _totals(days)
    failures = [*_failures(total, single), *_comfort_given_up(days)]
    if unsolved := days.cost.isna().sum():
        if single:
            return "There is no feasible dispatch."
        return " ".join(
            [f"Congestion was not solved on {unsolved} of {count(len(congested), 'congested day')}.", *failures]
        )
    if single:
        opening = [] if total.violations_cleared else ["The dispatch keeps every limit in AC."]
    elif len(congested):
        opening = [f"Congestion arose on {len(congested)} of {count(len(days), 'day')}."]
    else:
        expected = "No congestion was forecast" if total.violations_delivered else "There was no congestion"
        sentences = [*failures, f"{expected} in {count(len(days), 'day')}, so the market stayed shut."]
        if total.congestion_cost:
            sentences.append(f"The design cost {_money(total.congestion_cost)} {currency} all the same.")
        return " ".join(sentences)
    if not run.manifest.get("buys_blocks", True):
        cost = f"It cost {_money(total.congestion_cost)} {currency}."
    elif single and days.congestion_cost.isna().any():
        cost = f"It has no power flow, and so no cost in AC. The model's cost is {_money(total.cost)} {currency}."
    else:
        cost = _what_blocks_saved(total, single, currency)
    return " ".join([*failures, *opening, cost, *_what_else(total, failures)])


def _failures(total: pd.Series, single: bool) -> list[str]:
    sentences = []
    left, before = total.violations_delivered, total.violations_before
    if left and single:
        sentences.append(f"The dispatch does not hold in AC: {count(left, 'violation')} remained.")
    elif left and before:
        sentences.append(
            f"Limits were broken: {count(left, 'violation')} remained, against {before:,.0f} before the market."
        )
    elif left:
        sentences.append(f"Limits were broken: {count(left, 'violation')} arose as delivered.")
    return sentences + _in_kwh(total, {"shed_kwh": "of load were shed", "uncharged_kwh": "did not reach the cars"})


def _comfort_given_up(days: pd.DataFrame) -> list[str]:
    """A tank can run cold by itself, so only days count on which the DSO shed load or gave orders."""
    forced_kwh = days.reindex(columns=["shed_kwh", "held_back_kwh"]).astype(float).sum(axis=1)
    outside_k = days.outside_comfort_k[forced_kwh >= LEAST_KWH].astype(float).max()
    return (
        [f"Devices were up to {outside_k:.1f} K outside their comfort band."] if outside_k > NOTABLY_OUTSIDE_K else []
    )


def _what_blocks_saved(total: pd.Series, single: bool, currency: str) -> str:
    # A lone case has no calm day to compare with, so its cost includes the schedule's own losses.
    cost = total.congestion_cost + total.loss_cost if single else total.congestion_cost
    if not total.blocks_accepted:
        return f"It cost {_money(cost)} {currency}, and no block was bought."
    if pd.isna(total.cost_without_blocks):
        return f"It cost {_money(cost)} {currency}, with {count(total.blocks_accepted, 'block')}."
    saved = total.cost_without_blocks - total.congestion_cost
    smallest = min(abs(saved), abs(cost))
    with_them = _money(cost, smallest)
    alone = _money(cost + saved, smallest)
    if total.violations_delivered > MOST_LEFT_FOR_A_SAVING * total.violations_before:
        return f"It cost {with_them} {currency} with blocks, and would have cost {alone} without them."
    change = f"{'saved' if saved >= 0 else 'added'} {_money(abs(saved), smallest)} {currency}"
    return f"Blocks {change}: it cost {with_them} with them, and {alone} without."


def _what_else(total: pd.Series, failures: list[str]) -> list[str]:
    words = {"curtailed_kwh": "of generation were curtailed", "held_back_kwh": "were moved by the DSO's orders"}
    sentences = _in_kwh(total, words)
    if total.violations_delivered:
        return sentences
    if sentences or failures:
        return [*sentences, "No violation remained."]
    return ["Nothing was shed or curtailed, and no violation remained."]


def _in_kwh(total: pd.Series, words: dict[str, str]) -> list[str]:
    amounts = {name: total[name] for name in words if total[name] >= LEAST_KWH}
    return [f"{kwh:,.{1 if kwh < 10 else 0}f} kWh {words[name]}." for name, kwh in amounts.items()]


def _money(amount: float, beside: float = float("inf")) -> str:
    """With cents if it is small, or stands beside an amount that is."""
    return f"{amount:,.0f}" if min(abs(amount), beside) >= 100 else f"{amount:,.2f}"


def _on_the_dearest_day(days: pd.DataFrame, currency: str) -> list[str]:
    bought = days[days.blocks_accepted > 0].reindex(columns=["date", "congestion_cost", "cost_without_blocks"])
    if len(bought := bought.dropna()) < 2:
        return []
    date, cost, without = bought.loc[bought.congestion_cost.idxmax()]
    return [
        f"The dearest day with blocks, {date}, cost {_money(cost)} {currency}, and "
        f"{_money(without, abs(cost))} without them."
    ]


def answer(days: pd.DataFrame, paid_for: pd.Series, currency: str, single: bool) -> list[str]:
    """`paid_for` is what the DSO paid, net, by the words for each reason."""
    total = _totals(days)
    sentences = []
    if days.cost.notna().any() and (is_congested(days).any() or total.congestion_cost):
        sentences.append(_on_payments(total, paid_for, currency))
        sentences += [] if single else [*_on_the_dearest_day(days, currency), _on_losses(total, currency)]
    if single and days.congestion_cost.notna().all():
        sentences += _on_the_models_cost(total, currency)
    if total.violations_before or total.violations_cleared or total.violations_delivered:
        place = 0 if total.violations_delivered else len(sentences)
        sentences.insert(place, _on_violations(days, total, single))
    still_open = days[days.status == "feasible"].dropna(subset="lower_bound")
    if (slack := (still_open.cost - still_open.lower_bound).sum()) >= LEAST_MONEY:
        sentences.append(
            f"The cost is not proven least. Its gap is {slack:,.2f} {currency}: no dispatch can be cheaper by "
            "more, and the best is usually much nearer."
        )
    if total.shed_caught_up_kwh >= LEAST_KWH:
        sentences.append(
            f"Of the {total.shed_kwh:,.1f} kWh that were paid for as shed, fleets catch up "
            f"{total.shed_caught_up_kwh:,.1f} kWh. That energy was delayed, and not lost."
        )
    if total.held_back_kwh >= LEAST_KWH and total.discomfort_kh >= 0.05:
        sentences.append(f"The mean thermal device lost {total.discomfort_kh:,.1f} kelvin-hours of comfort.")
    if (outside_k := days.outside_comfort_k.max()) > 0.05:
        sentences.append(f"At worst, a device was {outside_k:.1f} K outside its comfort band.")
    if abs(owed_kwh := days.iloc[-1].get("owed_kwh") or 0.0) >= max(1, 0.02 * days.response_kwh.iloc[-1]):
        owes = (
            f"still had {owed_kwh:,.0f} kWh to catch up"
            if owed_kwh > 0
            else f"had drawn {-owed_kwh:,.0f} kWh in advance"
        )
        sentences.append(f"At the end, the fleets {owes}, which no cost here includes.")
    if len(unsolved := days[days.cost.isna()]) and not single:
        sentences.append(
            f"There is no dispatch for {some(unsolved.date)}. Each is saved under cases/ to replay with "
            "`marketsim clear`."
        )
    return sentences


def _on_payments(total: pd.Series, paid_for: pd.Series, currency: str) -> str:
    deeds = []
    if total.blocks_accepted:
        deeds.append(f"bought {count(total.blocks_accepted, 'block')} with {total.response_kwh:,.0f} kWh of response")
    for verb, amounts in (("paid", paid_for), ("received", -paid_for)):
        amounts = amounts[amounts >= LEAST_MONEY].sort_values(ascending=False)
        if parts := [f"{amount:,.2f} {currency} for {reason}" for reason, amount in amounts.items()]:
            deeds.append(f"{verb} {listed(parts)}")
    return f"The grid operator (DSO) {'. It '.join(deeds or ['paid nothing'])}."


def _on_the_models_cost(total: pd.Series, currency: str) -> list[str]:
    if abs(total.congestion_cost + total.loss_cost - total.cost) < LEAST_MONEY:
        return []
    return [f"Those costs are in AC. With its own idea of the losses, the model expected {total.cost:,.2f} {currency}."]


def _on_losses(total: pd.Series, currency: str) -> str:
    apart = f"Losses and reactive power arise on calm days too, and cost {total.loss_cost:,.2f} {currency} besides."
    if not abs(total.loss_savings) >= LEAST_MONEY:
        return apart
    change = (
        f"{'lowered' if total.loss_savings > 0 else 'raised'} the losses by {abs(total.loss_savings):,.2f} {currency}"
    )
    return (
        f"{apart} The re-dispatch {change}, so the relief alone cost {total.congestion_cost + total.loss_savings:,.2f}."
    )


def _on_violations(days: pd.DataFrame, total: pd.Series, single: bool) -> str:
    stages = f"{total.violations_before:,.0f} before the market, {total.violations_cleared:,.0f} as cleared"
    text = f"A violation is one line or bus beyond its limit in one step. There were {stages}"
    text += "." if single else f", and {total.violations_delivered:,.0f} as delivered."
    if total.violations_delivered and days.min_voltage_delivered_pu.notna().any():
        highest_percent = days.max_loading_delivered_percent.max()
        loadings = f"loadings up to {highest_percent:.1f} % and " if highest_percent > LEAST_LOADING_PERCENT else ""
        voltages = f"{days.min_voltage_delivered_pu.min():.4f} to {days.max_voltage_delivered_pu.max():.4f} p.u."
        text += f" That leaves {loadings}voltages from {voltages}"
    if total.violations_unheld > total.violations_delivered:
        text += (
            " Where nothing else was asked of them, the fleets kept to their forecast without pay. Had they not, "
            f"there would have been {total.violations_unheld:,.0f}."
        )
    return text
