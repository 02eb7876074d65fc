"""A run's answer in plain words: what the blocks saved, what else it took, who was paid, and what is left."""

import pandas as pd

from marketsim.errors import some
from marketsim.results.run import is_congested
from marketsim.summary import count

EARNERS = {"aggregator": "aggregators", "generator": "generators", "load": "consumers who were shed", "tso": "the TSO"}
LEAST_KWH = 0.05


def _totals(days: pd.DataFrame) -> pd.Series:
    """A total that lacks a day, as in results of an earlier release, is NaN."""
    later = ["cost_without_blocks", "violations_unheld", "loss_savings", "owed_kwh", "uncharged_kwh", "discomfort_kh"]
    later += ["held_back_kwh", "shed_caught_up_kwh"]
    numbers = days.drop(columns=["date", "status", "remarks"]).astype(float)
    return pd.concat(
        [numbers.drop(columns=later, errors="ignore").sum(), numbers.reindex(columns=later).sum(skipna=False)]
    )


def headline(days: pd.DataFrame, single: bool, currency: str) -> str:
    congested, unsolved, total = days[is_congested(days)], days[days.cost.isna()], _totals(days)
    if len(unsolved):
        return (
            "There is no feasible dispatch."
            if single
            else f"Congestion was not solved on {len(unsolved)} of {count(len(congested), 'congested day')}."
        )
    if single:
        opening = (
            "The dispatch does not hold in AC." if total.violations_cleared else "The dispatch keeps every limit in AC."
        )
    elif congested.empty:
        opening = f"There was no congestion in {count(len(days), 'day')}, so the market stayed shut."
        opening += f" The design cost {_money(total.congestion_cost)} {currency} all the same." * bool(
            total.congestion_cost
        )
        return f"{opening} {_what_it_took(total)}" if total.violations_delivered or total.violations_before else opening
    else:
        opening = f"Congestion arose on {len(congested)} of {count(len(days), 'day')}."
    return f"{opening} {_what_blocks_saved(total, single, currency)} {_what_it_took(total)}"


def _what_blocks_saved(total: pd.Series, single: bool, currency: str) -> str:
    cost, without = total.cost if single else total.congestion_cost, total.cost_without_blocks
    if not total.blocks_accepted:
        return f"It cost {_money(cost)} {currency}, and no block was bought."
    if pd.isna(without):
        return f"It cost {_money(cost)} {currency}, with {count(total.blocks_accepted, 'block')}."
    saved = without - total.congestion_cost
    change, with_them, alone = (
        _money(amount, min(abs(saved), abs(cost))) for amount in (abs(saved), cost, cost + saved)
    )
    return (
        f"Blocks {'saved' if saved >= 0 else 'added'} {change} {currency}: it cost {with_them} with them, and "
        f"{alone} without."
    )


def _what_it_took(total: pd.Series) -> str:
    amounts = {
        "shed_kwh": "of load were shed",
        "curtailed_kwh": "of generation were curtailed",
        "held_back_kwh": "were moved by the DSO's orders",
        "uncharged_kwh": "did not reach the cars",
    }
    took = [
        f"{total[name]:,.{int(total[name] < 10)}f} kWh {words}"
        for name, words in amounts.items()
        if total[name] >= LEAST_KWH
    ]
    if total.violations_delivered:
        took.append(f"{count(total.violations_delivered, 'violation')} remained")
    elif took:
        took.append("no violation remained")
    return f"{'; '.join(took)}." if took else "Nothing was shed or curtailed, and no violation remained."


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


def answer(days: pd.DataFrame, paid_to: pd.Series, currency: str, single: bool) -> list[str]:
    """`paid_to` is what the DSO paid each kind of unit, net."""
    total, sentences = _totals(days), []
    if days.cost.notna().any() and (is_congested(days).any() or total.congestion_cost):
        flows = [
            f"{'paid' if amount > 0 else 'received'} {abs(amount):,.2f} {currency} "
            f"{'to' if amount > 0 else 'from'} {EARNERS[kind]}"
            for kind, amount in paid_to.items()
            if abs(amount) >= 0.005
        ]
        bought = (
            f"The grid operator (DSO) bought {count(total.blocks_accepted, 'block')} with "
            f"{total.response_kwh:,.0f} kWh of response."
        )
        bought = bought if total.blocks_accepted else "The grid operator (DSO) bought no block."
        sentences.append(bought + (f" Net, it {', '.join(flows)}." if flows else ""))
        sentences += [] if single else [*_on_the_dearest_day(days, currency), _on_losses(total, currency)]
    sentences.append(_on_violations(days, total, single))
    if len(still_open := days[days.status == "feasible"].dropna(subset="lower_bound")):
        slack = (still_open.cost - still_open.lower_bound).sum()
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


def _on_losses(total: pd.Series, currency: str) -> str:
    apart = f"Losses and reactive power arise on calm days too, and cost {total.loss_cost:,.2f} {currency} besides."
    if not abs(total.loss_savings) >= 0.005:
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
        voltages = f"{days.min_voltage_delivered_pu.min():.4f} to {days.max_voltage_delivered_pu.max():.4f} p.u."
        text += (
            f" That leaves loadings up to {days.max_loading_delivered_percent.max():.1f} % and voltages from {voltages}"
        )
    if total.violations_unheld > total.violations_delivered:
        text += (
            " Between their blocks, the fleets kept to their forecast without pay. Left alone, they would have "
            f"caused {total.violations_unheld:,.0f}."
        )
    return text
