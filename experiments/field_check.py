"""The default fleets beside measurements: heat pumps by temperature, uncontrolled pauses, and charging sessions."""

import numpy as np
import pandas as pd
from common import CASES, reference_case, save, save_figure

from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.fleet import Fleet
from marketsim.fleets.members import Members
from marketsim.report import style

FIELD, HOMES, HOURS = CASES.parent / "field", 3000, (np.arange(192) % 96 + 0.5) / 4
# Name, our kind, outdoors in °C, hour and length of the pause, hours counted after it, and the row of dr_trials.csv.
TRIALS = (
    ("Hydro-Québec, 4 h", "heat_pump", -11.5, 16, 4, 4, 0),
    ("Ghent, until cool", "heat_pump", 0.0, 8, 23, 12, 1),
    ("Norway, 1 h", "water_heater", 0.0, 9, 1, 1, 2),
    ("EQUINOX, 2 h", "heat_pump", 5.0, 17, 2, 4, 3),
)


def two_days(kind: str, outdoor_c: float, pause: slice = slice(0), **parameters: object) -> np.ndarray:
    """kW a home. In the pause every device is off, unless its comfort band ends. Then the thermostats take over."""
    random = np.random.default_rng(0)
    fleet = Fleet(KINDS[kind](**parameters), Members.at_one_bus(HOMES), 15, [random])
    conditions = fleet.conditions(HOURS, np.full(len(HOURS), outdoor_c), [random])
    state, target_kw = fleet.warm_up(conditions, [random]), np.full(len(HOURS), np.nan)
    target_kw[pause] = 0
    during = fleet.simulate(state, conditions.part(slice(pause.stop)), target_kw[: pause.stop]) if pause.stop else None
    released = type(state)(during.end.temperature_c, during.end.on) if during else state
    after = fleet.simulate(released, conditions.part(slice(pause.stop, None)))
    return np.append(during.power_kw if during else [], after.power_kw) / HOMES


def by_temperature(ax: object) -> list[tuple]:
    measured = pd.read_csv(FIELD / "heat_pump_kw_by_temperature.csv")
    ours = np.array([two_days("heat_pump", outdoor_c).mean() for outdoor_c in measured.mean_temp_c])
    ax.fill_between(
        measured.mean_temp_c,
        measured.p10_kw,
        measured.p90_kw,
        color=style.GREY,
        alpha=0.4,
        linewidth=0,
        label="Measured",
    )
    ax.plot(measured.mean_temp_c, ours, color=style.BLUE, label="marketsim")
    ax.set(
        title="Heat pump, against the 10 to 90 % band", xlabel="Outdoors, daily mean (°C)", ylabel="Power (kW a home)"
    )
    inside = (ours >= measured.p10_kw) & (ours <= measured.p90_kw)
    rows = [
        (f"heat pump at {measured.mean_temp_c[k]:g} °C, kW", measured.mean_kw_per_home[k], ours[k])
        for k in (0, 2, 4, 7)
    ]
    return [*rows, ("heat pump, temperature classes inside the band", len(ours), inside.sum())]


def after_a_pause(trial: tuple, known: pd.Series, **parameters: object) -> tuple[np.ndarray, list[tuple]]:
    """The change in kW a home by hour, and our figures beside the trial's."""
    name, kind, outdoor_c, hour, length, counted, _ = trial
    pause = slice(4 * hour, 4 * (hour + length))
    change_kw = two_days(kind, outdoor_c, pause, **parameters) - two_days(kind, outdoor_c, **parameters)
    hourly_kw = change_kw[pause.start :].reshape(-1, 4).mean(axis=1)[: length + max(counted, 4)]
    ours = {
        "response_kw_per_home": -hourly_kw[: 1 if "first hour" in known.response_basis else length].mean(),
        "peak_rebound_kw_per_home": hourly_kw[length:].max(),
        "share_repaid_after": -hourly_kw[length : length + counted].sum() / hourly_kw[:length].sum(),
    }
    name += ", modulating" * bool(parameters)
    rows = [(f"{name}: {what}", known[what], value) for what, value in ours.items() if pd.notna(known[what])]
    ratios = (one["peak_rebound_kw_per_home"] / one["response_kw_per_home"] for one in (known, ours))
    return hourly_kw, [*rows, (f"{name}: peak rebound ÷ response", *ratios)]


def pauses(axes: list) -> list[tuple]:
    trials, rows = pd.read_csv(FIELD / "dr_trials.csv"), []
    for ax, trial in zip(axes, TRIALS, strict=True):
        name, kind, _, _, length, _, k = trial
        known = trials.iloc[k]
        hourly_kw, figures = after_a_pause(trial, known)
        rows += figures
        ax.stairs(hourly_kw, baseline=None, color=style.BLUE, linewidth=1.5)
        if kind == "heat_pump":
            hourly_kw, figures = after_a_pause(trial, known, modulating=True)
            rows += figures
            ax.stairs(hourly_kw, baseline=None, color=style.GREEN, linewidth=1.5, label="marketsim, modulating")
        levels = [-known.response_kw_per_home, known.peak_rebound_kw_per_home]
        ax.hlines(levels, [0, length], [1 if k == 1 else length, length + 1], color=style.GREY, linewidth=4)
        ax.set(
            title=f"Pause of {kind.replace('_', ' ')}s: {name}",
            xlabel="Hours from its start",
            ylabel="Change (kW a home)",
        )
    return rows


def sessions(axes: list) -> list[tuple]:
    kind, random = KINDS["electric_car"](), np.random.default_rng(0)
    chargers_kw = kind.chargers_kw(20_000, random)
    arrival, departure, kwh, *_ = np.hstack([kind.draw_sessions(chargers_kw, day > 4, random) for day in range(7)])
    known, hourly = pd.read_csv(FIELD / "ev_summary.csv", index_col=0), pd.read_csv(FIELD / "ev_by_plug_in_hour.csv")
    axes[0].stairs(
        100 * hourly.groupby("plug_in_hour").sessions.sum() / hourly.sessions.sum(),
        fill=True,
        color=style.GREY,
        alpha=0.4,
    )
    axes[0].stairs(100 * np.bincount(arrival.astype(int)) / len(arrival), color=style.BLUE, linewidth=1.5)
    axes[0].set(title="Cars: plugging in", xlabel="Hour", ylabel="Sessions (%)")
    rows, shares = (
        [("cars, share over midnight", known["mean"].share_cross_midnight, np.mean(departure > 24))],
        [10, 25, 50, 75, 90],
    )
    for ax, name, values, label in (
        (axes[1], "kwh_per_session", kwh, "Energy (kWh)"),
        (axes[2], "connected_hours_per_session", departure - arrival, "Plugged in (h)"),
    ):
        ax.plot(known.loc[name, [f"p{share}" for share in shares]], shares, "o", color=style.GREY)
        ax.plot(np.percentile(values, range(1, 97)), range(1, 97), color=style.BLUE)
        ax.set(title="Cars: one session", xlabel=label, ylabel="Sessions below (%)")
        rows += [
            (f"cars, {name}, p{share}", known.loc[name, f"p{share}"], np.percentile(values, share))
            for share in (10, 50, 90)
        ]
    return [
        *rows,
        ("cars, share plugged in over 24 h", known["mean"].share_connected_over_24h, np.mean(departure - arrival > 24)),
    ]


if __name__ == "__main__":
    reference_case("six-node")
    with style.house_style():
        figure, axes = style.small_multiples(8, 2.2, most_columns=2)
        table = pd.DataFrame(
            [*by_temperature(axes[0]), *pauses(axes[1:5]), *sessions(axes[5:])],
            columns=["figure", "measured", "marketsim"],
        )
        style.add_legend(figure)
        save_figure("field_check", figure)
    save("field_check", table.assign(ratio=table.marketsim / table.measured))
