"""A run's answer in plain words: was congestion solved, at what cost, by whom, and what is left."""

import pandas as pd

from marketsim.errors import some
from marketsim.summary import count

EARNERS = {"aggregator": "aggregators", "generator": "generators", "load": "consumers who were shed", "tso": "the TSO"}


def headline(days: pd.DataFrame, single: bool) -> str:
    congested, unsolved = days[days.status != "calm"], days[days.cost.isna()]
    if single:
        if len(unsolved):
            return "There is no feasible dispatch."
        left = days.violations_cleared.sum()
        return (
            f"The dispatch does not hold in AC: it leaves {count(left, 'violation')}."
            if left
            else "The dispatch keeps every limit in AC."
        )
    if congested.empty:
        return f"There was no congestion in {count(len(days), 'day')}, so the market stayed shut."
    if len(unsolved):
        return f"Congestion was not solved on {len(unsolved)} of {count(len(congested), 'congested day')}."
    if missed := (congested.violations_cleared > 0).sum():
        return f"The dispatch did not hold in AC on {missed} of {count(len(congested), 'congested day')}."
    solved = f"Congestion arose on {len(congested)} of {count(len(days), 'day')}, and the market solved it"
    if late := (days.violations_delivered > 0).sum():
        return f"{solved} on paper, but delivery broke limits on {count(late, 'day')}."
    return f"{solved}."


def answer(days: pd.DataFrame, paid_to: pd.Series, currency: str, single: bool) -> list[str]:
    """`paid_to` is what the DSO paid each kind of unit, net."""
    total = days.sum(numeric_only=True)
    sentences = []
    if days.cost.notna().any() and (days.status != "calm").any():
        sentences.append(
            f"It costs {total.cost:,.2f} {currency} as cleared."
            if single
            else f"Relieving it cost {total.congestion_cost:,.2f} {currency}. "
            f"Losses and reactive power, which arise on calm days too, cost {total.loss_cost:,.2f} {currency}."
        )
        means = [f"{count(total.blocks_accepted, 'block')} with {total.response_kwh:,.0f} kWh of response"]
        means += [
            f"{total[name]:,.1f} kWh of {words}"
            for name, words in (("curtailed_kwh", "curtailment"), ("shed_kwh", "shedding"))
            if total[name] >= 0.05
        ]
        flows = [
            f"{'paid' if amount > 0 else 'received'} {abs(amount):,.2f} {currency} "
            f"{'to' if amount > 0 else 'from'} {EARNERS[kind]}"
            for kind, amount in paid_to.items()
            if abs(amount) >= 0.005
        ]
        sentences.append(f"The DSO bought {' and '.join(means)}." + (f" Net, it {', '.join(flows)}." if flows else ""))
    stages = f"{total.violations_before:,.0f} before, {total.violations_cleared:,.0f} as cleared"
    sentences.append(
        f"Violations, counted by element and step: {stages}"
        + ("." if single else f", {total.violations_delivered:,.0f} as delivered.")
    )
    if total.violations_delivered and days.min_voltage_delivered_pu.notna().any():
        voltages = f"{days.min_voltage_delivered_pu.min():.4f} to {days.max_voltage_delivered_pu.max():.4f} p.u."
        sentences[-1] += (
            f" That leaves loadings up to {days.max_loading_delivered_percent.max():.1f} % and voltages from {voltages}"
        )
    if len(still_open := days[days.status == "feasible"]):
        slack = (still_open.cost - still_open.lower_bound).sum()
        sentences.append(
            "The cost is not proven least; by the lower bound, "
            f"no dispatch is more than {slack:,.2f} {currency} cheaper."
        )
    if (outside_k := days.outside_comfort_k.max()) > 0.05:
        sentences.append(f"At worst, a device was {outside_k:.1f} K outside its comfort band.")
    if len(unsolved := days[days.cost.isna()]) and not single:
        sentences.append(
            f"There is no dispatch for {some(unsolved.date)}. "
            "Each is saved under cases/ to replay with `marketsim clear`."
        )
    return sentences
