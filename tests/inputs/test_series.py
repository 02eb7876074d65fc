"""Prices, weather and profiles, as users download and save them."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import edit, reference, write_scenario

from marketsim import InputError
from marketsim.inputs.loading import load_scenario


def load(folder, start, days=1, **changes):
    return load_scenario(
        write_scenario(folder, start=start, days=days, step_minutes=15, aggregators=[], **changes)
    ).setup


def prices(folder, file, start, days=1, **spec):
    return np.concatenate([day.price for day in load(folder, start, days, prices={"file": str(file), **spec}).days])


def hourly(folder, start="2024-03-13", hours=48, stamp="%Y-%m-%d %H:%M", header="time,price [EUR/MWh]", row="{},{}"):
    times = pd.date_range(start, periods=hours, freq="h")
    (folder / "series.csv").write_text(
        "\n".join([header, *(row.format(t.strftime(stamp), k - 5) for k, t in enumerate(times))]), encoding="utf-8"
    )
    return folder / "series.csv"


@pytest.mark.parametrize(("date", "steps"), [("2024-03-31", 92), ("2024-10-27", 100), ("2024-02-29", 96)])
def test_clock_changes_and_leap_days(tmp_path, date, steps):
    day = load(tmp_path, date).days[0]
    assert len(day.hours) == len(day.profiles) == len(day.outdoor_c) == steps
    assert np.isfinite(day.outdoor_c).all() and day.hours[-1] == 23.875


def test_smard_as_downloaded(tmp_path):
    file = reference("samples", "smard-prices-2024.csv")
    assert prices(tmp_path, file, "2024-10-27", column="Deutschland")[[7, 8, 12, 16]] == pytest.approx(
        [0.084, 0.08223, 0.08043, 0.07941]
    )
    assert prices(tmp_path, file, "2024-03-31", column="Deutschland")[[7, 8]] == pytest.approx([0.06671, 0.06498])
    year = prices(tmp_path, file, "2024-01-01", 366, column="Deutschland")
    assert len(year) == 366 * 96 and year.min() < 0
    with pytest.raises(InputError, match=r"Set `column` to one of: Deutschland/Luxemburg"):
        prices(tmp_path, file, "2024-01-01")


def test_entsoe_as_downloaded(tmp_path):
    old, new = (reference("samples", f"entsoe-prices-{name}.csv") for name in ("dk1-2024", "dk2-2025"))
    smard = prices(tmp_path, reference("samples", "smard-prices-2024.csv"), "2024-01-01", 270, column="Dänemark 1")
    assert prices(tmp_path, old, "2024-01-01", 270) == pytest.approx(smard)
    assert prices(tmp_path, new, "2025-03-30")[[0, 4, 8]] == pytest.approx([0.04631, 0.00747, 0.00434])
    with pytest.raises(InputError, match=r"gap from 2024-10-0\d"):
        prices(tmp_path, old, "2024-10-01", 10)


@pytest.mark.parametrize(
    "spelling",
    [
        {},
        {"stamp": "%d.%m.%Y %H:%M", "header": "Prices of March\n\nZeit;Preis [€/MWh]", "row": "{};{},0"},
        {"stamp": "%m/%d/%Y %I:%M %p"},
        {"stamp": "%d/%m/%y %H:%M:%S"},
        {"stamp": "%Y-%m-%dT%H:%M:%S+01:00"},
        {"stamp": "%Y-%m-%dT%H:%MZ", "start": "2024-03-12 23:00"},
        {"stamp": "%b %d, %Y %I:%M %p", "header": "Start date;Price [€/MWh]", "row": "{};{}"},
        {"stamp": "%Y-%m-%d,%H:%M", "header": "Date,Time,price_eur_per_mwh"},
        {"header": "MTU (UTC),Price (EUR/MWh)", "start": "2024-03-12 23:00"},
    ],
)
def test_date_spellings(tmp_path, spelling):
    assert prices(tmp_path, hourly(tmp_path, **spelling), "2024-03-13", 2) == pytest.approx(
        np.repeat(np.arange(48) - 5, 4) / 1e3
    )


def test_finer_series_in_excel_are_averaged(tmp_path):
    times = pd.date_range("2024-03-13", periods=288, freq="5min")
    pd.DataFrame({"time": times, "village [MW]": np.arange(288) / 1e3}).to_excel(tmp_path / "load.xlsx", index=False)
    setup = load(
        tmp_path,
        "2024-03-13",
        loads={"add": [{"name": "village", "bus": "b", "kw": 100, "kvar": 20}], "series": {"file": "load.xlsx"}},
    )
    kw, kvar = setup.days[0].series(setup.loads[0])
    assert kw == pytest.approx(3 * np.arange(96) + 1) and kvar == pytest.approx(0.2 * kw)


def test_a_change_of_resolution_is_followed(tmp_path):
    times = pd.date_range("2025-09-29", periods=48, freq="h").append(
        pd.date_range("2025-10-01", periods=96, freq="15min")
    )
    pd.DataFrame({"time": times, "EUR/kWh": np.arange(144) / 1e3}).to_csv(tmp_path / "p.csv", index=False)
    assert 1e3 * prices(tmp_path, tmp_path / "p.csv", "2025-09-30", 2) == pytest.approx(
        [*np.repeat(np.arange(24, 48), 4), *range(48, 144)]
    )


def test_faults_are_named_with_their_timestamps(tmp_path):
    file = hourly(tmp_path)
    lines = file.read_text().splitlines()
    with pytest.raises(InputError, match=r"runs from 2024-03-13 00:00 CET to 2024-03-15 00:00 CET, but"):
        prices(tmp_path, file, "2024-03-14", 2)
    file.write_text("\n".join(lines[:6] + lines[8:]))
    with pytest.raises(InputError, match=r"gap from 2024-03-13 05:00 CET to 2024-03-13 07:00 CET"):
        prices(tmp_path, file, "2024-03-13")
    assert 1e3 * prices(tmp_path, file, "2024-03-13", fill="interpolate")[::4] == pytest.approx(np.arange(24) - 5)
    assert 1e3 * prices(tmp_path, file, "2024-03-13", fill="previous")[16:32:4] == pytest.approx([-1, -1, -1, 2])
    file.write_text("\n".join(lines[:6] + lines[5:]))
    with pytest.raises(InputError, match=r"row 7, column time: 2024-03-13 04:00 CET also stands in row 6"):
        prices(tmp_path, file, "2024-03-13")


def test_ambiguities_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="day or the month first"):
        prices(tmp_path, hourly(tmp_path, "2024-03-04", 24, "%m/%d/%Y %H:%M"), "2024-03-04")
    assert len(prices(tmp_path, tmp_path / "series.csv", "2024-03-04", date_order="month-first")) == 96
    with pytest.raises(InputError, match="prices have no unit"):
        prices(tmp_path, hourly(tmp_path, header="time,price"), "2024-03-13")
    with pytest.raises(InputError, match="the clocks skip 2024-03-31 02:00"):
        prices(tmp_path, hourly(tmp_path, "2024-03-30"), "2024-03-30", 2)


def typical_year(folder, kind):
    """The temperature is the hour, plus a tenth of the day; both formats stamp the hour's end, in standard time."""
    times = pd.date_range("2001-01-01", periods=8760, freq="h")
    values = [t.hour + 1 + t.day / 10 for t in times]
    if kind == "epw":
        head = [
            "LOCATION,Synthetic,,DEU,test,0,52,13,1.0,80",
            *["COMMENTS 1,none"] * 6,
            "DATA PERIODS,1,1,Data,Sunday,1/1,12/31",
        ]
        stamps, rest = [f"1999,{t.month},{t.day},{t.hour + 1}" for t in times], f"{',0' * 6},500{',0' * 7},4{',0' * 13}"
        rows = [f"{stamp},60,?,{value}{rest}" for stamp, value in zip(stamps, values, strict=True)]
    else:
        head = ['0,"Synthetic",XX,1.0,52,13,80', "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Wspd (m/s)"]
        stamps = [f"{t:%m/%d}/1999,{t.hour + 1:02}:00" for t in times]
        if kind == "tmy3 with 00:00":
            stamps = (times + pd.Timedelta(hours=1)).strftime("%m/%d/%Y,%H:%M")
        rows = [f"{stamp},500,{value},4" for stamp, value in zip(stamps, values, strict=True)]
    (folder / "weather.txt").write_text("\n".join(head + rows))
    return folder / "weather.txt"


@pytest.mark.parametrize("kind", ["epw", "tmy3"])
def test_typical_years(tmp_path, kind):
    typical_year(tmp_path, kind)
    for start, noon_c in (("2024-01-10", 13.125), ("2024-07-10", 12.125), ("2024-02-29", 14.925)):
        setup = load(
            tmp_path,
            start,
            weather={"file": "weather.txt"},
            generators=[{"name": "pv", "bus": "a", "capacity_kw": 100, "profile": "solar"}],
        )
        assert setup.days[0].outdoor_c[48] == pytest.approx(noon_c)
        assert setup.days[0].series(setup.generators[0])[0][48] == pytest.approx(45)


def test_a_day_may_end_at_midnight_of_the_next(tmp_path):
    years = []
    for kind in ("tmy3", "tmy3 with 00:00"):
        setup = load(tmp_path, "2024-01-01", 366, weather={"file": typical_year(tmp_path, kind).name})
        years.append(np.concatenate([day.outdoor_c for day in setup.days]))
    assert np.array_equal(*years)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("tmy3", "500,1.1,", "500,#DIV/0!,", "row 3, column Dry-bulb (C): '#DIV/0!' is not a finite number"),
        ("tmy3", "01/01/1999,02:00", "02/30/1999,02:00", "row 4: '02/30/1999,02:00' is not a date and hour"),
        ("tmy3", "500,2.1,4", "500", "row 4: the row is cut off"),
        ("tmy3", "Wspd", "Wind", "row 2: there is no column 'Wspd (m/s)'"),
        ("tmy3", "XX,1.0", "XX,CET", "row 1, column 4: the station's line needs its time zone"),
        ("epw", "1999,1,1,1,", "1999,1,1,0,", "row 9: '1999,1,1,0' is not a date and hour"),
        ("epw", "?,5.1,", "?,99.9,", "no temperature for 4 steps from 2024-01-01 04:00 to 2024-01-01 05:00"),
    ],
)
def test_faults_in_a_typical_year(tmp_path, kind, old, new, message):
    edit(typical_year(tmp_path, kind), old, new)
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, "2024-01-01", weather={"file": "weather.txt"})


def test_missing_sun_and_wind_are_noted(tmp_path):
    file = typical_year(tmp_path, "tmy3")
    file.write_text(file.read_text().replace(",500,", ",-9900,").replace(",5.2,4", ",5.2,"))
    sun, wind = load_scenario(write_scenario(tmp_path, weather={"file": file.name})).notes
    assert "no sun for 48 steps" in sun and "taken as zero" in sun
    assert "no wind for 1 step from 2024-01-02 04:00" in wind and "interpolated" in wind
