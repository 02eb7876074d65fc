"""A congested day under `tailored` and `capacity-limit`, beside the menu of `asymmetric`."""

from itertools import product

from common import STREET, save, timed

DAYS = 2
SCENARIOS = {"street": STREET, "simbench-mv": "simbench-mv"}

rows = []
for name, design in product(SCENARIOS, ("asymmetric", "tailored", "capacity-limit")):
    found = timed("play", release=None, scenario=SCENARIOS[name], repeats=1, days=DAYS, **{"market.design": design})
    rows.append({"scenario": name, "design": design, "seconds_a_day": found.pop("seconds") / DAYS, **found})
save("benchmark_designs", rows)
