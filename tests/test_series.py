"""Prices, weather and profiles, as users download and save them."""

import numpy as np
import pandas as pd
import pytest
from conftest import reference, write_scenario

from marketsim import InputError
from marketsim.files.loading import load_scenario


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


@pytest.mark.parametrize("kind", ["epw", "tmy3"])
def test_typical_years(tmp_path, kind):
    """The temperature is the hour, plus a tenth of the day; both formats stamp the hour's end, in standard time."""
    hours = [(t.month, t.day, t.hour + 1) for t in pd.date_range("2001-01-01", periods=8760, freq="h")]
    if kind == "epw":
        head = [
            "LOCATION,Synthetic,,DEU,test,0,52,13,1.0,80",
            *["COMMENTS 1,none"] * 6,
            "DATA PERIODS,1,1,Data,Sunday,1/1,12/31",
        ]
        rows = [f"1999,{m},{d},{h},60,?,{h + d / 10}{',0' * 6},500{',0' * 7},4{',0' * 13}" for m, d, h in hours]
    else:
        head = ['0,"Synthetic",XX,1.0,52,13,80', "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Wspd (m/s)"]
        rows = [f"{m:02}/{d:02}/1999,{h:02}:00,500,{h + d / 10},4" for m, d, h in hours]
    (tmp_path / "weather.txt").write_text("\n".join(head + rows))
    for start, noon_c in (("2024-01-10", 13.125), ("2024-07-10", 12.125), ("2024-02-29", 14.925)):
        setup = load(
            tmp_path,
            start,
            weather={"file": "weather.txt"},
            generators=[{"name": "pv", "bus": "a", "capacity_kw": 100, "profile": "solar"}],
        )
        assert setup.days[0].outdoor_c[48] == pytest.approx(noon_c)
        assert setup.days[0].series(setup.generators[0])[0][48] == pytest.approx(45)
