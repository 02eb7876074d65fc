"""From a planner's results to the tables and sentences of a plan."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from marketsim.agents.plugins import designs
from marketsim.market.rules import NO_MARKET
from marketsim.results.tables import describe_feeder
from marketsim.runs.growth import grown
from marketsim.scenario.homes import describe_devices
from marketsim.studies.plan import choice
from marketsim.studies.plan.planner import Planner, Results
from marketsim.studies.plan.result import UPGRADE_COLUMNS, Plan
from marketsim.studies.plan.sizes import counted_in, gains_over, over_placements, sizes_at
from marketsim.studies.plan.survey import AS_IT_IS, BUILD, MOVE_THE_TAP
from marketsim.studies.plan.trials import TOTALS
from marketsim.studies.plan.turning_points import turning_points
from marketsim.studies.plan.words import BASELINE, describe_works, findings

CAPACITY = ("status", "factor", "fleet_size_scale", "devices", "solar_kw", "limit", "date", "slip")
RANGE = ("homes", "devices_by_kind", "size", "lowest_size", "highest_size", "lowest", "highest", "seed")
HARDER = 1.02
"""A day of the year counts as harder than the period if its peak is this much above the period's."""
TEST_KEYS = {"allowed_violations", "allowed_shed_kwh", "allowed_uncharged_kwh", "allowed_outside_comfort_k"}


def as_plan(planner: Planner, results: Results, notes: tuple[str, ...]) -> Plan:
    setup, keys = planner.setup, planner.keys
    names = (NO_MARKET, *keys.designs)
    each = [
        {"design": name, "seed": seed} | found | sizes_at(setup, keys, found["factor"])
        for name in names
        for seed, found in results.hosting[name].items()
    ]
    placements = pd.DataFrame(each, columns=["design", "seed", "status", "factor", "size", "limit", "date"])
    medians = [{"design": name} | over_placements(results.hosting[name], setup, keys) for name in names]
    hosting = pd.DataFrame(medians, columns=["design", *CAPACITY, *TOTALS, *RANGE])
    gains = gains_over(BASELINE, placements).drop([NO_MARKET, BASELINE]) if BASELINE in names else {}
    hosting["gain_over_no_dr"] = hosting.design.map(gains).astype(float)

    works = [{name: row[name] for name in ("growth", "option")} | up for row in results.options for up in row["works"]]
    worded = [row | {"works": _in_words(planner, row["works"])} for row in results.options]
    options = pd.DataFrame(worded, columns=choice.COLUMNS).astype(dict.fromkeys(choice.NUMBERS, float))
    reinforcement = results.levels[planner.own].survey["options"][BUILD]
    plan = Plan(
        hosting=hosting,
        reinforcement={name: value for name, value in reinforcement.items() if name != "days"},
        choice=options,
        assumptions=choice.assumptions(keys, setup.currency),
        findings=(),
        notes=(*notes, *_notes(planner, results)),
        about=_about(planner, results),
        remedies=_remedies(planner, results),
        placements=placements,
        works=pd.DataFrame(works, columns=["growth", "option", *UPGRADE_COLUMNS]),
        turning_points=turning_points(options, keys),
        background=_background(planner, results),
    )
    return replace(plan, findings=findings(plan))


def _in_words(planner: Planner, upgrades: list[dict[str, Any]]) -> str:
    return describe_works(upgrades, any(up["tap_move"] and not planner.site.states_tap(up["line"]) for up in upgrades))


def _remedies(planner: Planner, results: Results) -> pd.DataFrame:
    rows = [
        remedy.works
        | over_placements(remedy.hosting, planner.setup, planner.keys)
        | {"remedy": remedy.name, "works": _in_words(planner, remedy.works["upgrades"])}
        for remedy in results.remedies
    ]
    return pd.DataFrame(rows, columns=["remedy", "works", "investment", "yearly_cost", *CAPACITY[:-1], *RANGE])


def _about(planner: Planner, results: Results) -> dict[str, Any]:
    setup, keys, year = planner.setup, planner.keys, planner.year
    kinds = designs(setup.plugins)
    own = results.levels[planner.own]
    days = len(setup.days)
    broken, broken_in_year = (sum(own.days(AS_IT_IS, of_year=part)["is_broken"]) for part in (False, True))
    today = sizes_at(setup, keys, planner.own) | {"growth": planner.own, "worst": own.survey["worst"]}
    alone = results.hosting[NO_MARKET][setup.seed]["factor"]
    nearest = min(results.levels.values(), key=lambda level: abs(level.growth - alone))
    peaks = np.array(nearest.survey["peaks"])
    return {
        "name": setup.name,
        "currency": setup.currency,
        "start": str(setup.days[0].date),
        "days": days,
        "grow": keys.grow,
        "counted_in": counted_in(setup, keys),
        "periods_per_year": own.periods,
        "year": year and {"start": str(year.days[0].date), "days": len(year.days), "played": keys.year_days},
        "worse_days_in_year": int((peaks[days:] > HARDER * peaks[:days].max()).sum()),
        "today": today | {"broken_days": broken, "broken_days_in_year": broken_in_year if year else None},
        "test": keys.model_dump(include={*TEST_KEYS, "most_cost", "most_curtailed_kwh", "placements"}),
        "designs": {name: kinds[name].about() for name in keys.designs},
        "rehearsing": [name for name in keys.designs if kinds[name].sees_rebound],
        "bought_with_works": results.bought_with_works,
    }


def _background(planner: Planner, results: Results) -> dict[str, Any]:
    setup, surveyed = planner.setup, results.levels[planner.own].survey
    return {
        "feeder": describe_feeder(setup.feeder),
        "step_minutes": setup.step_minutes,
        "outdoor_c": np.concatenate([day.outdoor_c for day in setup.days]).round(1).tolist(),
        "stress": surveyed["stress"],
        "year_outdoor_c": [round(day.outdoor_c.mean(), 1) for day in planner.year.days] if planner.year else [],
        "year_stress": surveyed["peaks"][len(setup.days) :],
    }


def _notes(planner: Planner, results: Results) -> Iterator[str]:
    setup, keys, site = planner.setup, planner.keys, planner.site
    yield f"As the scenario stands: {' '.join(describe_devices(grown(setup, keys, planner.own))) or 'no devices.'}"
    lengths = [line.length_km for line in site.feeder.lines if line.length_km]
    if len(lengths) > 2 and set(lengths) == {1.0}:
        yield (
            "Every line is 1 km long, which looks like a placeholder. Give true values of length_km, or the "
            "cables' costs mean little."
        )
    if site.spec.limit_scale != 1:
        yield f"grid.limit_scale of {site.spec.limit_scale:g} also applies to the new cables and transformers."
    upgrades = results.levels[planner.own].survey["options"][BUILD]["upgrades"]
    if named := [up["line"] for up in upgrades if up["line"] in site.spec.limits_kva and up["number"]]:
        yield (
            f"The reinforced grid holds the limits of {', '.join(named)} itself. To run it, take them out of "
            "grid.limits_kva."
        )
    yield from _on_taps(planner, results)
    for design, by_seed in results.hosting.items():
        if remarks := by_seed[setup.seed]["remarks"]:
            yield f"{design}, {remarks}"


def _on_taps(planner: Planner, results: Results) -> Iterator[str]:
    feeder = planner.site.feeder
    moves = [up for remedy in results.remedies if remedy.name == MOVE_THE_TAP for up in remedy.works["upgrades"]]
    if not any(feeder.steps_down(line.name) for line in feeder.lines):
        yield "The grid holds no transformer, so no tap was tried. clearing.pcc_voltage stands for one at the PCC."
    elif not moves:
        yield "No other tap position helps, since no voltage limits the growth, or a move would break the other limit."
    elif not all(planner.site.states_tap(up["line"]) for up in moves):
        yield "The grid states no tap positions, so two of 2.5 % either way were tried. Check the transformer's plate."
