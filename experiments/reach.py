"""How much of the devices' flexibility does each design reach? Cost and room on a cold street and on a sunny one."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from ceiling import ceiling
from common import RESULTS, save, save_figure

import marketsim
from marketsim.agents.designs import DESIGNS
from marketsim.inputs.loading import load_scenario
from marketsim.report import style
from marketsim.studies.sweep.measure import measure_scenario

SEEDS = (1, 2, 3)
CEILING = "ceiling"
OPTIONS = ("asymmetric", "time-of-use", "no-dr", "direct-control", "tailored", "capacity-limit", CEILING)
DESIGN_COLOURS = {
    "asymmetric": style.BLUE,
    "time-of-use": style.PINK,
    "no-dr": style.GREY,
    "direct-control": style.SKY,
    "tailored": style.GREEN,
    "capacity-limit": style.ORANGE,
}
HOMES = {"cold": (32, 40, 48, 56, 64, 72), "sunny": (32, 44, 56, 68, 80, 92)}
TITLES = {"cold": "Heat pumps, and as many cars", "sunny": "Homes with panels, battery and tank"}
ROOF_KW = 10
LEAST_KWH = 0.5
"""A street has room while less than this is shed or curtailed, and no violation is left."""
STREET = marketsim.read_scenario("street").replace(step_minutes=60)


@cache
def home_buses() -> list[str]:
    return [load.bus for load in load_scenario(STREET).setup.loads]


def scenario(street: str, homes: int, seed: int) -> marketsim.Scenario:
    buses = home_buses()
    if street == "cold":
        return STREET.replace({"aggregators.*.households.share": homes / len(buses)}, seed=seed)
    sunny = np.random.default_rng(seed).permutation(buses)[:homes].tolist()
    roofs = [{"name": f"roof at {bus}", "bus": bus, "capacity_kw": ROOF_KW, "profile": "solar"} for bus in sunny]
    fleets = [{"name": kind, "device": kind, "buses": dict.fromkeys(sunny, 1)} for kind in ("battery", "water_heater")]
    midday = {"market.low_hours": [[10, 16]]}
    return STREET.replace(midday, start="2024-06-02", generators=roofs, aggregators=fleets, seed=seed)


def play(street: str, option: str, seed: int, homes: int) -> dict:
    setup = load_scenario(scenario(street, homes, seed)).setup
    if option == CEILING:
        found = ceiling(setup) | {"violations_delivered": 0}
    else:
        days = pd.DataFrame(measure_scenario(setup.with_rules(design=option))["days"])
        found = (
            days[["relief_cost", "shed_kwh", "curtailed_kwh", "violations_delivered"]]
            .astype(float)
            .sum(skipna=False)
            .to_dict()
        )
        found |= days[["uncharged_kwh", "owed_kwh", "discomfort_kh"]].sum().to_dict()
    fits = found["shed_kwh"] + found["curtailed_kwh"] < LEAST_KWH and found["violations_delivered"] == 0
    return {"street": street, "option": option, "seed": seed, "homes": homes, "fits": fits, **found}


def series(job: tuple[str, str, int]) -> tuple[list[dict], dict]:
    """The costs at the listed sizes, and the room: by bisection, below the first of them that does not fit."""
    rows = [play(*job, homes) for homes in HOMES[job[0]]]
    too_many = min((row["homes"] for row in rows if not row["fits"]), default=len(home_buses()) + 1)
    fitting = max((homes for homes in HOMES[job[0]] if homes < too_many), default=0)
    while too_many - fitting > 1:
        middle = (fitting + too_many) // 2
        fitting, too_many = (middle, too_many) if play(*job, middle)["fits"] else (fitting, middle)
    print(job, fitting, flush=True)
    return rows, dict(zip(("street", "option", "seed"), job, strict=True)) | {"homes": fitting}


def draw(costs: pd.DataFrame, room: pd.DataFrame) -> None:
    figure, axes = style.new_figure(6.2, 2, 2)
    labels = [DESIGNS[option].label if option in DESIGNS else "Ceiling" for option in OPTIONS]
    colours = [DESIGN_COLOURS.get(option, style.INK) for option in OPTIONS]
    for street, above, below in zip(HOMES, axes[:2], axes[2:], strict=True):
        for k, (option, label, colour) in enumerate(zip(OPTIONS, labels, colours, strict=True)):
            cost = costs[(costs.street == street) & (costs.option == option)].groupby("homes").relief_cost
            above.plot(cost.median(), color=colour, label=label, linestyle="--" if option == CEILING else "-")
            above.fill_between(HOMES[street], cost.min(), cost.max(), color=colour, alpha=0.12, linewidth=0)
            homes = room[(room.street == street) & (room.option == option)].homes
            below.barh(k, homes.median(), color=colour, alpha=0.6)
            below.plot(homes, [k] * len(homes), "|", color=style.INK)
        above.set(title=f"The {street} street", xlabel=TITLES[street], ylabel="Cost of relief in 3 days (EUR)")
        above.set_yscale("symlog", linthresh=1, linscale=0.4)
        above.set_ylim(bottom=0)
        above.yaxis.set_major_formatter("{x:,.0f}")
        below.set(yticks=range(len(OPTIONS)), yticklabels=labels, ylim=(len(OPTIONS) - 0.4, -0.6))
        below.set_xlabel("How many fit (median; each seed)")
        below.grid(False, axis="y")
    style.add_legend(figure)
    save_figure("reach", figure)


if __name__ == "__main__":
    if "--draw" not in sys.argv:
        with ProcessPoolExecutor(2) as pool:
            by_size, rooms = zip(*pool.map(series, product(HOMES, OPTIONS, SEEDS)), strict=True)
        save("reach_cost", [row for rows in by_size for row in rows])
        save("reach_room", list(rooms))
    with style.house_style():
        draw(pd.read_csv(RESULTS / "reach_cost.csv"), pd.read_csv(RESULTS / "reach_room.csv"))
