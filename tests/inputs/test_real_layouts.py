"""Inputs in the layouts of real downloads and saved networks give the right value, or a clear message."""

import pandas as pd
import pytest
from conftest import REFERENCE, reference, write_scenario
from hypothesis import given, settings
from hypothesis import strategies as st

import marketsim
from marketsim.inputs.loading import load_scenario

EXPECTED = REFERENCE / "inputs/expected.csv"
ROWS = list(pd.read_csv(EXPECTED).itertuples()) if EXPECTED.exists() else [None]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row and row.input)
def test_reference_inputs(row):
    path = reference("inputs") / row.input / "scenario.yaml"
    try:
        run = marketsim.run(path, days=1)
    except marketsim.InputError as error:
        assert pd.notna(row.or_says) and row.or_says in str(error)
        return
    if pd.notna(row.first_value):
        found = (
            run.table("voltages").before_pu.min() if row.column == "voltage_pu" else run.table("inputs")[row.column][0]
        )
        assert found == pytest.approx(row.first_value, abs=1e-4)
    elif pd.notna(row.or_says):
        assert row.or_says in " ".join(run.notes)
    else:
        assert run.table("voltages").before_pu.notna().all()


def test_many_like_shortfalls_give_the_worst_few():
    remarks = marketsim.run(reference("inputs/many-shortfalls"), days=1).days.remarks[0]
    assert remarks.count("The best dispatch misses") <= 6 and "more limits of that kind" in remarks


def test_a_stated_loading_limit_can_be_kept():
    path = reference("inputs/loading-limit")
    plain, kept = (load_scenario(path, {"grid.use_max_loading": use}).setup.feeder for use in (False, True))
    assert min(b.limit_kva / a.limit_kva for a, b in zip(plain.lines, kept.lines, strict=True)) < 0.9


UNITS = {"EUR/MWh": 1e3, "€/MWh": 1e3, "EUR per MWh": 1e3, "EUR/kWh": 1, "ct/kWh": 100, "Cent/kWh": 100, "c€/kWh": 100}
ZONES = {
    "UTC": "UTC",
    "EET/EEST": "Europe/Helsinki",
    "UTC+05:30": "Asia/Kolkata",
    "America/New_York": "America/New_York",
}
STAMPS = {
    "iso": lambda t: f"{t:%Y-%m-%d %H:%M}",
    "dotted": lambda t: f"{t:%d.%m.%Y %H:%M}",
    "compact": lambda t: f"{t:%Y%m%d%H%M}",
    "offset": lambda t: t.isoformat(),
    "unix": lambda t: str(int(t.timestamp())),
    "range": lambda t: f"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta(hours=1):%d.%m.%Y %H:%M}",
}


@settings(max_examples=80)
@given(
    unit=st.sampled_from(list(UNITS)),
    unit_place=st.sampled_from(["round", "square", "row"]),
    zone=st.sampled_from(list(ZONES)),
    zone_above=st.booleans(),
    stamp=st.sampled_from(list(STAMPS)),
    separator=st.sampled_from(",;\t"),
    around=st.sets(st.sampled_from(["comment", "table", "note", "empty", "reversed"])),
)
def test_a_series_reads_back_the_same_in_any_dress(
    tmp_path_factory, unit, unit_place, zone, zone_above, stamp, separator, around
):
    times = pd.date_range("2024-01-14", periods=96, freq="h", tz="Europe/Berlin")
    prices = [0.05 + 0.01 * (k * 7 % 13) for k in range(len(times))]
    label = {"round": f"Price ({unit})", "square": f"Price [{unit}]", "row": "Price"}[unit_place]
    rows = [["Time" if zone_above else f"Time ({zone})", label], *([["", unit]] if unit_place == "row" else [])]
    for time, price in zip(times.tz_convert(ZONES[zone]), prices, strict=True):
        rows.append([STAMPS[stamp](time), f"{price * UNITS[unit]:.2f}".replace(".", "," if separator == ";" else ".")])
    lines = [separator.join(row[:: -1 if "reversed" in around else 1]) for row in rows]
    lines = [f"Time zone: {zone}"] * zone_above + [""] * ("empty" in around) + lines
    lines = [f"latitude{separator}longitude", f"52{separator}13", ""] * ("table" in around) + lines
    lines = (
        ["# exported, with care"] * ("comment" in around) + lines + ["", "Source: the exchange"] * ("note" in around)
    )
    folder = tmp_path_factory.mktemp("series")
    (folder / "prices.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    setup = load_scenario(write_scenario(folder, start="2024-01-15", days=1, prices={"file": "prices.csv"})).setup
    assert setup.days[0].price == pytest.approx(prices[24:48])


def test_check_shows_what_was_read(tmp_path, cli):
    times = pd.date_range("2024-01-01", periods=96, freq="h")
    pd.DataFrame({"Time (UTC)": times, "Price (ct/kWh)": 15.5}).to_csv(tmp_path / "prices.csv", index=False)
    shown = cli("check", write_scenario(tmp_path, prices={"file": "prices.csv"})).stdout
    for words in ("column 'Price (ct/kWh)'", "in UTC", "0.155 to 0.155", "The loads peak at"):
        assert words in shown


def test_a_path_in_a_flag_is_relative_to_the_working_folder(scenario, tmp_path, cli):
    times = pd.date_range("2024-01-01", periods=96, freq="h")
    pd.DataFrame({"time": times, "EUR/MWh": 123}).to_csv(tmp_path / "mine.csv", index=False)
    cli("run", scenario, "--days", 1, "--set", "prices.file=mine.csv", "--out", "out")
    assert set(marketsim.read_run(tmp_path / "out").table("inputs").price) == {0.123}
    assert "--set prices.file" in cli("run", scenario, "--set", "prices.file=other.csv", code=2).stderr


def test_notes_reach_every_study(scenario):
    idle = marketsim.read_scenario(scenario).replace({"clearing.loss_tolerance_kwh": 1, "loads.scale": 0.1}, days=1)
    results = (
        marketsim.run(idle),
        marketsim.compare(idle, workers=0),
        marketsim.sweep(idle, parameters={"rebound.payback_ratio": [1]}, workers=0),
    )
    assert all("has no effect" in " ".join(result.notes) for result in results)


def test_shedding_never_pays_in_a_case():
    with pytest.raises(marketsim.InputError, match=r"shedding_price.*would pay"):
        marketsim.clear(marketsim.read_case("six-node").replace(shedding_price=0.01))
