"""A plan's answer for someone who must sign it: does the grid hold, how much fits, what to do, and what it costs."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from marketsim.errors import some
from marketsim.grid.upgrades.catalogue import REGULATING
from marketsim.market.rules import NO_MARKET
from marketsim.scenario.homes import kinds_in_words
from marketsim.studies.plan.choice import cheapest
from marketsim.studies.plan.prices import quantities
from marketsim.studies.plan.reinforcement import as_upgrades
from marketsim.studies.plan.result import UPGRADE_COLUMNS, Plan
from marketsim.studies.plan.sizes import HOMES, SOLAR
from marketsim.studies.plan.survey import BOTH, BUILD, MOVE_THE_TAP, REGULATE, WORKS_ALONE
from marketsim.summary import count, listed

BASELINE = "no-dr"
LABELS = {
    NO_MARKET: "No remedy",
    BASELINE: "Paying generators",
    BUILD: "Works alone",
    BOTH: "Some works, and a market",
    MOVE_THE_TAP: "Works with an assumed tap",
    REGULATE: "Works that regulate the voltage",
}


def label_of(plan: Plan, option: str) -> str:
    return LABELS.get(option) or plan.about["designs"].get(option, {}).get("label", option)


def size_of(plan: Plan, size: float) -> str:
    unit = plan.about["counted_in"]
    return f"{size:,.0f} {unit}" if unit == SOLAR else count(size, unit[:-1])


def money(plan: Plan, amount: float, *, is_estimate: bool = False) -> str:
    amount = float(f"{amount:.2g}") if is_estimate else amount
    decimals = 2 if 0 < abs(amount) < 10 else 0
    words = f"{amount:,.{decimals}f} {plan.about['currency']}"
    return f"about {words}" if is_estimate else words


def describe_works(rows: list[dict[str, Any]], assumed_taps: bool = False) -> str:
    """Such as: 340 m of cable and 1 transformer of 630 kVA."""
    parts = []
    if moves := [_tap_move(row) for row in rows if row["tap_move"]]:
        doubt = " (if it has such a tap)" if assumed_taps else ""
        parts.append(f"a tap move at {some(moves, 2)}{doubt}")
    if regulating := sum(row["equipment"] == REGULATING for row in rows):
        parts.append(count(regulating, "regulating transformer"))
    if km := sum(row["length_km"] or 0.0 for row in rows):
        most = max(row["number"] for row in rows if row["length_km"])
        length = f"{km:,.1f} km" if km >= 1 else f"{1e3 * km:,.0f} m"
        parts.append(f"{length} of cable" if most == 1 else f"{length} of trench with up to {most} cables")
    sizes = Counter[str]()
    for row in rows:
        if " MVA " in row["equipment"]:
            mva = float(row["equipment"].split()[0])
            sizes[f"{mva:g} MVA" if mva >= 1 else f"{1e3 * mva:g} kVA"] += row["number"]
    return listed([*parts, *(f"{count(number, 'transformer')} of {size}" for size, number in sizes.items())])


def _tap_move(row: dict[str, Any]) -> str:
    way = "up" if row["tap_move"] > 0 else "down"
    return f"{row['line']} by {count(abs(row['tap_move']), 'position')} {way} in voltage"


def findings(plan: Plan) -> tuple[str, ...]:
    """The first is the headline."""
    facts = _today(plan), *_how_much_fits(plan)
    if unconverted := _unconverted_costs(plan):
        advice = (
            f"No option is recommended, since the default prices of works are in EUR, and the scenario is in "
            f"{plan.about['currency']}. Under `plan`, set {listed(unconverted)}."
        )
        return (_whether_it_holds(plan), advice, *facts, *_on_the_period(plan))
    return (_headline(plan), *facts, *_what_to_do(plan), *_on_the_works(plan), *_on_the_period(plan))


def _unconverted_costs(plan: Plan) -> list[str]:
    """The keys of the unit costs that some option uses, and that are in another currency."""
    rows = plan.works[list(UPGRADE_COLUMNS)].replace({np.nan: None}).to_dict("records")
    needed = {key for upgrade in as_upgrades(rows) for key, amount in quantities(upgrade).items() if amount}
    foreign = plan.assumptions.key[(plan.assumptions.unit == "EUR") & (plan.about["currency"] != "EUR")]
    return [key for key in foreign if key in needed or (needed and key == "fixed_cost")]


def _headline(plan: Plan) -> str:
    rows = plan.choice[plan.choice.growth == plan.about["today"]["growth"]]
    if not rows.is_needed.any() or (best := cheapest(rows)) is None:
        return _whether_it_holds(plan)
    return f"{_whether_it_holds(plan)} The cheapest remedy is {_remedy(plan, best)}, {_cost(plan, best)}."


def _whether_it_holds(plan: Plan) -> str:
    today, alone = plan.about["today"], plan.hosting.iloc[0]
    if not (today["broken_days"] or today["broken_days_in_year"]):
        more = "at least " if alone.status == "never_fails" else ""
        if alone["size"] <= today["size"]:
            return "The grid holds today, but has no room to spare."
        return (
            f"The grid holds today, and has room for {more}{size_of(plan, alone['size'])}; it has {today['size']:,.0f}."
        )
    return (
        "The grid does not hold today." if today["broken_days"] else "The grid holds on these days, but not all year."
    )


def _today(plan: Plan) -> str:
    today, about = plan.about["today"], plan.about
    what = size_of(plan, today["size"]) if about["grow"] == "solar" else kinds_in_words(today["devices_by_kind"])
    where = f" in {today['homes']:,} homes" if about["counted_in"] == HOMES else ""
    period = f"the {about['days']} days from {about['start']}" if about["days"] > 1 else about["start"]
    broken = "breaks a limit on" if today["broken_days"] else "keeps every limit on"
    if today["broken_days"] and about["days"] > 1:
        broken += f" {today['broken_days']} of"
    in_year = today["broken_days_in_year"]
    year = (
        ""
        if in_year is None
        else f" In the whole year, limits break on {count(in_year, 'day') if in_year else 'no day'}."
    )
    worst = f" The worst fault is the {today['worst']}." if today["worst"] else ""
    return f"With {what}{where}, the grid {broken} {period} if nobody acts.{year}{worst}"


def _capacity(row: pd.Series, unit: str = "") -> str:
    words = f"{row['size']:,.0f} {unit}".strip()
    if row.status == "never_fails":
        words = f"at least {words}"
    low = f"{row.lowest_size:,.0f}"
    high = f"{row.highest_size:,.0f}"
    why = ", depending on where the devices are" if unit else ""
    return words if low == high else f"{words} ({low} to {high}{why})"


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
        helping.append(f"{_capacity(hosting.loc[BASELINE])} by paying generators")
    if helping:
        opening = "What fits is" if alone.status == "fails_without_growth" else "That becomes"
        sentences.append(f"{opening} {'; '.join(helping)}.")
    if len(others := hosting.drop([NO_MARKET, BASELINE], errors="ignore")):
        best = others.loc[others["size"].idxmax()]
        gain = f", which is {100 * best.gain_over_no_dr:.0f} % more than without it" if best.gain_over_no_dr > 0 else ""
        how = f"With demand response it is {_capacity(best)}, by {_lower(label_of(plan, str(best.name)))}{gain}."
        sentences.append(how if best["size"] > hosting["size"][BASELINE] else "Demand response adds nothing.")
    yield " ".join(sentences)


def _lower(label: str) -> str:
    return label if label[1:2].isupper() else label[:1].lower() + label[1:]


def _remedy(plan: Plan, row: pd.Series) -> str:
    if row.option in WORKS_ALONE:
        return str(row.works)
    design = plan.about["bought_with_works"] if row.option == BOTH else row.option
    name = _lower(label_of(plan, design))
    if "households" in row.borne_by:
        name += ", which households bear unpaid"
    return f"{row.works} with {name}" if row.option == BOTH else name


def _cost(plan: Plan, row: pd.Series, losses: str | None = "") -> str:
    """What the DSO spends. Unless `losses` is None, also what that changes in losses, after those words."""
    if pd.isna(row.yearly_cost):
        amounts = {"a year": row.building_cost, "in these days": row.period_cost}
        parts = [f"{money(plan, amount)} {when}" for when, amount in amounts.items() if amount]
        return f"at {listed(parts) or 'no cost'}"
    spent = row.building_cost + row.yearly_market_cost
    change = row.yearly_loss_change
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


def _on_the_works(plan: Plan) -> Iterator[str]:
    """What someone who orders today's works must know."""
    about, today = plan.about, plan.about["today"]
    rows = plan.choice[(plan.choice.growth == today["growth"]) & plan.choice.is_needed]
    best = cheapest(rows, None if rows.yearly_cost.notna().any() else 1)
    if best is not None and best.option == MOVE_THE_TAP:
        yield f"Today, if there is no such tap: {_advice(plan, rows[rows.option != MOVE_THE_TAP])}."
    short = plan.remedies[plan.remedies.works.isin(rows.works) & (plan.remedies.lowest_size < today["size"])]
    if len(short):
        yield (
            "Today's works are sized for the devices as the scenario places them. In other homes or on other phases, "
            f"a limit can break beyond {size_of(plan, short.lowest_size.min())}."
        )
    if about["test"]["allowed_violations"] and len(plan.works):
        yield (
            f"What fits allows {count(about['test']['allowed_violations'], 'violation')}, while the verdict and the "
            "works allow none."
        )
    if len(plan.works) and not about["year"] and about["days"] < 365:
        warning = "The works were checked on these days only."
        if any(plan.works.tap_move):
            warning += " A tap that suits them can break the other voltage limit in another season."
        yield warning


def _on_the_period(plan: Plan) -> Iterator[str]:
    about = plan.about
    if worse := about["worse_days_in_year"]:
        yield (
            f"The year has {count(worse, 'day')} harder than these, so less may fit than is said here. The remedies "
            "are tested on the year. To count what fits on its hardest days, ask for the worst week."
        )
    if not (about["periods_per_year"] or about["year"]):
        yield "The market's cost and the losses cover only the days played, and no year."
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
        options = plan.choice[plan.choice.growth == row.growth]
        names = {option.option: _remedy(plan, option) for _, option in options.iterrows()}
        words = [f"For {size_of(plan, row.size)}, the cheapest is {names[row.cheapest]}."]
        if pd.notna(row.price_factor):
            change = f"{abs(row.price_factor - 1) * 100:,.0f} % {'more' if row.price_factor > 1 else 'less'}"
            interest = "No interest rate does that."
            if pd.notna(row.interest):
                interest = f"So does an interest of {100 * row.interest:.1f} % instead of {100 * interest_now:g} %."
            rival = names[row.price_turns_to]
            words.append(f"If cables and other works cost {change}, it turns to {rival}. {interest}")
        if pd.notna(row.reserve_price):
            words.append(
                f"It turns to {names[row.reserve_turns_to]} if generators ask {row.reserve_price:.2f} "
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
