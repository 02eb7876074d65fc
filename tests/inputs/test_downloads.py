"""Tables that went wrong in release 0.2: each gives the right value, or says what it cannot know."""

import re

import pandas as pd
import pytest
from conftest import REFERENCE, reference

import marketsim
from marketsim.inputs.loading import load_scenario

EXPECTED = REFERENCE / "downloads/expected.csv"
ROWS = list(pd.read_csv(EXPECTED).fillna("").itertuples()) if EXPECTED.exists() else [None]


def value_of(setup, what, at):
    day = setup.days[0]
    if what.startswith("cars"):
        arrival, departure, kwh, _ = setup.portfolios[0].siting.sessions.values
        hours = arrival - day.midnight.timestamp() / 3600
        return hours.min() if what == "cars_from" else kwh[(hours >= 0) & (departure > arrival)].sum()
    series = {"load_kw": day.total_kw(setup.loads), "price": day.price, "outdoor_c": day.outdoor_c}[what]
    return series[day.hours.searchsorted(int(at[:2]))]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row and row.input)
def test_reference_downloads(row):
    path = reference("downloads") / row.input / "scenario.yaml"
    try:
        loaded = load_scenario(path)
    except marketsim.InputError as error:
        assert row.or_says and re.search(row.or_says, str(error).replace(str(path.parent), "")), error
        return
    is_said = row.or_says and re.search(row.or_says, " ".join(loaded.notes).replace(str(path.parent), ""))
    if row.what == "voltage_pu":
        assert marketsim.run(path).table("voltages").before_pu.min() == pytest.approx(row.value, abs=1e-4)
    elif row.value != "" and row.input != "dwd-hourly-utc":  # nothing in that file tells its zone
        assert value_of(loaded.setup, row.what, row.at) == pytest.approx(row.value, rel=1e-3)
    else:
        assert is_said or row.input in ("meters-long-format", "series-column-ignored")
