"""What a table does not state is said, and each such choice has a key."""

from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from conftest import write_scenario
from one_cable import one_cable

import marketsim
from marketsim import InputError
from marketsim.inputs.loading import load_scenario
from marketsim.inputs.series.zone import in_zone

HOURS = pd.date_range("2024-07-01", periods=72, freq="h")
SHOP = [{"name": "shop", "bus": "b", "kw": 50}, {"name": "dairy", "bus": "c", "kw": 50}]


@pytest.fixture
def read(tmp_path):
    """Load one day with this table as data.csv."""

    def load(table, above="", **keys):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "data.csv").write_text(above + text, encoding="utf-8")
        return load_scenario(write_scenario(tmp_path, **{"start": "2024-07-02", "days": 1, "aggregators": []} | keys))

    return load


def of_loads(**series):
    return {"loads": {"add": SHOP, "profile": "off", "series": {"file": "data.csv", **series}}}


def loads_kw(loaded):
    return [loaded.setup.days[0].series(load)[0] for load in loaded.setup.loads]


@pytest.mark.parametrize(
    ("above", "first_hour", "is_assumed"),
    [
        ("", 24, True),
        ("Status: EST = estimated; BST: best guess\n", 24, True),
        ("Prices in UTC\n", 22, True),
        ("Units: time in UTC, local_time in Asia/Tokyo\n", 22, False),
        ("Time zone: Europe/London\n", 23, False),
    ],
)
def test_a_zone_counts_as_stated_only_if_it_is_the_times(read, above, first_hour, is_assumed):
    loaded = read({"time": HOURS, "EUR/MWh": range(100, 172)}, above, prices={"file": "data.csv"})
    assert 1e3 * loaded.setup.days[0].price[0] == pytest.approx(100 + first_hour)
    assert ("`timezone` sets another" in " ".join(loaded.notes)) == is_assumed


def test_keys_settle_every_assumption(read):
    table = {"time": HOURS, "shop": 20.0}
    assert len(read(table, **of_loads()).notes) == 3
    assert not read(table, **of_loads(unit="kW", timezone="UTC", stamps="start")).notes


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_each_rows_energy_lasts_its_own_time(read, stamps):
    edges = HOURS[:30].append(pd.date_range(HOURS[30], periods=120, freq="15min"))
    kw = np.where(edges[:-1].hour == 5, 40, 8)
    table = {
        "time": edges[1:] if stamps == "end" else edges[:-1],
        "shop (kWh)": kw * np.diff(edges) / pd.Timedelta("1h"),
    }
    assert loads_kw(read(table, **of_loads(stamps=stamps)))[0] == pytest.approx([8] * 5 + [40] + [8] * 18)


def test_a_register_is_refused_until_the_key_says_what_it_is(read):
    table = {"time": HOURS, "shop (kWh)": 50_000 + np.cumsum(10 + (HOURS.hour == 7))}
    with pytest.raises(InputError, match="hardly ever falls"):
        read(table, **of_loads())
    assert loads_kw(read(table, **of_loads(running_total=True)))[0] == pytest.approx([10] * 6 + [11] + [10] * 17)


def test_meters_are_tied_to_loads_in_a_wide_and_in_a_long_table(read):
    wide = pd.DataFrame({"time": HOURS, "4711": 10.0, "4712": 20.0, "4713": 30.0})
    long = wide.melt("time", var_name="meter", value_name="kW")
    for table in (wide, long):
        with pytest.raises(InputError, match="`columns: "):
            read(table, **of_loads())
        found = loads_kw(read(table, **of_loads(columns={"Shop": 4713, "dairy": 4711})))
        assert [kw.mean() for kw in found] == [30, 10]
    named = long.replace({"4711": "dairy", "4712": "shop"}).query("meter != '4713'")
    assert [kw.mean() for kw in loads_kw(read(named, **of_loads()))] == [20, 10]


@pytest.mark.parametrize("keys", [{"running_total": True}, {"columns": {"shop": "value"}}])
@pytest.mark.parametrize("section", ["prices", "weather"])
def test_the_keys_of_meters_are_refused_elsewhere(read, section, keys):
    with pytest.raises(InputError, match="is for meters"):
        read({"time": HOURS, "value": 0.1}, **{section: {"file": "data.csv", **keys}})


def test_where_picks_rows_and_names_what_there_is(read):
    table = pd.concat(
        pd.DataFrame({"time": HOURS, "zone": zone, "EUR/MWh": price}) for zone, price in (("N", 50), ("S", 90))
    )
    with pytest.raises(InputError, match=r"`where: \{zone: N\}`"):
        read(table, prices={"file": "data.csv"})
    assert set(read(table, prices={"file": "data.csv", "where": {"Zone": "s"}}).setup.days[0].price) == {0.09}
    with pytest.raises(InputError, match=r"no row has the 'West' of `where`\. Choose from: N, S"):
        read(table, prices={"file": "data.csv", "where": {"zone": "West"}})


def test_a_code_for_gaps_can_be_given(read):
    table = {"time": HOURS, "temperature (°C)": np.where(HOURS.hour == 3, -99, 12)}
    with pytest.raises(InputError, match="`missing: "):
        read(table, weather={"file": "data.csv"})
    assert set(
        read(table, weather={"file": "data.csv", "missing": [-99], "fill": "previous"}).setup.days[0].outdoor_c
    ) == {12}


@pytest.mark.parametrize(("date", "periods"), [("2024-03-31", 46), ("2024-10-27", 50)])
def test_settlement_periods_count_through_a_clock_change(read, date, periods):
    before = f"{pd.Timestamp(date) - pd.Timedelta(days=1):%Y-%m-%d}"
    numbers = [*range(1, 49), *range(1, periods + 1)]
    table = {"date": [before] * 48 + [date] * periods, "period": numbers, "GBP/MWh": numbers}
    day = read(table, start=date, step_minutes=30, timezone="Europe/London", prices={"file": "data.csv"}).setup.days[0]
    assert 1e3 * day.price == pytest.approx(range(1, periods + 1))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "UTC"])
def test_the_quick_way_into_a_zone_equals_pandas(zone):
    times = pd.date_range("2024-01-01", "2025-01-01", freq="25min").insert(5, pd.NaT)
    summer = np.arange(len(times)) % 2 == 0
    expected = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    assert in_zone(times, ZoneInfo(zone), summer, "NaT").tz_convert(None).equals(expected.tz_convert(None))


@pytest.mark.parametrize("date", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("early", ["0s", "1s"])
def test_an_end_on_a_clock_change_may_be_on_either_clock(read, date, early):
    ends = pd.date_range(pd.Timestamp(date, tz="Europe/Berlin"), periods=121, freq="15min")[1:]
    written = (ends - pd.Timedelta(early)).tz_localize(None) + pd.Timedelta(early)
    loaded = read(
        {"end": written, "shop (kW)": range(1, 121)}, start=date, step_minutes=15, **of_loads(running_total=False)
    )
    assert (kw := loads_kw(loaded)[0]) == pytest.approx(range(1, len(kw) + 1))


def test_a_days_energy_lasts_25_hours_in_autumn(read):
    table = {"date": pd.date_range("2024-10-15", periods=20), "shop (kWh)": 600}
    assert loads_kw(read(table, start="2024-10-27", **of_loads()))[0] == pytest.approx([24] * 25)


@pytest.mark.parametrize(("above", "first_hour"), [("Zeitzone: UTC\n", 22), ("", 24)])
def test_a_stated_zone_beats_what_a_header_suggests(read, above, first_hour):
    loaded = read({"Datum von": HOURS, "EUR/MWh": range(100, 172)}, above, prices={"file": "data.csv"})
    assert 1e3 * loaded.setup.days[0].price[0] == pytest.approx(100 + first_hour)
    assert ("SMARD" in " ".join(loaded.notes)) == (not above)


@pytest.mark.parametrize("line", ["Time zone: (UTC+01:00) Berlin", "Time zone: GMT Standard Time", "time is not UTC"])
def test_a_doubtful_zone_is_noted(read, line):
    loaded = read({"time": HOURS, "EUR/MWh": 80}, f"{line}\n", prices={"file": "data.csv"})
    assert f"the file says '{line}'" in " ".join(loaded.notes)


@pytest.mark.parametrize(("line", "code"), [("Missing value: -1", -1), ("999 = no data", 999), ("Fehlwert 99.9", 99.9)])
def test_a_declared_code_is_a_gap(read, line, code):
    with pytest.raises(InputError, match="there is a gap from 2024-07-02 03:00"):
        read({"time": HOURS, "shop (kW)": np.where(HOURS.hour == 3, code, 12)}, f"{line}\n", **of_loads())


def test_a_register_that_falls_once_is_still_one(read):
    table = {"time": HOURS, "shop (kWh)": 900 + 10 * np.arange(72) - 800 * (np.arange(72) > 60)}
    with pytest.raises(InputError, match="`running_total: true`"):
        read(table, **of_loads())
    assert set(loads_kw(read(table, **of_loads(running_total=True)))[0]) == {10}
    with pytest.raises(InputError, match=r"row 63, .* falls"):
        read(table | {"time": HOURS - pd.Timedelta(hours=25)}, **of_loads(running_total=True))


def test_each_meter_has_its_own_resolution_and_its_unit_may_be_in_any_column(read):
    times = pd.date_range("2024-07-01", periods=288, freq="15min")
    table = {"time": times, "shop": 5, "dairy": np.where(times.minute == 0, 20, np.nan), "Eenheid": "kWh"}
    assert [set(kw) for kw in loads_kw(read(table, **of_loads()))] == [{20}, {20}]


def test_hours_that_are_numbered_under_any_name_can_be_named(read):
    table = {"Data": HOURS.strftime("%Y%m%d"), "Ora": HOURS.hour + 1, "PUN (EUR/MWh)": range(100, 172)}
    with pytest.raises(InputError, match="`time_column: Ora`"):
        read(table, prices={"file": "data.csv"})
    price = read(table, prices={"file": "data.csv", "time_column": "Ora"}).setup.days[0].price
    assert 1e3 * price == pytest.approx(range(124, 148))


def test_where_takes_a_list(read):
    drawn = pd.DataFrame({"time": HOURS, "register": np.where(HOURS.hour < 7, "night", "day"), "shop (kW)": 9})
    table = pd.concat([drawn, drawn.assign(register="fed in")])
    assert set(loads_kw(read(table, **of_loads(where={"register": ["day", "night"]})))[0]) == {9}


def test_the_results_keep_summer_time_in_2045(scenario, tmp_path):
    marketsim.run(scenario, tmp_path / "out", days=1, overrides={"start": "2045-07-01"})
    assert str(marketsim.read_run(tmp_path / "out").table("inputs").time[0]) == "2045-07-01 00:00:00+02:00"


def with_sessions(**keys):
    sessions = {"file": "data.csv", **keys}
    return {"aggregators": [{"name": "cars", "bus": "b", "device": "electric_car", "sessions": sessions}]}


def stays(loaded):
    values = loaded.setup.portfolios[0].siting.sessions.values
    return (values - [[loaded.setup.days[0].midnight.timestamp() / 3600]] * np.array([[1], [1], [0], [0]])).T.tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Start Date,Start Time,End Date,End Time,Total kWh\n02/07/2024,17:30,03/07/2024,07:00,14\n",
            {"date_order": "day-first"},
        ),
        ("Date,Plug in,Plug out,Energy (Wh)\n2024-07-02,5:30 PM,7:00 AM,14000\n", {}),
        (
            "a,b,c,d,site\n2024-07-02,17:30,2024-07-03 07:00,14,N\n2024-07-02,10:00,2024-07-03 07:00,9,S\n",
            {"columns": {"arrival": ["a", "b"], "departure": "c", "energy_kwh": "d"}, "where": {"site": "N"}},
        ),
        (
            "connectionTime,disconnectTime,kWhDelivered\n"
            '"Tue, 02 Jul 2024 15:30:00 GMT","Wed, 03 Jul 2024 05:00:00 GMT",14\n',
            {},
        ),
        ("Start,End,Consumption,Price per kWh,Average power (kW)\n2024-07-02 17:30,2024-07-03 07:00,14,0.4,1\n", {}),
        (
            "start,stop,meterStart (Wh),meterStop (Wh)\n2024-07-02 17:30,2024-07-03 07:00,1000,15000\n",
            {"columns": {"energy_kwh": ["meterStart", "meterStop"]}},
        ),
        (
            "Start,End,kWh,Site\n2024-07-02 17:30,2024-07-03 07:00,14,N\n2023-07-02 17:30,2023-07-03 07:00,9,Lane, 4\n"
            "2024-05-02T17:30Z,2024-05-02T19:00Z,9,N\n0001-01-01 00:00,0001-01-01 00:00,9,N\n",
            {},
        ),
        (
            "arrival,departure,kWh\n2024-01-02 10:00,,x\n2024-07-02 17:30,2024-07-03 07:00,14\n"
            "2024-09-09 09:00,soon,1\n",
            {},
        ),
    ],
)
def test_sessions_as_exported(read, text, keys):
    found = stays(read(text, **with_sessions(power_kw=7, **keys)))
    assert found == [[17.5, 31, 14, 7]]


def test_odd_sessions_on_the_days_are_counted_once(read):
    good, odd = "2024-07-02 17:00,2024-07-03 07:00,14,7\n", "2024-07-02 09:00,2024-07-02 09:00,1,7\n"
    loaded = read("arrival,departure,energy_kwh,power_kw\n" + 8 * good + 2 * odd, **with_sessions(timezone="UTC"))
    assert len(stays(loaded)) == 8 and len(loaded.notes) == 1
    assert "2 of 10 sessions on the simulated days are odd" in loaded.notes[0] and "row 10" in loaded.notes[0]


def test_a_row_of_units_in_a_grids_workbook_is_named(tmp_path):
    pp.to_excel(one_cable(), str(file := tmp_path / "grid.xlsx"))
    book = openpyxl.load_workbook(file)
    book["bus"].insert_rows(2)
    book["bus"]["C2"] = "kV"
    book.save(file)
    with pytest.raises(InputError, match="sheet bus, row 2: this is a row of units"):
        load_scenario(marketsim.Scenario(start="2024-01-01", grid={"file": file}))


def test_a_row_of_dashes_is_no_header(read):
    rows = "".join(f"{time},12,5\n" for time in HOURS)
    assert [kw.mean() for kw in loads_kw(read(f"time,shop,dairy\n,-,-\n{rows}", **of_loads()))] == [12, 5]


@pytest.mark.parametrize("units", ["-,kV,p.u.,p.u.", ",-,-,-"])
def test_a_row_of_units_in_a_case_is_named(six_node, units):
    header, *rows = (six_node / "buses.csv").read_text().splitlines()
    (six_node / "buses.csv").write_text("\n".join([header, units, *rows]))
    with pytest.raises(InputError, match=r"buses.csv, row 2: this is a row of units") as error:
        marketsim.read_case(six_node)
    assert len(error.value.faults) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"plan": {"growth": [1e9]}}, "less than or equal to 1000"), ({"market": {"risk": 1e-17}}, "0.000001")],
)
def test_limits_are_messages(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write_scenario(tmp_path, **keys))


def test_a_table_beyond_its_limit_is_refused_before_it_is_parsed(read, monkeypatch):
    monkeypatch.setattr("marketsim.inputs.series.sessions.MAX_SESSIONS", 10)
    with pytest.raises(InputError, match="there are 500 rows, and the limit is 10"):
        read("arrival,departure\n" + 500 * '"never closed\n', **with_sessions())


def test_a_fault_in_the_loads_causes_no_false_one(tmp_path):
    homes = [{"name": "pumps", "device": "heat_pump", "households": {"share": 0.5}}]
    with pytest.raises(InputError) as error:
        load_scenario(write_scenario(tmp_path, loads={"add": SHOP, "profile": "h9"}, aggregators=homes))
    assert len(error.value.faults) == 1
