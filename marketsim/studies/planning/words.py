"""A plan's answer for someone who must sign it: does the grid hold, how much fits, what to do, and what it costs."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd

from marketsim.errors import some
from marketsim.grid.upgrades.catalogue import REGULATING
from marketsim.market.rules import NO_MARKET
from marketsim.studies.planning.choice import cheapest
from marketsim.studies.planning.result import Plan
from marketsim.studies.planning.sizes import HOMES, SOLAR
from marketsim.studies.planning.survey import BOTH, BUILD, MOVE_THE_TAP, REGULATE, WORKS_ALONE
from marketsim.summary import count

BASELINE = "no-dr"
LABELS = {
    NO_MARKET: "No remedy",
    BUILD: "Building",
    BOTH: "Building part, buying the rest",
    MOVE_THE_TAP: "Another tap position",
    REGULATE: "A regulating transformer",
}


def listed(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def label_of(plan: Plan, option: str) -> str:
    return LABELS.get(option) or plan.about["designs"].get(option, {}).get("label", option)


def size_of(plan: Plan, size: float) -> str:
    unit = plan.about["counted_in"]
    return f"{size:,.0f} {unit}" if unit == SOLAR else count(size, unit[:-1])


def money(plan: Plan, amount: float, *, is_estimate: bool = False) -> str:
    amount = float(f"{amount:.2g}") if is_estimate else amount
    return f"{'about ' * is_estimate}{amount:,.{2 * (0 < abs(amount) < 10)}f} {plan.about['currency']}"


def describe_works(rows: list[dict[str, Any]], assumed_taps: bool = False) -> str:
    """Such as: 340 m of cable and 1 transformer of 630 kVA."""
    parts = []
    if moves := [f"{row['line']} by {row['tap_move']:+d}" for row in rows if row["tap_move"]]:
        parts.append(f"a tap move at {some(moves, 2)}{' (if it has such a tap)' * assumed_taps}")
    if regulating := sum(row["equipment"] == REGULATING for row in rows):
        parts.append(count(regulating, "regulating transformer"))
    if km := sum(row["length_km"] or 0.0 for row in rows):
        parts.append(f"{km:,.1f} km of cable" if km >= 1 else f"{1e3 * km:,.0f} m of cable")
    sizes = Counter[str]()
    for row in rows:
        if " MVA " in row["equipment"]:
            mva = float(row["equipment"].split()[0])
            sizes[f"{mva:g} MVA" if mva >= 1 else f"{1e3 * mva:g} kVA"] += row["number"]
    return listed([*parts, *(f"{count(number, 'transformer')} of {size}" for size, number in sizes.items())])


def kinds_in_words(devices_by_kind: str) -> str:
    kinds = [part.split(" × ") for part in devices_by_kind.split(", ") if part]
    plurals = (f"{n} {re.sub('ys$', 'ies', kind.replace('_', ' ') + 's' * (n != '1'))}" for n, kind in kinds)
    return listed(list(plurals))


def findings(plan: Plan) -> tuple[str, ...]:
    """The first is the headline."""
    return (_headline(plan), _today(plan), *_how_much_fits(plan), *_what_to_do(plan), *_on_the_period(plan))


def _headline(plan: Plan) -> str:
    today, alone = plan.about["today"], plan.hosting.iloc[0]
    if not (today["broken_days"] or today["broken_days_in_year"]):
        more = "at least " * (alone.status == "never_fails")
        if alone["size"] <= today["size"]:
            return "The grid holds today, but has no room to spare."
        return (
            f"The grid holds today, and has room for {more}{size_of(plan, alone['size'])}; it has {today['size']:,.0f}."
        )
    opening = (
        "The grid does not hold today." if today["broken_days"] else "The grid holds on these days, but not all year."
    )
    rows = plan.choice[plan.choice.growth == today["growth"]]
    if (best := cheapest(rows)) is None:
        return opening
    return f"{opening} The cheapest remedy is {_remedy(plan, best)}, {_cost(plan, best)}."


def _today(plan: Plan) -> str:
    today, about = plan.about["today"], plan.about
    what = size_of(plan, today["size"]) if about["grow"] == "solar" else kinds_in_words(today["devices_by_kind"])
    where = f" in {today['homes']:,} homes" if about["counted_in"] == HOMES else ""
    period = f"the {count(about['days'], 'day')} from {about['start']}"
    broken = f"breaks a limit on {today['broken_days']} of" if today["broken_days"] else "keeps every limit on"
    in_year = today["broken_days_in_year"]
    year = (
        ""
        if in_year is None
        else f" In the whole year, limits break on {count(in_year, 'day') if in_year else 'no day'}."
    )
    worst = f" The worst fault is the {today['worst']}." if today["worst"] else ""
    return f"With {what}{where}, the grid {broken} {period} if nobody acts.{year}{worst}"


def _capacity(row: pd.Series, unit: str = "") -> str:
    words = f"{'at least ' * (row.status == 'never_fails')}{row['size']:,.0f} {unit}".strip()
    low, high = (f"{row[end]:,.0f}" for end in ("lowest_size", "highest_size"))
    return f"{words} ({low} to {high}{', depending on where the devices are' * bool(unit)})" if low != high else words


def _how_much_fits(plan: Plan) -> Iterator[str]:
    hosting, about = plan.hosting.set_index("design"), plan.about
    alone = hosting.loc[NO_MARKET]
    if alone.status == "fails_without_growth":
        what = "fleets" if about["grow"] == "fleets" else "solar power"
        sentences = [f"With no remedy, the grid already fails without the {what}: {alone.limit} on {alone.date}."]
    else:
        unit = "equipped homes" if about["counted_in"] == HOMES else about["counted_in"]
        sentences = [f"With no remedy, {_capacity(alone, unit)} can be hosted."]
    helping = [
        f"{_capacity(row)} with {row.works}" for _, row in plan.remedies.iterrows() if row["size"] > alone["size"]
    ]
    if BASELINE in hosting.index and hosting["size"][BASELINE] > alone["size"]:
        helping.append(f"{_capacity(hosting.loc[BASELINE])} by buying from generators")
    if helping:
        sentences.append(f"That becomes {listed(helping)}.")
    if len(others := hosting.drop([NO_MARKET, BASELINE], errors="ignore")):
        best = others.loc[others["size"].idxmax()]
        gain = f", which is {100 * best.gain_over_no_dr:.0f} % more than without it" * bool(best.gain_over_no_dr > 0)
        how = f"With demand response it is {_capacity(best)}, by {_lower(label_of(plan, str(best.name)))}{gain}."
        sentences.append(how if best["size"] > hosting["size"][BASELINE] else "Demand response adds nothing.")
    yield " ".join(sentences)


def _lower(label: str) -> str:
    return label if label[1:2].isupper() else label[:1].lower() + label[1:]


def _remedy(plan: Plan, row: pd.Series) -> str:
    if row.option in WORKS_ALONE:
        return str(row.works)
    design = plan.about["bought_with_works"] if row.option == BOTH else row.option
    name = "buying from generators" if design == BASELINE else _lower(label_of(plan, design))
    if "households" in row.borne_by:
        name += ", which households bear unpaid"
    return f"{row.works} with {name}" if row.option == BOTH else name


def _cost(plan: Plan, row: pd.Series, losses: str | None = "") -> str:
    """What the DSO spends. Unless `losses` is None, also what that changes in losses, after those words."""
    if pd.isna(row.yearly_cost):
        parts = [f"{money(plan, row.building_cost)} a year"] * bool(row.building_cost)
        parts += [f"{money(plan, row.period_cost)} in these days"] * bool(row.period_cost)
        return f"at {listed(parts) or 'no cost'}"
    spent, change = row.building_cost + row.yearly_market_cost, row.yearly_loss_change
    words = (
        f"at {money(plan, spent, is_estimate=bool(row.is_estimate))} a year" if abs(spent) >= 0.005 else "at no cost"
    )
    if losses is None or abs(change) < max(0.02 * abs(spent), 1):
        return words
    return f"{words}, which {losses}{'saves' if change < 0 else 'adds'} {money(plan, abs(change))} a year in losses"


def _advice(plan: Plan, rows: pd.DataFrame, losses: str | None = "") -> str:
    if not rows.is_needed.any():
        return "nothing is needed"
    if (best := cheapest(rows)) is not None:
        return f"{_remedy(plan, best)}, {_cost(plan, best, losses)}"
    rare, always = (cheapest(rows, periods) for periods in (1, 365 / plan.about["days"]))
    if rare is None or always is None:
        return "no option passes the test"
    first, second = (f"{_remedy(plan, row)}, {_cost(plan, row)}" for row in (rare, always))
    return first if first == second else f"if such days are rare, {first}; else {second}"


def _what_to_do(plan: Plan) -> Iterator[str]:
    """Today's is in the headline, unless that has no yearly cost."""
    own = plan.about["today"]["growth"]
    levels = [
        rows
        for growth, rows in plan.choice.groupby("growth")
        if growth != own or (rows.is_needed.any() and cheapest(rows) is None)
    ]
    for _, same in groupby(levels, key=lambda rows: _advice(plan, rows, losses=None)):
        first, *others = same
        if others:
            sizes = f"{first['size'].iloc[0]:,.0f} to {size_of(plan, others[-1]['size'].iloc[0])}"
            yield f"For {sizes}: {_advice(plan, first, losses='at first ')}."
        else:
            when = "Today" if first.growth.iloc[0] == own else f"For {size_of(plan, first['size'].iloc[0])}"
            yield f"{when}: {_advice(plan, first)}."
    if not plan.reinforcement["confirmed"]:
        yield plan.reinforcement["remark"]


def _on_the_period(plan: Plan) -> Iterator[str]:
    about = plan.about
    if worse := about["worse_days_in_year"]:
        yield (
            f"The year has {count(worse, 'day')} harder than these, so less may fit than is said here. The remedies "
            "are tested on the year. To count what fits on its hardest days, ask for the worst week."
        )
    if not (about["periods_per_year"] or about["year"]):
        yield f"The market's cost and the losses cover only the {count(about['days'], 'day')} played, and no year."
    slips = plan.hosting[(plan.hosting.slip != "") & plan.hosting.design.isin(about["rehearsing"])]
    if len(slips):
        yield (
            f"Under {slips.design.iloc[0]}, a limit holds as cleared, and delivery breaks it by {slips.slip.iloc[0]}. "
            "Such a slip ends the search, and may understate what fits. To let some pass, set plan.allowed_violations."
        )


def on_turning_points(plan: Plan) -> Iterator[str]:
    """A few sentences for each growth."""
    interest_now = plan.assumptions.set_index("key").value["interest"]
    for row in plan.turning_points.astype({"reserve_price_now": float}).itertuples():
        words = [f"For {size_of(plan, row.size)}, the cheapest is {_lower(label_of(plan, row.cheapest))}."]
        if pd.notna(row.price_factor):
            change = f"{abs(row.price_factor - 1) * 100:,.0f} % {'more' if row.price_factor > 1 else 'less'}"
            interest = "No interest rate does that."
            if pd.notna(row.interest):
                interest = f"So does an interest of {100 * row.interest:.1f} % instead of {100 * interest_now:g} %."
            rival = _lower(label_of(plan, row.price_turns_to))
            words.append(f"If cables and other works cost {change}, it turns to {rival}. {interest}")
        if pd.notna(row.reserve_price):
            words.append(
                f"It turns to {_lower(label_of(plan, row.reserve_turns_to))} if generators ask {row.reserve_price:.2f} "
                f"instead of {row.reserve_price_now:.2f} {plan.about['currency']} a kWh beyond the day-ahead price."
            )
        powerless = ["price of works", "interest rate"] * pd.isna(row.price_factor)
        if powerless := powerless + ["reserve price"] * pd.isna(row.reserve_price):
            words.append(f"No {' or '.join(powerless)} turns it.")
        if row.most_for_flexibility == 0:
            words.append(
                "The works cost nothing beyond the losses that they save, so flexibility is worth nothing here."
            )
        elif pd.notna(row.most_for_flexibility):
            words.append(f"The DSO should pay at most {money(plan, row.most_for_flexibility)} a year for flexibility.")
        yield " ".join(words)
